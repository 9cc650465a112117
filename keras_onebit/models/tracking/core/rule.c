/* C leaves it to the compiler whether >> rounds a negative number down. */
typedef char onebit_shifts_round_down[-3 >> 1 == -2 ? 1 : -1];

/* A call would cost a small processor more than most of these functions do. */
#ifdef __GNUC__
#define ONEBIT_INLINE static inline __attribute__((always_inline))
#else
#define ONEBIT_INLINE static inline
#endif

ONEBIT_INLINE int32_t onebit_clip(int32_t value) {
  return value == (int16_t)value ? value : (value >> 31) ^ 32767;
}

/* The signal at `time`, rounded down: a cubic through four samples. */
ONEBIT_INLINE int32_t onebit_level(const int16_t *samples, uint32_t time) {
  const int16_t *now = samples + time / ONEBIT_PHASES;
#if ONEBIT_PHASES > 1
  if (time % ONEBIT_PHASES) {
    const uint8_t *weight = onebit_weights + 4 * (time % ONEBIT_PHASES - 1);
    const int32_t inner =
        ONEBIT_READ(weight[1]) * (int32_t)now[0] + ONEBIT_READ(weight[2]) * (int32_t)now[1];
    const int32_t outer =
        ONEBIT_READ(weight[0]) * (int32_t)now[-1] + ONEBIT_READ(weight[3]) * (int32_t)now[2];
    return (inner - outer) >> 8;
  }
#endif
  return *now;
}

/* The same anywhere in the frame, whose first and last samples go on for ever. */
static int32_t onebit_level_near_end(const int16_t *samples, uint32_t time) {
  int16_t four[4];
  for (int32_t k = 0; k < 4; k++) {
    const int32_t at = (int32_t)(time / ONEBIT_PHASES) + k - 1;
    four[k] = samples[at < 0 ? 0 : at < ONEBIT_LENGTH ? at : ONEBIT_LENGTH - 1];
  }
  return onebit_level(four + 1, time % ONEBIT_PHASES);
}

