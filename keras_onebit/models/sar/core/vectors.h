/* Test vectors for your own board and compiler, written by keras-onebit: some short signals, and
 * the sums of the CRCs of the packets that Python makes of them. Include this file and call
 * onebit_self_test. */
#ifndef ONEBIT_VECTORS_INCLUDED
#define ONEBIT_VECTORS_INCLUDED

#include "onebit_encoder.h"
${tables}

typedef struct {
  uint8_t packet[ONEBIT_FEWEST_PACKET_BYTES];
  uint32_t sum;
} onebit_test_link;

/* The packet is the first member of its link. */
static inline void onebit_test_send(const uint8_t *packet, uint32_t bytes) {
  onebit_test_link *link = (onebit_test_link *)(uintptr_t)packet;
  for (uint32_t i = 0; i < 4; i++) link->sum += (uint32_t)packet[bytes - 4 + i] << 8 * i;
}

/* The number of wrong results, which must be 0. */
static inline int32_t onebit_self_test(void) {
  onebit_test_link link;
  onebit_settings settings;
  onebit_state state;
  int32_t wrong = 0;
  settings.packet = link.packet;
  settings.packet_bytes = sizeof link.packet;
  settings.send = onebit_test_send;
  settings.bits_per_sample = 0;
  settings.boot = ${boot};
  settings.channel = ${channel};
  settings.channels = ${channels};
  for (int signal = 0; signal < ${signals}; signal++) {
    settings.coarsest = ONEBIT_READ(onebit_test_resolutions[signal]);
    settings.guard = ONEBIT_READ(onebit_test_guards[signal]);
    link.sum = 0;
    onebit_start(&state, &settings);
    onebit_skip(&state, ${first}UL);
    for (int i = 0; i < ${samples}; i++) {
      onebit_push(&state, ONEBIT_READ(onebit_test_samples[signal * ${samples} + i]));
    }
    onebit_flush(&state);
    wrong += link.sum != ONEBIT_READ(onebit_test_sums[signal]);
  }
  return wrong;
}

#endif
