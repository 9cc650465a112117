
/* For a comparator and a DAC, with no ADC. Call onebit_start before each frame. Then, ONEBIT_BITS
 * times at even intervals, the first at the time of the frame's first sample:
 *
 *     dac_write(onebit_threshold(&state));
 *     bit = signal_is_at_or_above_dac();
 *     onebit_update(&state, bit);
 *
 * The threshold is in counts, and any `bit` but 0 is a set bit. */
typedef struct {
  int32_t threshold, velocity, baseline, scale;
  uint32_t history, count;
} onebit_state;

void onebit_start(onebit_state *state);
int16_t onebit_threshold(const onebit_state *state);
void onebit_update(onebit_state *state, int bit);
