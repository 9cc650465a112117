/* Written by keras-onebit: a model's tables, and the code that reads them. */
#include "onebit_encoder.h"

${tables}

${core}
/* The codes of half a count and of 2^22 counts. */
#define ONEBIT_FINEST (63 * 64)
#define ONEBIT_COARSEST (86 * 64)

ONEBIT_STEP uint16_t onebit_usable(int32_t code, uint16_t resolution) {
  const int32_t kept = onebit_min(onebit_max(code, ONEBIT_FINEST), ONEBIT_COARSEST);
  return (uint16_t)((uint16_t)kept | (resolution & ONEBIT_BOUNDED));
}

uint16_t onebit_resolution(uint32_t sixteenths) {
  int32_t octave = 66;
  for (; sixteenths >> 7; sixteenths >>= 1) octave++;
  for (; sixteenths && sixteenths < 64; sixteenths *= 2) octave--;
  return onebit_usable(sixteenths ? 64 * octave + (int32_t)sixteenths - 64 : 0, 0);
}

/* Twice the bytes that were wanted make the next frame an octave coarser. A quarter of the debt is
 * due with each frame, and a quiet stretch can save up for four frames. */
uint16_t onebit_hold_rate(onebit_rate *rate, uint16_t resolution, uint32_t bytes) {
  const int32_t wanted = onebit_max(rate->bytes - (rate->debt >> 2), (rate->bytes >> 1) + 1);
  const int32_t excess = onebit_log(onebit_max((int32_t)bytes, 1)) - onebit_log(wanted);
  const int32_t debt = rate->debt + (int32_t)bytes - rate->bytes;
  rate->debt = onebit_min(onebit_max(debt, -4 * rate->bytes), 64 * rate->bytes);
  return onebit_usable((resolution & 8191) + 2 * onebit_max(excess, -16), resolution);
}

ONEBIT_INLINE void onebit_prepare(onebit_state *state) {
  int32_t features[ONEBIT_FEATURES];
  onebit_observe(state, features);
  onebit_think(onebit_tables, features, state->outputs);
  onebit_plan(state);
}

void onebit_start(onebit_state *state, uint16_t resolution, uint8_t *frame) {
  const int32_t size = (ONEBIT_MOST_BITS > 4) + (ONEBIT_MOST_BITS > 8) + (ONEBIT_MOST_BITS > 16);
  const int32_t code = onebit_usable(resolution & 8191, resolution);
  onebit_open(state, code + 8192 * size, ONEBIT_LENGTH, frame);
  onebit_prepare(state);
}

int onebit_compares(const onebit_state *state) { return state->threshold != ONEBIT_NONE; }

/* A tick is `digits` counts, shifted down. The product is taken in two parts, and rounded up. */
int32_t onebit_threshold(const onebit_state *state) {
  const int32_t digits = 64 + (state->opening & 63);
  const int shift = 74 - (int)(state->opening >> 6 & 127);
  const int32_t ticks = onebit_clip(state->threshold, 18 + shift);
  if (shift <= 0) return ticks * (digits << -shift);
  const int32_t whole = -ticks >> shift, rest = -ticks & (((int32_t)1 << shift) - 1);
  return -(whole * digits + (rest * digits >> shift));
}

void onebit_advance(onebit_state *state, int bit) {
  if (state->threshold != ONEBIT_NONE) onebit_narrow(onebit_tables, state, bit != 0);
}

uint32_t onebit_finish(onebit_state *state) { return (uint32_t)onebit_close(state); }

uint32_t onebit_next(onebit_state *state) {
  if (state->time == ONEBIT_LENGTH - 1) return onebit_finish(state);
  onebit_settle(onebit_tables, state);
  onebit_prepare(state);
  return 0;
}

uint32_t onebit_push(onebit_state *state, int32_t sample) {
  while (state->threshold != ONEBIT_NONE) {
    onebit_narrow(onebit_tables, state, sample >= onebit_threshold(state));
  }
  return onebit_next(state);
}

${packet}
