#define ONEBIT_ORDER 12

/* How far off a sample may decode. */
enum {
  ONEBIT_USUAL = 1, /* by 7 resolutions, which gives the least mean error for the bits */
  ONEBIT_TIGHT,     /* by one resolution */
  ONEBIT_EXACT      /* not at all, if it is a multiple of two resolutions */
};

/* One stage of the lattice that predicts the next sample. */
typedef struct {
  int32_t sums, differences; /* the energies of the forward error plus and minus the backward one */
  int32_t reflection, backward;
} onebit_stage;

/* All that the rule remembers within a frame. Values are in ticks, of which the resolution has 16.
 * Sizes are in quarters of a tick, and logarithms in 32nds of an octave. */
typedef struct {
  /* The search for the present sample, which lies from `inner` to `outer` beyond `origin`. `check`
   * is 1 or -1 while the threshold is the upper or the lower edge of the guard around `guess`. */
  int32_t threshold, origin, side, inner, outer, used, rung, check, is_alarmed, guess;
  int32_t prediction, log_scale, log_side, guard, reach, time;
  int32_t price; /* 0, unless the host replays a frame that has no guard */

  /* The samples before this one. */
  int32_t turn, estimate, height, signs, wait, fast, middle, slow, unit, log_unit, log_deviation;
  int32_t changes, depth, opens, unrest, peak;
  int32_t moves[7], outputs[10];
  onebit_stage stages[ONEBIT_ORDER];
} onebit_rule;

/* A frame's comparisons run forwards up to the bit `front`, and its alarms backwards from `end`
 * down to `back`. `quiet` counts the checks since an alarm, and `usual` follows its logarithm. */
typedef struct {
  uint8_t *bytes;
  int32_t front, back, end, quiet, usual;
} onebit_frame;
