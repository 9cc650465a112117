/* The rule of the SAR sensor. For each sample: observe, think, plan, answer for as long as there is
 * a threshold, and settle. Whatever the bits are, no value leaves 32 bits. */

/* C leaves it to the compiler whether >> rounds a negative number down. */
typedef char onebit_shifts_round_down[-3 >> 1 == -2 ? 1 : -1];

/* A Cortex-M0 has eight registers to compute in. So each step is a function of its own, the
 * smallest are not called at all, and short loops are written out. */
#ifdef __GNUC__
#define ONEBIT_INLINE static inline __attribute__((always_inline))
#else
#define ONEBIT_INLINE static inline
#endif
#if defined(__GNUC__) && defined(__thumb__)
#define ONEBIT_STEP static __attribute__((noinline))
#elif defined(__AVR__)
#define ONEBIT_STEP static
#else
#define ONEBIT_STEP ONEBIT_INLINE
#endif
#if defined(__GNUC__) && __GNUC__ >= 8 && defined(__thumb__)
#define ONEBIT_UNROLLED _Pragma("GCC unroll 10")
#else
#define ONEBIT_UNROLLED
#endif

enum { ONEBIT_FEATURES = 20, ONEBIT_HIDDEN = 16, ONEBIT_OUTPUTS = 10, ONEBIT_RUNGS = 16 };
/* The places in `outputs`, in `moves` and in a rung of the ladder. */
enum {
  ONEBIT_SCALE, ONEBIT_SHIFT, ONEBIT_OF_PULL, ONEBIT_OF_SLOPE, ONEBIT_SKEW, ONEBIT_STRIDE,
  ONEBIT_FIRST, ONEBIT_BACK, ONEBIT_ONWARD, ONEBIT_THIRD
};
enum {
  ONEBIT_MISS, ONEBIT_MISS_BEFORE, ONEBIT_DRIFT, ONEBIT_SLOPE, ONEBIT_TREND, ONEBIT_PULL,
  ONEBIT_LEVEL, ONEBIT_MOVES
};
enum { ONEBIT_WIDTH, ONEBIT_CENTRE, ONEBIT_DEVIATION };

/* The tables are one array. The hidden layer comes first, in two halves with a row for the biases
 * and one for each feature. A word holds the weights of two units, 16 bits apart, so that one
 * product serves both. The output layer and the ladder follow. */
enum {
  ONEBIT_HALF_WORDS = (ONEBIT_FEATURES + 1) * ONEBIT_HIDDEN / 4,
  ONEBIT_OUTPUT_AT = 2 * ONEBIT_HALF_WORDS,
  ONEBIT_LADDER_AT = ONEBIT_OUTPUT_AT + (ONEBIT_HIDDEN + 1) * ONEBIT_OUTPUTS,
  ONEBIT_TABLE_WORDS = ONEBIT_LADDER_AT + 3 * ONEBIT_RUNGS
};

#define ONEBIT_NONE ((int32_t)1 << 30) /* no threshold, or no outer end */

ONEBIT_INLINE int32_t onebit_min(int32_t a, int32_t b) { return a < b ? a : b; }
ONEBIT_INLINE int32_t onebit_max(int32_t a, int32_t b) { return a > b ? a : b; }
ONEBIT_INLINE int32_t onebit_abs(int32_t a) { return a < 0 ? -a : a; }

/* The nearest value from -2^bits to 2^bits - 1. */
ONEBIT_INLINE int32_t onebit_clip(int32_t value, int bits) {
  return (uint32_t)((value >> bits) + 1) <= 1 ? value : (value >> 31) ^ (((int32_t)1 << bits) - 1);
}

ONEBIT_INLINE int32_t onebit_byte(int32_t value) {
  return value == (int8_t)value ? value : (value >> 31) ^ 127;
}

/* These two are straight lines between the octaves. `value` is from 1 to 2^25. */
ONEBIT_INLINE int32_t onebit_log(int32_t value) {
  int32_t octaves = 0;
  for (value *= 32; value >> 9; value >>= 4) octaves += 4 * 32;
  for (; value >> 6; value >>= 1) octaves += 32;
  return octaves + value - 32;
}

