/* A SAR sensor that holds its rate. With ADC defined it takes a converter's samples, and otherwise
 * it drives a sample-and-hold, a DAC and a comparator. */
#include "board.h"
#include "onebit_encoder.h"

#ifndef BITS_A_SAMPLE
#define BITS_A_SAMPLE 2
#endif

#ifdef ADC
/* Returns 0 when the signal has ended. */
static int take_sample(onebit_state *state) {
  int16_t sample;
  if (!next_sample(&sample)) return 0;
  onebit_push(state, sample);
  return 1;
}
#else
static int held_is_at_or_above(int32_t threshold) {
  /* Beyond the DAC's range, the answer is known. */
  if (threshold < INT16_MIN || threshold > INT16_MAX) return threshold < 0;
  dac_write((int16_t)threshold);
  return signal_is_at_or_above_dac();
}

static int take_sample(onebit_state *state) {
  if (!hold_next_sample()) return 0;
  while (onebit_advance(state, held_is_at_or_above(onebit_threshold(state)))) continue;
  return 1;
}
#endif

int main(void) {
  static uint8_t packets[CHANNELS][244];
  static onebit_settings settings;
  static onebit_state states[CHANNELS];
  settings.packet_bytes = sizeof packets[0];
  settings.send = uart_write; /* a real board copies the packet into its radio's queue */
  settings.boot = boot_number();
  settings.bits_per_sample = ONEBIT_FIXED(BITS_A_SAMPLE);
  settings.channels = CHANNELS;
  for (uint16_t c = 0; c < CHANNELS; c++) {
    settings.packet = packets[c];
    settings.channel = c;
    if (!onebit_start(&states[c], &settings)) return 1;
  }
  int next = 0;
  while (take_sample(&states[next])) next = next + 1 < CHANNELS ? next + 1 : 0;
  for (int c = 0; c < CHANNELS; c++) onebit_flush(&states[c]);
  return 0;
}
