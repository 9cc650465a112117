/* A comparator and a DAC around the three calls of a tracker or of a paced sensor. */
#include "onebit_encoder.h"

const int state_bytes = sizeof(onebit_state), bits_per_frame = ONEBIT_BITS;

#ifdef ONEBIT_TICKS_PER_SAMPLE
const int ticks_per_frame = ONEBIT_LENGTH * ONEBIT_TICKS_PER_SAMPLE;
#define ADVANCE(state, bit) onebit_advance(state, bit)
#else
const int ticks_per_frame = ONEBIT_BITS;
#define ADVANCE(state, bit) (onebit_update(state, bit), 1)
#endif

/* `signal` is in counts at every tick. The comparator needs half of `hysteresis` to change. */
void drive(const double *signal, int frames, int dac_bits, double hysteresis, uint8_t *bits) {
  const int32_t code = 1 << (16 - dac_bits);
  int bit = 0;
  while (frames--) {
    onebit_state state;
    onebit_start(&state);
    for (int i = 0; i < ONEBIT_BITS; i++) {
      int32_t level = (onebit_threshold(&state) + code / 2) & -code;
      if (level > 32767) level -= code;
      *bits++ = bit = *signal + (bit - 0.5) * hysteresis >= level;
      signal += ADVANCE(&state, bit * 0x100); /* as a port's register might give it */
    }
  }
}
