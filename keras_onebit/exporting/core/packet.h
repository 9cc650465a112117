/* A packet of version 2: B1 C2, the channel, the number of channels less one, the boot number
 * (2 bytes), the frame's number (4) and its size (2), the frame, and a CRC-32 (4) of the encoder's
 * fingerprint and all before it. Numbers are little-endian. */
#define ONEBIT_FRAME_AT 12
#define ONEBIT_PACKET_V2_BYTES (ONEBIT_FRAME_BYTES + 16)

/* Frames of one time have the same number, which counts from 0 after each restart, also while the
 * link is down. Take another boot number from 1 to 65535 after each restart, from a counter or at
 * random. With 0, the receiver has to guess at restarts. Channels count from 0, to at most 255. */
typedef struct {
  uint32_t number;
  uint16_t boot, channel, channels;
} onebit_label;

/* Makes a packet around the frame at `packet + ONEBIT_FRAME_AT`, and returns its bytes. */
uint32_t onebit_packet_v2(const onebit_label *label, uint32_t bytes, uint8_t *packet);
