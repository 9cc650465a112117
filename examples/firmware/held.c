/* The emulator has no sample-and-hold, comparator or DAC, so these play them for sar.c. Your
 * board's drivers go here. */
#include "board.h"

static int16_t held, dac;

int hold_next_sample(void) { return next_sample(&held); }

void dac_write(int16_t counts) { dac = counts; }

int signal_is_at_or_above_dac(void) { return held >= dac; }