ONEBIT_STEP int32_t onebit_power(int32_t size) {
  if ((uint32_t)size >= 26 * 32) size = size < 0 ? 0 : 26 * 32 - 1;
  return (32 + (size & 31)) << (size >> 5) >> 5;
}

ONEBIT_INLINE int32_t onebit_output(const onebit_rule *s, int32_t index) {
  return s->outputs[index] >> 13;
}

ONEBIT_INLINE int32_t onebit_rung(const int32_t *tables, const onebit_rule *s, int column) {
  return s->log_side + ONEBIT_READ(tables[ONEBIT_LADDER_AT + 3 * s->rung + column]);
}

/* With no memset, which a board may lack. */
ONEBIT_STEP void onebit_zero(void *start, uint32_t bytes) {
  while (bytes--) ((volatile uint8_t *)start)[bytes] = 0;
}

ONEBIT_STEP void onebit_begin(onebit_rule *s, int32_t guard) {
  onebit_zero(s, sizeof *s);
  s->guard = guard;
  s->reach = guard == ONEBIT_USUAL ? 56 : 16; /* of the guard, to each side of the guess */
  s->fast = s->middle = s->unit = 512;
  s->log_unit = 9 * 32;
  s->slow = 256 * s->log_unit;
}

ONEBIT_STEP void onebit_scale(const int32_t *moves, int32_t factor, int32_t shift, int32_t *scaled) {
  ONEBIT_UNROLLED
  for (int i = 0; i < ONEBIT_MOVES; i++) scaled[i] = onebit_byte(moves[i] * factor >> shift);
}

/* Sizes are relative to the recent surprise, and signs to the side of the last sample. */
ONEBIT_STEP void onebit_observe(const onebit_rule *s, int32_t *features) {
  const int32_t log_unit = s->log_unit, octaves = log_unit >> 5;
  int32_t inverse = 96 - (3 * (log_unit & 31) >> 1);
  features[7] = onebit_byte((s->fast - s->middle) * inverse >> octaves >> 2);
  if (!(s->signs & 1)) inverse = -inverse;
  onebit_scale(s->moves, inverse, octaves, features);
  features[8] = onebit_byte(((s->slow >> 8) - log_unit) >> 1);
  features[9] = onebit_byte((s->log_scale + 64 - log_unit) >> 1);
  features[10] = onebit_byte((s->log_deviation + 64 - log_unit) >> 1);
  features[11] = onebit_byte(((s->peak >> 5) - 64 - log_unit) >> 1);
  features[12] = onebit_byte(2 * (log_unit - s->price - 256)) >> 1;
  features[13] = onebit_min(10 * s->wait, 62 + 2 * s->wait);
  features[14] = (s->signs >> 1) * 64 - 32;
  features[15] = s->changes >> 4;
  features[16] = 16 * s->opens;
  features[17] = (s->depth >> 3) - 48;
  features[18] = onebit_byte((s->unrest >> 7) - 32);
  features[19] = s->stages[0].reflection >> 9;
}

ONEBIT_STEP void onebit_half_layer(const int32_t *w, const int32_t *features, int32_t *pairs) {
  int32_t a = ONEBIT_READ(w[0]), b = ONEBIT_READ(w[1]), c = ONEBIT_READ(w[2]), d = ONEBIT_READ(w[3]);
  const int32_t *const end = features + ONEBIT_FEATURES;
  do {
    ONEBIT_UNROLLED
    for (int i = 0; i < 5; i++) {
      const int32_t feature = features[i];
      a += feature * ONEBIT_READ(w[4 * i + 4]);
      b += feature * ONEBIT_READ(w[4 * i + 5]);
      c += feature * ONEBIT_READ(w[4 * i + 6]);
      d += feature * ONEBIT_READ(w[4 * i + 7]);
    }
    w += 20;
  } while ((features += 5) != end);
  pairs[0] = a;
  pairs[1] = b;
  pairs[2] = c;
  pairs[3] = d;
}

ONEBIT_INLINE void onebit_add_unit(const int32_t *w, int32_t unit, int32_t *outputs) {
  if (unit <= 0) return;
  ONEBIT_UNROLLED
  for (int k = 0; k < ONEBIT_OUTPUTS; k++) outputs[k] += unit * ONEBIT_READ(w[k]);
}

