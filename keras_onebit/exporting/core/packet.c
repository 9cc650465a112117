static void onebit_packet_put(uint8_t *place, uint32_t number, int bytes) {
  for (; bytes--; number >>= 8) *place++ = (uint8_t)number;
}

/* Puts the CRC after the packet's first `bytes`. */
static void onebit_packet_seal(uint8_t *packet, uint32_t bytes) {
  uint32_t crc = ${crc_start}UL; /* after the fingerprint */
  while (bytes--) {
    crc ^= *packet++;
    for (int k = 0; k < 8; k++) crc = (crc >> 1) ^ (0xEDB88320 & -(crc & 1));
  }
  onebit_packet_put(packet, ~crc, 4);
}

/* Makes a packet around the frame of so many bytes that is in it, and returns the packet's. */
static uint32_t onebit_packet_wrap(uint8_t *packet, uint32_t bytes, int version, uint32_t number,
                                   uint16_t boot, uint16_t channel, uint16_t channels) {
  packet[0] = 0xB1;
  packet[1] = (uint8_t)(0xC0 + version);
  packet[2] = (uint8_t)channel;
  packet[3] = (uint8_t)(channels - 1);
  onebit_packet_put(packet + 4, boot, 2);
  onebit_packet_put(packet + 6, number, 4);
  onebit_packet_put(packet + 10, bytes, 2);
  onebit_packet_seal(packet, ONEBIT_FRAME_AT + bytes);
  return bytes + 16;
}
