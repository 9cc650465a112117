/* What an export runs on this machine: `check SAMPLES PACKETS` encodes one file into the other.
 * Each frame follows its resolution. Samples go to an ADC's call and a comparator's in turn. */
#include <stdio.h>

#include "onebit_vectors.h"

int main(int count, char **names) {
  static int32_t given[1 + ONEBIT_LENGTH];
  static uint8_t packet[ONEBIT_PACKET_BYTES];
  if (count != 3) return 2;
  FILE *in = fopen(names[1], "rb"), *out = fopen(names[2], "wb");
  if (!in || !out) return 2;
  for (onebit_label label = {0, 0, 0, 1}; fread(given, sizeof given, 1, in); label.number++) {
    onebit_state state;
    uint32_t bytes = 0;
    onebit_start(&state, (uint16_t)given[0], packet + ONEBIT_FRAME_AT);
    for (const int32_t *sample = given + 1; !bytes; sample += 2) {
      onebit_push(&state, sample[0]);
      while (onebit_compares(&state)) onebit_advance(&state, sample[1] >= onebit_threshold(&state));
      bytes = onebit_next(&state);
    }
    fwrite(packet, onebit_packet_v2(&label, bytes, packet), 1, out);
  }
  return fclose(in) || fclose(out) || onebit_self_test();
}
