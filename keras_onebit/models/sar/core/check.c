/* What an export runs on this machine: `check SAMPLES PACKETS` encodes one file into the other.
 * Each signal follows its resolution and its guard. Samples go to an ADC's call and to a
 * comparator's in turn. */
#include <stdio.h>

#include "onebit_vectors.h"

static FILE *out;

static void write_packet(const uint8_t *packet, uint32_t bytes) { fwrite(packet, bytes, 1, out); }

int main(int count, char **names) {
  static int32_t given[2 + ONEBIT_LENGTH];
  static uint8_t packet[244];
  static onebit_settings settings;
  static onebit_state state;
  if (count != 3) return 2;
  FILE *in = fopen(names[1], "rb");
  out = fopen(names[2], "wb");
  if (!in || !out) return 2;
  settings.packet = packet;
  settings.packet_bytes = sizeof packet;
  settings.send = write_packet;
  while (fread(given, sizeof given, 1, in)) {
    settings.coarsest = (uint32_t)given[0];
    settings.guard = (uint16_t)given[1];
    if (!onebit_start(&state, &settings)) return 3;
    for (const int32_t *sample = given + 2; sample < given + 2 + ONEBIT_LENGTH; sample += 2) {
      onebit_push(&state, sample[0]);
      while (onebit_advance(&state, sample[1] >= onebit_threshold(&state))) continue;
    }
    onebit_flush(&state);
  }
  return fclose(in) || fclose(out) || onebit_self_test();
}
