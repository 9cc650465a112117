/* What an export runs on this machine: `check SAMPLES PACKETS` encodes one file into the other. */
#include <stdio.h>

#include "onebit_vectors.h"

int main(int count, char **names) {
  static int16_t samples[ONEBIT_LENGTH];
  static uint8_t bits[ONEBIT_FRAME_BYTES], packet[ONEBIT_PACKET_BYTES];
  if (count != 3) return 2;
  FILE *in = fopen(names[1], "rb"), *out = fopen(names[2], "wb");
  if (!in || !out) return 2;
  for (uint16_t number = 0; fread(samples, sizeof samples, 1, in); number++) {
    onebit_encode(samples, bits);
    onebit_packet(bits, number, packet);
    fwrite(packet, sizeof packet, 1, out);
  }
  return fclose(in) || fclose(out) || onebit_self_test();
}
