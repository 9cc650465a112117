/* Test vectors for your own board and compiler, written by keras-onebit: frames, and the packets
 * that Python makes of them. Include this file and call onebit_self_test. */
#ifndef ONEBIT_VECTORS_INCLUDED
#define ONEBIT_VECTORS_INCLUDED

#include "onebit_encoder.h"

${tables}

/* The number of wrong bytes, which must be 0. */
static inline int32_t onebit_self_test(void) {
  int32_t wrong = 0;
  for (uint32_t frame = 0; frame < ONEBIT_TEST_FRAMES; frame++) {
    uint8_t packet[ONEBIT_PACKET_BYTES];
    onebit_encode(onebit_test_samples + frame * ONEBIT_LENGTH, packet + 4);
    onebit_packet(packet + 4, (uint16_t)frame, packet);
    for (uint32_t i = 0; i < ONEBIT_PACKET_BYTES; i++) {
      wrong += packet[i] != onebit_test_packets[frame * ONEBIT_PACKET_BYTES + i];
    }
  }
  return wrong;
}

#endif
