/* Start-up, the UART and the random numbers of the micro:bit's nRF51822, a Cortex-M0. */
#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_STARTTX REGISTER(0x40002008)
#define UART_TXDRDY REGISTER(0x4000211C)
#define UART_ENABLE REGISTER(0x40002500)
#define UART_PSELTXD REGISTER(0x4000250C)
#define UART_TXD REGISTER(0x4000251C)
#define UART_BAUDRATE REGISTER(0x40002524)
#define RANDOM_START REGISTER(0x4000D000)
#define RANDOM_STOP REGISTER(0x4000D004)
#define RANDOM_READY REGISTER(0x4000D100)
#define RANDOM_BYTE REGISTER(0x4000D508)
#define RESET_CONTROL REGISTER(0xE000ED0C)

int main(void);
extern uint32_t data_image[], data_start[], data_end[], bss_end[];

void uart_write(const uint8_t *bytes, uint32_t count) {
  while (count--) {
    UART_TXDRDY = 0;
    UART_TXD = *bytes++;
    while (!UART_TXDRDY) continue;
  }
}

uint16_t boot_number(void) {
  uint16_t number = 0;
  RANDOM_START = 1;
  for (int bytes = 0; bytes < 2 || !number; bytes++) {
    RANDOM_READY = 0;
    while (!RANDOM_READY) continue;
    number = (uint16_t)((uint32_t)number << 8 | RANDOM_BYTE);
  }
  RANDOM_STOP = 1;
  return number;
}

/* With -no-reboot, this ends the emulator. */
static void restart(void) {
  RESET_CONTROL = 0x05FA0004;
  for (;;) continue;
}

void start(void) {
  const uint32_t *image = data_image;
  for (uint32_t *word = data_start; word < bss_end; word++) *word = word < data_end ? *image++ : 0;
  UART_PSELTXD = 24;          /* to the USB port */
  UART_BAUDRATE = 0x01D7E000; /* 115,200 */
  UART_ENABLE = 4;
  UART_STARTTX = 1;
  main();
  restart();
}

/* Reset, NMI and hard fault. The linker puts the stack's address before them. */
__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    start, restart, restart};
