/* The rule of stored frames that have no guard. Only the host has it, and only to replay them. */

/* The opening has 16 bits: whether errors are bounded, the frame's largest size, and a resolution. */
static int32_t unguarded_quarter(int32_t opening, int32_t length) { return length << (opening >> 13 & 3); }

/* Returns whether the error is bounded. Each 16 bits beyond the frame's allowance so far make the
 * rule coarser by an octave, and end the bound. */
static int unguarded_plan(onebit_rule *s, int32_t opening, int32_t length, int32_t front) {
  const int32_t allowance = 16 + unguarded_quarter(opening, length + 3 * s->time);
  onebit_predict(s);
  s->price = 2 * onebit_max(front - allowance, 0);
  const int is_bounded = opening >> 15 && !s->price;
  if (is_bounded) s->origin += s->signs & 1 ? -16 : 16;
  const int32_t wish = s->log_scale + onebit_output(s, ONEBIT_FIRST) - s->price;
  s->threshold = wish > 132 || s->wait == 31 || is_bounded ? s->origin : ONEBIT_NONE;
  return is_bounded;
}

static void unguarded_answer(const int32_t *tables, onebit_rule *s, int32_t bit, int is_bounded) {
  const int32_t wish = onebit_narrow(s, bit) - s->price;
  int32_t step = ONEBIT_NONE;
  if (s->outer != ONEBIT_NONE) {
    const int32_t widest = is_bounded ? 32 : onebit_power(6 * 32 + s->price);
    if (s->outer - s->inner > widest) step = (s->outer - s->inner) >> 1;
  } else if (is_bounded || s->rung > 1 || wish > 160) {
    step = onebit_climb(tables, s);
  }
  s->threshold = ONEBIT_NONE;
  if (step != ONEBIT_NONE) onebit_step(s, step, is_bounded);
}
