
/* For a comparator, a DAC and a timer, with no ADC. The timer ticks ONEBIT_TICKS_PER_SAMPLE times
 * a sample. Call onebit_start before each frame. Then, ONEBIT_BITS times, beginning at the tick
 * of the frame's first sample:
 *
 *     bit = signal_is_at_or_above_dac();      (the DAC holds onebit_threshold(&state))
 *     ticks = onebit_advance(&state, bit);
 *     dac_write(onebit_threshold(&state));    (after the last bit, call onebit_start first)
 *     wait_from_last_comparison(ticks);
 *
 * The threshold is in counts, and any `bit` but 0 is a set bit. Every wait is at least one tick.
 * The last one leads to the next frame, so a frame's waits add up to exactly its length. */
#define ONEBIT_TICKS_PER_SAMPLE ${ticks}

typedef struct {
  int32_t threshold, move, scale, mean, pace, inverse, time;
  uint32_t history, count, segment, segment_end;
  int32_t gain, bias, rate;
} onebit_state;

void onebit_start(onebit_state *state);
int16_t onebit_threshold(const onebit_state *state);
uint16_t onebit_advance(onebit_state *state, int bit);