/* A network of one hidden layer. Its weights are such that every unit fits 16 bits. */
ONEBIT_STEP void onebit_think(const int32_t *tables, const int32_t *features, int32_t *outputs) {
  int32_t pairs[ONEBIT_HIDDEN / 2];
  onebit_half_layer(tables, features, pairs);
  onebit_half_layer(tables + ONEBIT_HALF_WORDS, features, pairs + ONEBIT_HIDDEN / 4);
  const int32_t *w = tables + ONEBIT_OUTPUT_AT;
  ONEBIT_UNROLLED
  for (int k = 0; k < ONEBIT_OUTPUTS; k++) outputs[k] = ONEBIT_READ(w[k]);
  for (const int32_t *pair = pairs; pair < pairs + ONEBIT_HIDDEN / 2; pair++) {
    const int32_t low = (int16_t)*pair;
    onebit_add_unit(w + ONEBIT_OUTPUTS, low, outputs);
    w += 2 * ONEBIT_OUTPUTS;
    onebit_add_unit(w, (*pair - low) >> 16, outputs);
  }
}

/* The prediction, and how far it may be off. */
ONEBIT_INLINE void onebit_predict(onebit_rule *s) {
  const int32_t sign = 2 * (s->signs & 1) - 1, pull = s->moves[ONEBIT_PULL];
  int32_t change = sign * onebit_clip(onebit_output(s, ONEBIT_SHIFT), 8) * (s->unit >> 2);
  change += onebit_clip(onebit_output(s, ONEBIT_OF_PULL), 8) * pull;
  change += onebit_clip(onebit_output(s, ONEBIT_OF_SLOPE), 8) * s->moves[ONEBIT_SLOPE];
  s->prediction = onebit_clip(s->estimate - pull + ((change + 64) >> 7), 28);
  s->log_scale = s->log_unit - 64 + onebit_clip(onebit_output(s, ONEBIT_SCALE), 8);
  if (!s->time) { /* a wide search for the level */
    onebit_zero(s->outputs, sizeof s->outputs);
    s->prediction = 0;
    s->log_scale = 12 * 32;
  }
  s->threshold = s->origin = s->guess = s->prediction;
  s->used = s->inner = s->rung = s->check = s->is_alarmed = 0;
  s->outer = ONEBIT_NONE;
}

ONEBIT_INLINE void onebit_start_check(onebit_rule *s) {
  s->check = 1;
  s->threshold = s->guess + s->reach;
}

/* The first threshold is the prediction, if that is worth a bit. Otherwise it is only checked. */
ONEBIT_STEP void onebit_plan(onebit_rule *s) {
  onebit_predict(s);
  const int32_t wish = s->log_scale + onebit_output(s, ONEBIT_FIRST);
  const int compares = s->guard == ONEBIT_USUAL ? wish > 132 || s->wait == 31 : s->log_scale > 135;
  if (!compares) onebit_start_check(s);
}

/* Narrows the sample's interval by a bit, and returns the network's wish to compare it again. */
ONEBIT_INLINE int32_t onebit_narrow(onebit_rule *s, int32_t bit) {
  const int32_t side = 2 * bit - 1;
  int32_t choice = ONEBIT_THIRD;
  if (!s->used++) {
    const int32_t is_onward = bit == (s->signs & 1), skew = onebit_output(s, ONEBIT_SKEW);
    s->side = side;
    s->log_side = s->log_scale + (is_onward ? skew : -skew);
    choice = ONEBIT_BACK + is_onward;
  } else if (side != s->side) {
    s->outer = s->side * (s->threshold - s->origin);
  } else {
    s->inner = side * (s->threshold - s->origin);
    if (s->outer == ONEBIT_NONE && s->rung < ONEBIT_RUNGS - 1) s->rung++;
  }
  return s->log_scale + onebit_output(s, choice);
}

/* The likeliest place of a sample that has been compared. */
ONEBIT_INLINE int32_t onebit_guess(const int32_t *tables, const onebit_rule *s) {
  if (s->outer != ONEBIT_NONE) return s->origin + s->side * ((s->inner + s->outer) >> 1);
  return s->origin + s->side * (s->inner + onebit_power(onebit_rung(tables, s, ONEBIT_CENTRE)));
}

