/* Writes a frame. The decoder needs an alarm's place before it gets there, and the sensor knows it
 * only then. So the alarms are kept apart from the comparisons, and are read from the end. */

/* The bits of the opening, and the most that an alarm's place and the closing bit take. */
enum { ONEBIT_OPENING_BITS = 40, ONEBIT_PLACE_BITS = 30 };

ONEBIT_INLINE int32_t onebit_get(const uint8_t *bytes, int32_t at) {
  return bytes[at >> 3] >> (7 - (at & 7)) & 1;
}

ONEBIT_STEP void onebit_put(uint8_t *bytes, int32_t at, int32_t bit) {
  const int mask = 128 >> (at & 7);
  bytes[at >> 3] = (uint8_t)(bit ? bytes[at >> 3] | mask : bytes[at >> 3] & ~mask);
}

/* As `onebit_log(value) >> 5`, in less flash. */
ONEBIT_INLINE int32_t onebit_octaves(int32_t value) {
  int32_t octaves = 0;
  for (; value > 1; value >>= 1) octaves++;
  return octaves;
}

ONEBIT_INLINE void onebit_open(onebit_frame *f, uint8_t *bytes, int32_t size) {
  f->bytes = bytes;
  f->front = ONEBIT_OPENING_BITS;
  f->back = f->end = 8 * size;
  f->quiet = 0;
  f->usual = 4 * 4;
}

/* The order of the next place's code moves a quarter of the way to this one's logarithm. */
ONEBIT_INLINE void onebit_follow_places(onebit_frame *f) {
  f->usual += onebit_octaves(f->quiet + 1) - (f->usual >> 2);
}

/* An alarm's place is the number of checks that held before it, in an exponential Golomb code. */
ONEBIT_STEP void onebit_put_place(onebit_frame *f) {
  const int32_t order = f->usual >> 2, word = f->quiet + ((int32_t)1 << order);
  for (int32_t digit = 2 * onebit_octaves(word) - order; digit >= 0; digit--) {
    onebit_put(f->bytes, --f->back, word >> digit & 1);
  }
  onebit_follow_places(f);
  f->quiet = 0;
}

/* Notes an answer before the rule takes it. It returns 0 if that would leave too little room to
 * close the frame. */
ONEBIT_INLINE int onebit_note(onebit_frame *f, const onebit_rule *s, int32_t bit) {
  if (onebit_holds(s, bit)) return 1;
  const int32_t places = s->check || s->is_alarmed ? 2 : 1;
  if (f->front + places * ONEBIT_PLACE_BITS >= f->back) return 0;
  onebit_put(f->bytes, f->front++, bit);
  return 1;
}

/* For a sample that is left unfinished. */
ONEBIT_INLINE void onebit_take_back(onebit_frame *f, const onebit_rule *s) { f->front -= s->used; }

/* For a sample that has no further threshold. */
ONEBIT_INLINE void onebit_note_guard(onebit_frame *f, const onebit_rule *s) {
  if (s->is_alarmed) onebit_put_place(f);
  else if (s->check) f->quiet++;
}

/* Ends the alarms with a place past the last sample, moves them up to the comparisons, and adds a
 * set bit and zeros. Returns the frame's bytes. */
ONEBIT_STEP int32_t onebit_close(onebit_frame *f, int32_t guard, int32_t code, int32_t samples) {
  onebit_put_place(f);
  while (f->back < f->end) onebit_put(f->bytes, f->front++, onebit_get(f->bytes, f->back++));
  onebit_put(f->bytes, f->front++, 1);
  while (f->front & 7) onebit_put(f->bytes, f->front++, 0);
  f->bytes[0] = (uint8_t)guard;
  f->bytes[1] = (uint8_t)(code >> 8);
  f->bytes[2] = (uint8_t)code;
  f->bytes[3] = (uint8_t)(samples >> 8);
  f->bytes[4] = (uint8_t)samples;
  return f->front >> 3;
}
