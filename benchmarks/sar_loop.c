/* The manual's loop, from int32 on standard input to packets on standard output:
 * `loop PACKET_BYTES BITS_PER_SAMPLE COARSEST GUARD`. */
#include <stdio.h>
#include <stdlib.h>

#include "onebit_encoder.h"

static void write_packet(const uint8_t *packet, uint32_t bytes) { fwrite(packet, bytes, 1, stdout); }

int main(int count, char **words) {
  static onebit_settings settings;
  static onebit_state state;
  if (count != 5) return 2;
  settings.packet_bytes = (uint32_t)atol(words[1]);
  settings.packet = (uint8_t *)malloc(settings.packet_bytes);
  settings.send = write_packet;
  settings.boot = 1;
  settings.bits_per_sample = ONEBIT_FIXED(atof(words[2]));
  settings.coarsest = ONEBIT_FIXED(atof(words[3]));
  settings.guard = (uint16_t)atoi(words[4]);
  if (!onebit_start(&state, &settings)) return 1;
  for (int32_t sample; fread(&sample, sizeof sample, 1, stdin);) onebit_push(&state, sample);
  onebit_flush(&state);
  free(settings.packet);
  return 0;
}
