static void onebit_packet_put(uint8_t *place, uint32_t number, int bytes) {
  for (; bytes--; number >>= 8) *place++ = (uint8_t)number;
}

/* Puts the CRC after the packet's first `bytes`. */
static void onebit_packet_seal(uint8_t *packet, uint32_t bytes) {
  uint32_t crc = ${crc_start}UL; /* after the fingerprint */
  while (bytes--) {
    crc ^= *packet++;
    for (int k = 0; k < 8; k++) crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320 : 0);
  }
  onebit_packet_put(packet, ~crc, 4);
}

uint32_t onebit_packet_v2(const onebit_label *label, uint32_t bytes, uint8_t *packet) {
  onebit_packet_put(packet, 0xC2B1, 2);
  packet[2] = (uint8_t)label->channel;
  packet[3] = (uint8_t)(label->channels - 1);
  onebit_packet_put(packet + 4, label->boot, 2);
  onebit_packet_put(packet + 6, label->number, 4);
  onebit_packet_put(packet + 10, bytes, 2);
  onebit_packet_seal(packet, ONEBIT_FRAME_AT + bytes);
  return bytes + 16;
}
