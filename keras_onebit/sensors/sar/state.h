#define ONEBIT_ORDER 12

/* One stage of the lattice that predicts the next sample. */
typedef struct {
  int32_t sums, differences; /* the energies of the forward error plus and minus the backward one */
  int32_t reflection, backward;
} onebit_stage;

/* All that the rule remembers within a frame. Values are in ticks, of which the resolution has 16.
 * Sizes are in quarters of a tick, and logarithms in 32nds of an octave. */
typedef struct {
  /* The search for the present sample, which lies from `inner` to `outer` beyond `origin`. */
  int32_t threshold, origin, side, inner, outer, used, rung;
  int32_t prediction, log_scale, log_side, price, is_bounded;

  /* The frame, its bits so far, the most that it takes, and those that it may have used by now. */
  uint8_t *frame;
  int32_t count, limit, allowance, time, opening;

  /* The samples before this one. */
  int32_t turn, estimate, height, signs, wait, fast, middle, slow, unit, log_unit, log_deviation;
  int32_t changes, depth, opens, unrest, peak;
  int32_t moves[7], outputs[10];
  onebit_stage stages[ONEBIT_ORDER];
} onebit_state;
