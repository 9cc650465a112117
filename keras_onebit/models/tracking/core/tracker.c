enum { ONEBIT_GROWTH, ONEBIT_JUMP, ONEBIT_PUSH, ONEBIT_INERTIA, ONEBIT_SPRING, ONEBIT_DRIFT };

/* a < b, in half the instructions that a Cortex-M0 takes for that. */
ONEBIT_INLINE uint32_t onebit_is_below(int32_t a, int32_t b) { return (uint32_t)(a - b) >> 31; }

/* The last four bits, the size of the step and the height above the baseline choose a row of the
 * rule. A frame's first four bits, which find the level, have rows of their own. */
ONEBIT_INLINE void onebit_follow(onebit_state *state, int is_opening, uint32_t bit) {
  const int32_t height = state->threshold - state->baseline;
  const uint32_t history = state->history = 2 * state->history + bit;
  const uint32_t is_high = onebit_is_below(ONEBIT_RISE, height);
  const uint32_t place = ((uint32_t)state->scale & 96) + 16 * is_high + (history & 15);
  const int8_t *row = is_opening ? onebit_rows + 6 * history : onebit_rows + 6 * 32 + 6 * place;

  state->baseline += (uint8_t)ONEBIT_READ(row[ONEBIT_DRIFT]) * height >> 8;
  int32_t force = 8 * ONEBIT_READ(row[ONEBIT_INERTIA]) * state->velocity -
                  ONEBIT_READ(row[ONEBIT_SPRING]) * height;

  int32_t scale = state->scale + ONEBIT_READ(row[ONEBIT_GROWTH]);
  if ((uint32_t)scale > 127) scale = scale < 0 ? 0 : 127;
  state->scale = scale;
  const int32_t step = ONEBIT_READ(onebit_steps[scale >> 1]);

  state->velocity = onebit_clip((force + 8 * step * ONEBIT_READ(row[ONEBIT_PUSH])) >> 9);
  state->threshold =
      onebit_clip(state->threshold + state->velocity + (ONEBIT_READ(row[ONEBIT_JUMP]) * step >> 6));
}

void onebit_start(onebit_state *state) {
  state->threshold = state->velocity = state->baseline = 0;
  state->scale = 127;
  state->history = 1;
  state->count = 0;
}

int16_t onebit_threshold(const onebit_state *state) { return (int16_t)state->threshold; }

void onebit_update(onebit_state *state, int bit) {
  onebit_follow(state, state->count++ < 4, bit != 0);
}

typedef struct {
  uint32_t time, rest;
} onebit_clock;

/* The time of each comparison in turn: i * LENGTH / BITS to the nearest phase, with no division. */
ONEBIT_INLINE uint32_t onebit_tick(onebit_clock *clock, uint32_t i) {
  const uint32_t time = clock->time;
  if (ONEBIT_TIME_REST == 0) return i * ONEBIT_TIME_STEP;
  clock->time += ONEBIT_TIME_STEP;
  if ((clock->rest += ONEBIT_TIME_REST) >= 2 * (uint32_t)ONEBIT_BITS) {
    clock->rest -= 2 * (uint32_t)ONEBIT_BITS;
    clock->time++;
  }
  return time;
}

void onebit_encode(const int16_t *samples, uint8_t *bits) {
  onebit_state state;
  onebit_clock clock = {0, ONEBIT_BITS};
  onebit_start(&state);
  for (uint32_t i = 0; i < ONEBIT_BITS; i++) {
#if ONEBIT_INNER_START < ONEBIT_INNER_END
    /* Here the opening is over and no end is near, which saves much of the work. */
    if (i == ONEBIT_INNER_START) {
      for (; i < ONEBIT_INNER_END; i++) {
        const int32_t level = onebit_level(samples, onebit_tick(&clock, i));
        onebit_follow(&state, 0, onebit_is_below(state.threshold - 1, level));
        bits[i / 8] = (uint8_t)state.history; /* right the eighth time; quicker than asking */
      }
    }
#endif
    const int32_t level = onebit_level_near_end(samples, onebit_tick(&clock, i));
    onebit_update(&state, level >= state.threshold);
    bits[i / 8] = (uint8_t)state.history;
  }
  bits[ONEBIT_FRAME_BYTES - 1] = (uint8_t)(state.history << (-ONEBIT_BITS & 7));
}
