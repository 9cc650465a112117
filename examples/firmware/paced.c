/* For a board with no ADC: a paced sensor sets a DAC, waits on a timer, and reads a comparator. */
#include "board.h"
#include "onebit_encoder.h"

#if CHANNELS > 1
#error "Each channel would need a comparator, a DAC and a timer of its own. Use MAIN=main.c."
#endif

int main(void) {
  static uint8_t packet[ONEBIT_PACKET_V2_BYTES];
  static onebit_label label = {.channels = 1};
  uint8_t *const bits = packet + ONEBIT_FRAME_AT;
  uint16_t ticks = 0;
  for (label.boot = boot_number();; label.number++) {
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
    uart_write(packet, onebit_packet_v2(&label, ONEBIT_FRAME_BYTES, packet));
  }
}
