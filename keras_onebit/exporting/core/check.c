/* What an export runs on this machine: `check SAMPLES PACKETS` encodes one file into the other. */
#include <stdio.h>

#include "onebit_vectors.h"

int main(int count, char **names) {
  static int16_t samples[ONEBIT_LENGTH];
  static uint8_t packet[ONEBIT_PACKET_V2_BYTES];
  if (count != 3) return 2;
  FILE *in = fopen(names[1], "rb"), *out = fopen(names[2], "wb");
  if (!in || !out) return 2;
  for (onebit_label label = {0, 0, 0, 1}; fread(samples, sizeof samples, 1, in); label.number++) {
    onebit_encode(samples, packet + ONEBIT_FRAME_AT);
    fwrite(packet, onebit_packet_v2(&label, ONEBIT_FRAME_BYTES, packet), 1, out);
  }
  return fclose(in) || fclose(out) || onebit_self_test();
}
