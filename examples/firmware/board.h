/* All that the programs need of its board. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

#ifndef CHANNELS
#define CHANNELS 1
#endif

void uart_write(const uint8_t *bytes, uint32_t count);

/* From 1 to 65535, and another after each restart. */
uint16_t boot_number(void);

/* For main.c: the converter's next sample in counts, of each channel in turn. It returns 0 when the
 * signal has ended. */
int next_sample(int16_t *sample);

/* For paced.c. The timer counts from the end of its last wait, so that computing takes no time
 * from the schedule. It returns 0 when the signal has ended. */
void dac_write(int16_t counts);
int signal_is_at_or_above_dac(void);
int timer_wait(uint16_t ticks);

/* For sar.c, with the DAC and the comparator above. It returns 0 when the signal has ended. */
int hold_next_sample(void);

#endif
