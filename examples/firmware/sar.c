/* A SAR sensor that holds its rate. With ADC defined it takes a converter's samples, and otherwise
 * it drives a sample-and-hold, a DAC and a comparator. */
#include "board.h"
#include "onebit_encoder.h"

#ifndef BITS_A_SAMPLE
#define BITS_A_SAMPLE 2
#endif

/* The frame's bytes if this sample was its last, 0 if it was not, and -1 if there was none. */
static int32_t take_sample(onebit_state *state) {
#ifdef ADC
  int16_t sample;
  return next_sample(&sample) ? (int32_t)onebit_push(state, sample) : -1;
#else
  if (!hold_next_sample()) return -1;
  while (onebit_compares(state)) {
    const int32_t threshold = onebit_threshold(state);
    int bit = threshold < INT16_MIN; /* beyond the DAC's range, the answer is known */
    if (threshold >= INT16_MIN && threshold <= INT16_MAX) {
      dac_write((int16_t)threshold);
      bit = signal_is_at_or_above_dac();
    }
    onebit_advance(state, bit);
  }
  return (int32_t)onebit_next(state);
#endif
}

int main(void) {
  static uint8_t packets[CHANNELS][ONEBIT_PACKET_BYTES];
  static onebit_state states[CHANNELS];
  static onebit_rate rates[CHANNELS];
  static uint16_t resolutions[CHANNELS];
  static onebit_label label = {.channels = CHANNELS};
  for (int c = 0; c < CHANNELS; c++) {
    rates[c].bytes = (int32_t)(ONEBIT_LENGTH * BITS_A_SAMPLE / 8);
    resolutions[c] = onebit_resolution(16 * 64); /* a first guess, of 64 counts */
  }
  for (label.boot = boot_number();; label.number++) {
    for (int c = 0; c < CHANNELS; c++) {
      onebit_start(&states[c], resolutions[c], packets[c] + ONEBIT_FRAME_AT);
    }
    for (int i = 0; i < ONEBIT_LENGTH; i++) {
      for (uint16_t c = 0; c < CHANNELS; c++) {
        const int32_t bytes = take_sample(&states[c]);
        if (bytes < 0) return 0;
        if (bytes == 0) continue;
        /* On a real board, fill a second buffer while this one is packed and sent. */
        label.channel = c;
        uart_write(packets[c], onebit_packet_v2(&label, (uint32_t)bytes, packets[c]));
        resolutions[c] = onebit_hold_rate(&rates[c], resolutions[c], (uint32_t)bytes);
      }
    }
  }
}
