/* For a board with no ADC: a paced sensor sets a DAC, waits on a timer, and reads a comparator. */
#include "board.h"
#include "onebit_encoder.h"

int main(void) {
  static uint8_t packet[ONEBIT_PACKET_BYTES];
  uint8_t *const bits = packet + 4;
  uint16_t ticks = 0;
  for (uint16_t number = 0;; number++) {
    onebit_state state;
    onebit_start(&state);
    for (uint32_t i = 0; i < ONEBIT_BITS; i++) {
      dac_write(onebit_threshold(&state));
      if (!timer_wait(ticks)) return 0; /* the DAC settles, and the processor can sleep */
      const int bit = signal_is_at_or_above_dac();
      ticks = onebit_advance(&state, bit);
      if (i % 8 == 0) bits[i / 8] = 0;
      if (bit) bits[i / 8] |= (uint8_t)(0x80 >> i % 8);
    }
    /* The next frame starts in one sample's time or more. On a real board, fill a second buffer
     * while this one is packed and sent in the background. */
    onebit_packet(bits, number, packet);
    uart_write(packet, sizeof packet);
  }
}