/* The step up the ladder, or NONE beyond the range of all samples. */
ONEBIT_INLINE int32_t onebit_climb(const int32_t *tables, const onebit_rule *s) {
  if (s->side * s->origin + s->inner > (int32_t)1 << 28) return ONEBIT_NONE;
  return onebit_power(onebit_rung(tables, s, ONEBIT_WIDTH) + onebit_output(s, ONEBIT_STRIDE));
}

/* Sets the threshold a step beyond `inner`, if need be in whole cells of two resolutions. */
ONEBIT_INLINE void onebit_step(onebit_rule *s, int32_t step, int in_cells) {
  if (in_cells) step = onebit_max((step + 15) & -32, 32);
  s->threshold = s->origin + s->side * (s->inner + step);
}

/* Thresholds climb the ladder until one is too far, and then bisect. With the usual guard, the
 * network may stop on the first two rungs, and the guess is then checked. */
ONEBIT_INLINE void onebit_search(const int32_t *tables, onebit_rule *s, int32_t wish) {
  const int is_tight = s->guard != ONEBIT_USUAL;
  int32_t step = ONEBIT_NONE;
  s->threshold = ONEBIT_NONE;
  if (s->outer != ONEBIT_NONE) {
    if (s->outer - s->inner > (is_tight ? 32 : 64)) step = (s->outer - s->inner) >> 1;
  } else if (is_tight || s->rung > 1 || wish > 160) {
    step = onebit_climb(tables, s);
  } else {
    s->guess = onebit_guess(tables, s);
    onebit_start_check(s);
  }
  if (step != ONEBIT_NONE) onebit_step(s, step, is_tight);
}

/* Whether this bit, 0 or 1, says only that a check holds. Such bits are not sent. */
ONEBIT_INLINE int onebit_holds(const onebit_rule *s, int32_t bit) { return s->check == 1 - 2 * bit; }

/* Takes the answer to the threshold. A failed check is an alarm, and the search goes on from it. */
ONEBIT_STEP void onebit_answer(const int32_t *tables, onebit_rule *s, int32_t bit) {
  int32_t wish = 0;
  if (onebit_holds(s, bit)) {
    s->threshold = s->check > 0 ? s->guess - s->reach : ONEBIT_NONE;
    s->check = -1;
    return;
  }
  if (s->check) {
    s->origin = s->guess;
    s->side = s->check;
    s->inner = s->reach;
    s->rung = 3;
    s->log_side = onebit_max(s->log_scale, 150);
    s->check = 0;
    s->is_alarmed = 1;
    s->used++;
  } else {
    wish = onebit_narrow(s, bit);
  }
  onebit_search(tables, s, wish);
}

/* Moves a stage's coefficient at least half of the way to the quotient that Burg's method gives. */
ONEBIT_STEP void onebit_adapt(onebit_stage *stage, int32_t prior) {
  int32_t part = stage->sums - stage->differences, whole = stage->sums + stage->differences + prior;
  const int excess = whole >> 29 ? 2 : 0;
  int digits = 15;
  stage->sums = (stage->sums - (stage->sums >> 4)) >> excess;
  stage->differences = (stage->differences - (stage->differences >> 4)) >> excess;
  for (; whole >> 15; whole >>= 1) part >>= 1;
  while (!(whole >> (digits - 1))) digits--;
  stage->reflection += (part * 16384 - stage->reflection * whole) >> digits;
}

/* Takes the next value, and returns 1,024 times the prediction of the one after it. */
ONEBIT_STEP int32_t onebit_lattice(onebit_stage *stage, int32_t forward, int32_t damping) {
  int32_t backward = forward, predicted = 0;
  const onebit_stage *const end = stage + ONEBIT_ORDER;
  do {
    const int32_t before = stage->backward;
    stage->backward = backward;
    predicted += stage->reflection * backward >> 4;
    int32_t half = (forward + before) >> 1;
    stage->sums += half * half >> damping;
    half -= before;
    stage->differences += half * half >> damping;
    backward = (int16_t)(before - (((stage->reflection * forward >> 13) + 1) >> 1));
    forward = (int16_t)(forward - (((stage->reflection * before >> 13) + 1) >> 1));
  } while (++stage != end);
  return predicted;
}

