/* For a board with an ADC: encodes each channel frame by frame, and sends the frames as packets. */
#include "board.h"
#include "onebit_encoder.h"

int main(void) {
  static int16_t samples[CHANNELS][ONEBIT_LENGTH];
  static uint8_t packet[ONEBIT_PACKET_V2_BYTES];
  static onebit_label label = {.channels = CHANNELS};
  for (label.boot = boot_number();; label.number++) {
    for (int i = 0; i < ONEBIT_LENGTH; i++) {
      for (int channel = 0; channel < CHANNELS; channel++) {
        if (!next_sample(&samples[channel][i])) return 0;
      }
    }
    for (label.channel = 0; label.channel < CHANNELS; label.channel++) {
      onebit_encode(samples[label.channel], packet + ONEBIT_FRAME_AT);
      uart_write(packet, onebit_packet_v2(&label, ONEBIT_FRAME_BYTES, packet));
    }
  }
}
