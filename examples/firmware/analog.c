/* The emulator has no comparator and no DAC, so these play them. Your board's drivers go here. */
#include "board.h"
#include "onebit_encoder.h"

static int16_t dac, around[4]; /* the samples before and after the present tick, two of each */
static int32_t tick = -1, missing;

void dac_write(int16_t counts) { dac = counts; }

/* A parabola between the two inner samples, which bends as the outer two suggest. */
int signal_is_at_or_above_dac(void) {
  const int32_t all = ONEBIT_TICKS_PER_SAMPLE, rest = all - tick;
  const int32_t bend = (int32_t)around[1] + around[2] - around[0] - around[3];
  return 4 * all * (rest * around[1] + tick * around[2]) + tick * rest * bend >= 4 * all * all * dac;
}

int timer_wait(uint16_t ticks) {
  if (tick < 0) { /* the first call moves the first sample into place */
    missing = !next_sample(&around[3]);
    around[2] = around[3];
    tick = 2 * ONEBIT_TICKS_PER_SAMPLE;
  }
  for (tick += ticks; tick >= ONEBIT_TICKS_PER_SAMPLE; tick -= ONEBIT_TICKS_PER_SAMPLE) {
    for (int k = 0; k < 3; k++) around[k] = around[k + 1];
    missing += !next_sample(&around[3]);
  }
  return missing < 3;
}
