/* Test vectors for your own board and compiler, written by keras-onebit: frames, and the packets
 * that Python makes of them. Include this file and call onebit_self_test. */
#ifndef ONEBIT_VECTORS_INCLUDED
#define ONEBIT_VECTORS_INCLUDED

#include "onebit_encoder.h"

${replay}
#ifndef __AVR__
#define ONEBIT_TEST_ENCODES 1
#define ONEBIT_TEST_FRAMES ${frames}
#else
/* Where no frame of samples fits the RAM, onebit_encode is of no use, and the rest is tested. */
#define ONEBIT_TEST_SPARE_RAM (RAMEND - RAMSTART - 384L - ONEBIT_PACKET_V2_BYTES)
#define ONEBIT_TEST_ENCODES (2L * ONEBIT_LENGTH <= ONEBIT_TEST_SPARE_RAM)
#if ONEBIT_TEST_SPARE_RAM < 0 || !(ONEBIT_TEST_ENCODES || defined(ONEBIT_TEST_REPLAYS))
#error "A frame does not fit this chip's RAM. Train with a smaller --length."
#endif

/* The test takes as many frames as fit in one table, which holds less than 32 kB, and in the first
 * 64 kB of flash, beside the encoder's tables and 6 kB of code. */
#define ONEBIT_TEST_MIN(a, b) ((a) < (b) ? (a) : (b))
#define ONEBIT_TEST_SPARE_FLASH (ONEBIT_TEST_MIN(FLASHEND + 1L, 65536L) - ${table_bytes}L - 6144L)
#define ONEBIT_TEST_FRAME_FLASH (2L * ONEBIT_LENGTH * ONEBIT_TEST_ENCODES + ONEBIT_PACKET_V2_BYTES)
#define ONEBIT_TEST_ROOM (ONEBIT_TEST_MIN(ONEBIT_TEST_SPARE_FLASH, 32767L) / ONEBIT_TEST_FRAME_FLASH)
#define ONEBIT_TEST_FRAMES (ONEBIT_TEST_ROOM < 1 ? 1 : ONEBIT_TEST_MIN(ONEBIT_TEST_ROOM, ${frames}))
#endif

#if ONEBIT_TEST_ENCODES
${samples}
#endif

${results}

/* Makes a test frame's bits. */
static inline void onebit_test_frame(uint32_t frame, uint8_t *bits) {
#ifndef __AVR__
  onebit_encode(onebit_test_samples + frame * ONEBIT_LENGTH, bits);
#elif ONEBIT_TEST_ENCODES
  int16_t samples[ONEBIT_LENGTH];
  memcpy_P(samples, onebit_test_samples + frame * ONEBIT_LENGTH, sizeof samples);
  onebit_encode(samples, bits);
#else
  const uint8_t *expected = onebit_test_packets + frame * ONEBIT_PACKET_V2_BYTES;
  memcpy_P(bits, expected + ONEBIT_FRAME_AT, ONEBIT_FRAME_BYTES);
#endif
}

/* The number of wrong results, which must be 0. */
static inline int32_t onebit_self_test(void) {
  int32_t wrong = 0;
  onebit_label label; /* set field by field, since an AVR would keep an initialiser in RAM */
  label.boot = ${boot}U;
  label.channel = ${channel};
  label.channels = ${channels};
  for (uint32_t frame = 0; frame < ONEBIT_TEST_FRAMES; frame++) {
    uint8_t packet[ONEBIT_PACKET_V2_BYTES];
    label.number = (uint32_t)${first_number}UL + frame;
    onebit_test_frame(frame, packet + ONEBIT_FRAME_AT);
    wrong += onebit_packet_v2(&label, ONEBIT_FRAME_BYTES, packet) != sizeof packet;
    for (uint32_t i = 0; i < ONEBIT_PACKET_V2_BYTES; i++) {
      wrong += packet[i] != ONEBIT_READ(onebit_test_packets[frame * ONEBIT_PACKET_V2_BYTES + i]);
    }
#ifdef ONEBIT_TEST_REPLAYS
    wrong += onebit_replay(packet + ONEBIT_FRAME_AT) != ONEBIT_READ(onebit_test_sums[frame]);
#endif
  }
  return wrong;
}

#endif
