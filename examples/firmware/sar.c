/* A SAR sensor that holds its rate. With ADC defined it takes a converter's samples, and otherwise
 * it drives a sample-and-hold, a DAC and a comparator. */
#include "board.h"
#include "onebit_encoder.h"

#ifndef BITS_A_SAMPLE
#define BITS_A_SAMPLE 2
#endif

static onebit_state state;

/* The frame's bytes if this sample was its last, 0 if it was not, and -1 if there was none. */
static int32_t take_sample(void) {
#ifdef ADC
  int16_t sample;
  return next_sample(&sample) ? (int32_t)onebit_push(&state, sample) : -1;
#else
  if (!hold_next_sample()) return -1;
  while (onebit_compares(&state)) {
    const int32_t threshold = onebit_threshold(&state);
    int bit = threshold < INT16_MIN; /* beyond the DAC's range, the answer is known */
    if (threshold >= INT16_MIN && threshold <= INT16_MAX) {
      dac_write((int16_t)threshold);
      bit = signal_is_at_or_above_dac();
    }
    onebit_advance(&state, bit);
  }
  return (int32_t)onebit_next(&state);
#endif
}

int main(void) {
  static uint8_t packet[ONEBIT_PACKET_BYTES];
  static onebit_label label = {0, 0, 0, 1};
  static onebit_rate rate = {(int32_t)(ONEBIT_LENGTH * BITS_A_SAMPLE / 8), 0};
  uint16_t resolution = onebit_resolution(16 * 64); /* a first guess, of 64 counts */
  for (;; label.number++) {
    int32_t bytes = 0;
    onebit_start(&state, resolution, packet + ONEBIT_FRAME_AT);
    while (!bytes) bytes = take_sample();
    if (bytes < 0) return 0;
    /* On a real board, fill a second buffer while this one is packed and sent. */
    uart_write(packet, onebit_packet_v2(&label, (uint32_t)bytes, packet));
    resolution = onebit_hold_rate(&rate, resolution, (uint32_t)bytes);
  }
}
