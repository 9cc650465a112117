/* A comparator and a DAC around a tracker's three calls. `signal` is in counts, one a bit. */
#include "onebit_encoder.h"

const int state_bytes = sizeof(onebit_state);

void drive(const double *signal, int frames, int dac_bits, uint8_t *bits) {
  const int32_t code = 1 << (16 - dac_bits);
  while (frames--) {
    onebit_state state;
    onebit_start(&state);
    for (int i = 0; i < ONEBIT_BITS; i++) {
      int32_t level = (onebit_threshold(&state) + code / 2) & -code;
      if (level > 32767) level -= code;
      *bits = *signal++ >= level;
      onebit_update(&state, *bits++ * 0x100); /* as a port's register might give it */
    }
  }
}
