/* Written by keras-onebit: a model's tables, and the code that reads them. */
#include "onebit_encoder.h"

/* Whatever the samples, no sum or product in onebit_encode is further from 0 than ${largest}. */

#if defined(__AVR__) && (${table_bytes} > 49152 || ${largest_table_bytes} > 32767)
#error "An AVR reads tables only from its first 64 kB of flash, and none above 32 kB. Train a smaller model."
#endif

${tables}

${core}
void onebit_packet(const uint8_t *bits, uint16_t number, uint8_t *packet) {
  uint32_t crc = ${crc_start}UL; /* after the fingerprint */
  packet[0] = ${marker_0};
  packet[1] = ${marker_1};
  packet[2] = (uint8_t)number;
  packet[3] = (uint8_t)(number >> 8);
  for (int i = 0; i < ONEBIT_PACKET_BYTES; i++) {
    if (i >= 4 + ONEBIT_FRAME_BYTES) {
      packet[i] = (uint8_t)~crc;
      crc >>= 8;
      continue;
    }
    if (i >= 4) packet[i] = bits[i - 4];
    crc ^= packet[i];
    for (int k = 0; k < 8; k++) crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320 : 0);
  }
}
