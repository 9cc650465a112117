/* For a board with an ADC: encodes a signal frame by frame, and sends each frame as a packet. */
#include "board.h"
#include "onebit_encoder.h"

int main(void) {
  static int16_t samples[ONEBIT_LENGTH];
  static uint8_t bits[ONEBIT_FRAME_BYTES], packet[ONEBIT_PACKET_BYTES];
  for (uint16_t number = 0;; number++) {
    for (int i = 0; i < ONEBIT_LENGTH; i++) {
      if (!next_sample(&samples[i])) return 0;
    }
    onebit_encode(samples, bits);
    onebit_packet(bits, number, packet);
    uart_write(packet, sizeof packet);
  }
}