/* Adds a sample to the memory: how far it was from the prediction, and from the one before it. */
ONEBIT_STEP void onebit_remember(onebit_rule *s, int32_t miss, int32_t slope, int32_t deviation) {
  int32_t *const moves = s->moves;
  moves[ONEBIT_MISS_BEFORE] = moves[ONEBIT_MISS];
  moves[ONEBIT_MISS] = miss;
  moves[ONEBIT_DRIFT] += (miss - moves[ONEBIT_DRIFT]) >> 2;
  moves[ONEBIT_TREND] += (moves[ONEBIT_SLOPE] - moves[ONEBIT_TREND]) >> 1;
  moves[ONEBIT_SLOPE] = slope;

  /* The surprise, and its means over about 2, 16 and 128 samples. */
  const int32_t size = onebit_abs(miss) + deviation + 3 * onebit_max(onebit_abs(miss), deviation);
  const int32_t damping = (onebit_log(s->unit + (size >> 1) + 32) >> 4) - 11;
  s->fast += (size - s->fast) * 7 >> 4;
  s->middle += (size - s->middle) >> (s->time < 16 ? 2 : 4);
  s->unit = ((s->fast + s->middle) >> 1) + 20;
  s->log_unit = onebit_log(s->unit);
  /* Sizes are cut off at 2^20 ticks, and those that are always cut off are far larger. */
  if (s->log_unit > 688) s->log_unit += 12 * (onebit_min(s->log_unit, 704) - 688);
  s->slow += (256 * s->log_unit - s->slow) >> (s->time < 64 ? 4 : 7);
  s->unrest += (onebit_abs(256 * s->log_unit - s->slow) - s->unrest) >> 8;
  s->peak = s->time < 16 ? 0 : onebit_max(s->peak - 3, 32 * s->log_unit);

  /* The lattice follows the signal less its slow mean. Loud stretches count no more than quiet. */
  onebit_adapt(&s->stages[s->turn], s->turn < 2 ? 40 : 600);
  s->turn = s->turn < ONEBIT_ORDER - 1 ? s->turn + 1 : 0;
  const int32_t height = s->height + 16 * slope, value = onebit_clip((height + 8) >> 4, 15);
  const int32_t predicted = onebit_lattice(s->stages, value, onebit_min(onebit_max(damping, 4), 30));
  s->height = onebit_clip(height - (height >> 6), 18);
  moves[ONEBIT_LEVEL] = s->height >> 7;
  moves[ONEBIT_PULL] = (s->height - (predicted >> 6) + 8) >> 4;
}

/* Ends the search with an estimate of the sample. */
ONEBIT_STEP void onebit_settle(const int32_t *tables, onebit_rule *s) {
  int32_t estimate = s->used && !s->check ? onebit_guess(tables, s) : s->guess;
  if (s->guard == ONEBIT_EXACT) estimate = (estimate + 15) & -32; /* the one such value in reach */
  if (!s->used) {
    s->log_deviation = s->log_scale;
    s->wait = onebit_min(s->wait + 1, 31);
  } else {
    if (s->outer == ONEBIT_NONE) {
      s->log_deviation = onebit_rung(tables, s, ONEBIT_DEVIATION);
      s->opens = onebit_min(s->opens + 1, 7);
    } else {
      s->log_deviation = onebit_log(((s->outer - s->inner) >> 2) + 1);
      s->opens = 0;
    }
    /* The lower bit is the side, and the upper one says that it differs from the last. */
    const int32_t is_above = s->side > 0, has_changed = is_above ^ (s->signs & 1);
    s->signs = 2 * has_changed + is_above;
    s->changes += (has_changed * 2048 - 1024 - s->changes) >> 3;
    s->wait = 0;
  }
  if (s->guard != ONEBIT_USUAL) s->log_deviation = 64;
  s->depth += (256 * onebit_min(s->used, 4) - s->depth) >> 3;
  const int32_t miss = onebit_clip(estimate - s->prediction, 20);
  const int32_t slope = onebit_clip(estimate - s->estimate, 20);
  s->estimate = estimate;
  if (s->time) onebit_remember(s, miss, slope, onebit_power(onebit_min(s->log_deviation, 20 * 32)));
  else onebit_remember(s, 0, 0, 128);
  s->time++;
}
