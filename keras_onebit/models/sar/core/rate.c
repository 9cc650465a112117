/* Holds a rate by steering the resolution between frames. One resolution gives the least error, so
 * it moves slowly while the rate is about right. In a burst it grows coarse quickly, and as soon as
 * there are bits to spare it goes back to what it was before. */

/* The codes of half a count and of 2^22 counts. An octave has 64. */
enum { ONEBIT_FINEST = 63 * 64, ONEBIT_COARSEST = 86 * 64 };
/* The bytes of a packet apart from its frame, and those that it takes before it tells anything. */
enum { ONEBIT_WRAPPING = 16, ONEBIT_FIXED_COST = 29 };
/* In samples: it steers at least once in a window, and takes full steps until it has warmed up. */
enum { ONEBIT_WINDOW = 512, ONEBIT_WARM_UP = 3072 };
/* In bits beyond the aim: so many end a window early, and so many a frame. */
enum { ONEBIT_OVER = 800, ONEBIT_FAR_OVER = 4096 };
/* In 32nds of an octave: a rate this near the aim is about right, and one this far below it may
 * follow a burst. */
enum { ONEBIT_NEAR = 20, ONEBIT_STARVED = 6 };
/* In codes: after a burst it goes so far below the usual resolution, which in turn takes no more
 * note of a burst than of a resolution so far above it. */
enum { ONEBIT_UNDERSHOOT = 10, ONEBIT_MOST_RISE = 8 };
/* In codes: the first step of a rise. A spike can fill a packet as a burst does, so a longer
 * step waits for a second packet. */
enum { ONEBIT_FIRST_STEP = 64 };

/* That of the coarsest resolution which is not above so many 256ths of a count. */
ONEBIT_STEP int32_t onebit_code(uint32_t fixed) {
  int32_t code = ONEBIT_FINEST - 128;
  if (fixed < 128) return ONEBIT_FINEST;
  for (; fixed >> 7; fixed >>= 1) code += 64;
  return onebit_min(code + (int32_t)fixed, ONEBIT_COARSEST);
}

/* The logarithm of a / b, in 32nds of an octave. */
ONEBIT_STEP int32_t onebit_log_ratio(int32_t a, int32_t b) {
  return onebit_log(onebit_max(a, 1)) - onebit_log(onebit_max(b, 1));
}

ONEBIT_INLINE void onebit_clear_window(onebit_control *c) {
  c->samples = c->excess = 0;
  c->high = -((int32_t)1 << 25);
  c->low = (int32_t)1 << 25;
}

/* It starts at the finest resolution, which loses nothing and soon fills a packet. */
ONEBIT_INLINE void onebit_start_control(onebit_control *c, uint32_t rate, uint32_t coarsest) {
  c->rate = c->aim = (int32_t)rate;
  c->coarsest = rate && !coarsest ? ONEBIT_COARSEST : onebit_code(coarsest);
  c->code = rate ? ONEBIT_FINEST : c->coarsest;
  onebit_clear_window(c);
}

ONEBIT_INLINE void onebit_watch(onebit_control *c, int32_t threshold, int32_t bit) {
  if (bit) c->high = onebit_max(c->high, threshold);
  else c->low = onebit_min(c->low, threshold);
}

/* Unused bits that are worth a change: 200, and the share of 192 samples. */
ONEBIT_INLINE int32_t onebit_spare(const onebit_control *c) { return (int32_t)256 * 200 + 192 * c->aim; }

/* Whether a frame that has so many bits and samples should end now, to be steered. */
ONEBIT_INLINE int onebit_is_far_off(const onebit_control *c, int32_t bits, int32_t samples) {
  const int32_t excess = 256 * bits - c->aim * samples, new_packet = (int32_t)2048 * (ONEBIT_WRAPPING + 8);
  if (excess < 0) return excess + new_packet < -onebit_spare(c) && c->code > ONEBIT_FINEST;
  return excess > 256L * ONEBIT_FAR_OVER && c->code < c->coarsest;
}

/* How far to move the code after a window. To hold the rate takes about an octave for each bit a
 * sample, and more than that at low rates. Near the aim, that step is spread over 8,192 samples. */
ONEBIT_STEP int32_t onebit_correction(const onebit_control *c) {
  const int32_t allowed = c->aim * c->samples;
  const int32_t log_ratio = onebit_log_ratio((allowed + c->excess) >> 8, allowed >> 8);
  const int32_t off = onebit_power(onebit_log_ratio(onebit_abs(c->excess) >> 2, c->samples));
  int32_t step = (13 * (c->excess < 0 ? -off : off) + 12 * log_ratio) >> 4;
  if (c->age < ONEBIT_WARM_UP) return step;
  if (c->code < (c->usual >> 8) + ONEBIT_FIRST_STEP / 2) step = onebit_min(step, ONEBIT_FIRST_STEP);
  if (onebit_abs(log_ratio) <= ONEBIT_NEAR) step = (step * c->samples + 4096) >> 13;
  if (log_ratio >= -ONEBIT_STARVED) return step;
  return onebit_min(step, (c->usual >> 8) - ONEBIT_UNDERSHOOT - c->code);
}

/* Whatever the rate is, the resolution passes the usual one only up to an eighth of the signal's
 * range. The guard is then narrower than the largest event. */
ONEBIT_INLINE int32_t onebit_limit(const onebit_control *c) {
  const int32_t range = onebit_min(onebit_max(c->high - c->low, 0), (int32_t)1 << 23);
  const int32_t eighth = onebit_code(32 * (uint32_t)range);
  return onebit_min(onebit_max(eighth, onebit_min(c->code, c->usual >> 8)), c->coarsest);
}

/* After a packet of so many bytes and samples. */
ONEBIT_STEP void onebit_steer(onebit_control *c, int32_t bytes, int32_t samples) {
  /* If frames are ended so often that their fixed cost takes three quarters of the rate, no
   * resolution can make up for it. The rest of that cost is let pass. */
  const int32_t share = c->aim * samples;
  const int32_t unavoidable = onebit_max((int32_t)2048 * ONEBIT_FIXED_COST - share + (share >> 2), 0);
  c->excess += 2048 * bytes - share - unavoidable;
  c->samples += samples;
  const int is_on_course = c->excess < 256L * ONEBIT_OVER && c->excess > -onebit_spare(c);
  if (c->samples < ONEBIT_WINDOW && is_on_course) return;

  const int32_t limit = onebit_limit(c);
  const int32_t next = onebit_min(onebit_max(c->code + onebit_correction(c), ONEBIT_FINEST), limit);
  if (c->age < ONEBIT_WARM_UP) {
    c->age += c->samples;
    c->usual = 256 * next;
  } else {
    const int32_t rise = onebit_min(c->code - (c->usual >> 8), ONEBIT_MOST_RISE);
    c->usual += rise * c->samples >> 5;
  }
  /* Bursts that keep coming would take more than the rate. So the aim falls with their debt, at
   * most by half, to repay it over 65,536 samples. What no resolution could save is not owed. */
  if (next < limit) c->debt += c->excess - (c->rate - c->aim) * c->samples;
  c->debt = onebit_min(onebit_max(c->debt, 0), c->rate << 15);
  c->aim = c->rate - (c->debt >> 16);
  c->code = next;
  onebit_clear_window(c);
}
