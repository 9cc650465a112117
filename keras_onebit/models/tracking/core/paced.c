enum { ONEBIT_GROWTH, ONEBIT_JUMP, ONEBIT_PUSH, ONEBIT_INERTIA, ONEBIT_PACE, ONEBIT_WAIT };
#define ONEBIT_TICKS ((int32_t)ONEBIT_LENGTH * ONEBIT_PHASES)

ONEBIT_INLINE int32_t onebit_within(int32_t value, int32_t top) {
  return (uint32_t)value <= (uint32_t)top ? value : value < 0 ? 0 : top;
}

/* The threshold is kept in quarters of a count. */
ONEBIT_INLINE void onebit_move_by(onebit_state *state, int32_t change) {
  state->threshold = onebit_within(state->threshold + change + 131072, 262140) - 131072;
}

/* A comparison after the opening. Whether the last five bits changed, and the size of the step
 * relative to its slow mean, choose a row of the rule. Sizes are in 32nds of an octave. */
ONEBIT_INLINE void onebit_follow(onebit_state *state) {
  const int32_t excess = state->scale * 64 - state->mean;
  state->mean += excess * state->rate >> 11;
  const int32_t band = onebit_within((excess * ONEBIT_ZOOM + (int32_t)ONEBIT_CENTRE * 256) >> 16, 7);
  const uint32_t changes = (state->history ^ state->history >> 1) & 31;
  const int8_t *row = onebit_rows + 6 * (32 * (uint32_t)band + changes);

  /* The wait. It shortens when time runs ahead of the comparisons, and leaves a tick for each. */
  state->pace = (state->pace * ONEBIT_KEEP >> 8) + ONEBIT_READ(row[ONEBIT_PACE]);
  const int32_t lead = state->time - (int32_t)(state->count * ONEBIT_STRIDE >> 12);
  const int32_t slowness = state->pace + ONEBIT_READ(row[ONEBIT_WAIT]) + state->bias;
  const int32_t size = onebit_within((slowness - (lead * state->gain >> 12)) >> 3, 31);
  const int32_t room = (int32_t)++state->count + ONEBIT_SPARE - state->time;
  int32_t wait = ONEBIT_READ(onebit_powers[size]);
  if (wait > room) wait = room;
  state->time += wait;

  /* The threshold goes on as it last moved, for as much longer as this wait is than the last. */
  int32_t ratio = wait * state->inverse;
  if (ratio >> 10) ratio = 1023;
  state->inverse = ONEBIT_READ(onebit_inverses[size]);
  const int32_t carried = (ratio * ONEBIT_READ(row[ONEBIT_INERTIA]) >> 8) * state->move;

  state->scale = onebit_within(state->scale + ONEBIT_READ(row[ONEBIT_GROWTH]), 447);
  int32_t kick = ONEBIT_READ(onebit_powers[state->scale >> 3]);
  if (!(state->history & 1)) kick = -kick;
  state->move = onebit_clip((carried + ONEBIT_READ(row[ONEBIT_PUSH]) * kick) >> 6);
  onebit_move_by(state, state->move + (ONEBIT_READ(row[ONEBIT_JUMP]) * kick >> 6));
}

void onebit_start(onebit_state *state) {
  state->threshold = state->move = state->pace = state->inverse = state->time = 0;
  state->history = state->count = state->segment = 0;
  state->segment_end = ONEBIT_OPENING_BITS;
  state->scale = ONEBIT_FIRST_SCALE;
  state->mean = (int32_t)ONEBIT_FIRST_MEAN * 64;
}

int16_t onebit_threshold(const onebit_state *state) { return (int16_t)(state->threshold >> 2); }

uint16_t onebit_advance(onebit_state *state, int bit) {
  const int32_t time = state->time;
  state->history = 2 * state->history + (bit != 0);
  if (state->count < ONEBIT_OPENING_BITS) { /* these search for the level */
    const int32_t kick = 4 * (int32_t)ONEBIT_READ(onebit_opening[state->count]);
    onebit_move_by(state, bit ? kick : -kick);
    state->time = (int32_t)++state->count;
    return 1;
  }
  if (state->count == state->segment_end) {
    if (state->count == ONEBIT_BITS - 1) return (uint16_t)(ONEBIT_TICKS - time);
    const int16_t *segment = onebit_segments + 4 * state->segment++;
    state->segment_end = (uint32_t)ONEBIT_READ(segment[0]);
    state->gain = ONEBIT_READ(segment[1]);
    state->bias = ONEBIT_READ(segment[2]);
    state->rate = ONEBIT_READ(segment[3]);
  }
  onebit_follow(state);
  return (uint16_t)(state->time - time);
}

void onebit_encode(const int16_t *samples, uint8_t *bits) {
  onebit_state state;
  onebit_start(&state);
  for (uint32_t i = 0; i < ONEBIT_BITS; i++) {
    const uint32_t time = (uint32_t)state.time;
    const int is_inner = time - ONEBIT_PHASES < ONEBIT_TICKS - 3 * ONEBIT_PHASES;
    const int32_t level =
        is_inner ? onebit_level(samples, time) : onebit_level_near_end(samples, time);
    onebit_advance(&state, level >= state.threshold >> 2);
    bits[i / 8] = (uint8_t)state.history; /* right the eighth time; quicker than asking */
  }
  bits[ONEBIT_FRAME_BYTES - 1] = (uint8_t)(state.history << (-ONEBIT_BITS & 7));
}
