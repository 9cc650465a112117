/* Test vectors for your own board and compiler, written by keras-onebit: the starts of some frames,
 * and the CRCs of the packets that Python makes of them. Include this file and call
 * onebit_self_test. */
#ifndef ONEBIT_VECTORS_INCLUDED
#define ONEBIT_VECTORS_INCLUDED

#include "onebit_encoder.h"
${tables}

/* The number of wrong results, which must be 0. */
static inline int32_t onebit_self_test(void) {
  const int size = (ONEBIT_MOST_BITS > 4) + (ONEBIT_MOST_BITS > 8) + (ONEBIT_MOST_BITS > 16);
  uint8_t packet[20 + 7 * ${samples}]; /* no sample takes more than 52 bits */
  onebit_state state;
  onebit_label label;
  int32_t wrong = 0;
  label.boot = label.channel = 0;
  label.channels = 1;
  for (int frame = 0; frame < ${frames}; frame++) {
    onebit_start(&state, ONEBIT_READ(onebit_test_resolutions[frame]), packet + ONEBIT_FRAME_AT);
    for (int i = 0; i < ${samples}; i++) {
      onebit_push(&state, ONEBIT_READ(onebit_test_samples[frame * ${samples} + i]));
    }
    label.number = (uint32_t)frame;
    const uint32_t bytes = onebit_packet_v2(&label, onebit_finish(&state), packet);
    uint32_t crc = ONEBIT_READ(onebit_test_crcs[size * ${frames} + frame]);
    for (uint32_t i = bytes - 4; i < bytes; i++, crc >>= 8) wrong += packet[i] != (uint8_t)crc;
  }
  return wrong;
}

#endif
