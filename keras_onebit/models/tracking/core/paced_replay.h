#define ONEBIT_TEST_REPLAYS

/* Feeds a frame's bits to the three calls, and adds up the thresholds and times that they set. */
static inline uint32_t onebit_replay(const uint8_t *bits) {
  onebit_state state;
  uint32_t sum = 0, time = 0;
  onebit_start(&state);
  for (uint32_t i = 0; i < ONEBIT_BITS; i++) {
    const int32_t threshold = onebit_threshold(&state);
    sum += (uint32_t)threshold;
    time += onebit_advance(&state, bits[i / 8] & 0x80 >> i % 8);
    sum += time;
  }
  return sum;
}
