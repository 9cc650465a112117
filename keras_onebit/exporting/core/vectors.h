/* Test vectors for your own board and compiler, written by keras-onebit: frames, and the packets
 * that Python makes of them. Include this file and call onebit_self_test. */
#ifndef ONEBIT_VECTORS_INCLUDED
#define ONEBIT_VECTORS_INCLUDED

#include "onebit_encoder.h"

${tables}

${replay}
/* Puts a test frame's bits into `packet`. */
static inline void onebit_test_frame(uint32_t frame, uint8_t *packet) {
#ifndef __AVR__
  onebit_encode(onebit_test_samples + frame * ONEBIT_LENGTH, packet + 4);
#elif 2 * ONEBIT_LENGTH + ONEBIT_PACKET_BYTES + 384 <= RAMEND - RAMSTART
  int16_t samples[ONEBIT_LENGTH];
  memcpy_P(samples, onebit_test_samples + frame * ONEBIT_LENGTH, sizeof samples);
  onebit_encode(samples, packet + 4);
#elif defined(ONEBIT_TEST_REPLAYS)
  /* No frame of samples fits this chip's RAM, so onebit_encode is of no use here. */
  memcpy_P(packet + 4, onebit_test_packets + frame * ONEBIT_PACKET_BYTES + 4, ONEBIT_FRAME_BYTES);
#else
#error "A frame of samples does not fit this chip's RAM. Train with a smaller --length."
#endif
}

/* The number of wrong results, which must be 0. */
static inline int32_t onebit_self_test(void) {
  int32_t wrong = 0;
  for (uint32_t frame = 0; frame < ONEBIT_TEST_FRAMES; frame++) {
    uint8_t packet[ONEBIT_PACKET_BYTES];
    onebit_test_frame(frame, packet);
    onebit_packet(packet + 4, (uint16_t)frame, packet);
    for (uint32_t i = 0; i < ONEBIT_PACKET_BYTES; i++) {
      wrong += packet[i] != ONEBIT_READ(onebit_test_packets[frame * ONEBIT_PACKET_BYTES + i]);
    }
#ifdef ONEBIT_TEST_REPLAYS
    wrong += onebit_replay(packet + 4) != ONEBIT_READ(onebit_test_sums[frame]);
#endif
  }
  return wrong;
}

#endif
