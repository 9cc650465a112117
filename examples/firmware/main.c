/* Encodes a signal frame by frame, and sends each frame as a packet. */
#include "board.h"
#include "onebit_encoder.h"

#ifdef SIGNAL
/* The user's recording, which the makefile has turned into counts. */
__asm__(".section .rodata\n.balign 2\nrecording: .incbin \"" SIGNAL "\"\nrecording_end:\n.text");
extern const int16_t recording[], recording_end[];

static int next_sample(int16_t *sample) {
  static const int16_t *next = recording;
  if (next == recording_end) return 0;
  *sample = *next++;
  return 1;
}
#else
static int32_t bump(int32_t time, int32_t width) {
  return time > -width && time < width ? width * width - time * time : 0;
}

/* Sixteen frames of something like a heartbeat. Your converter's samples go here. */
static int next_sample(int16_t *sample) {
  static int32_t count;
  const int32_t time = count & 255;
  *sample = (int16_t)(2 * bump(time - 40, 16) + 120 * bump(time - 90, 7) + bump(time - 180, 36));
  return count++ < 16 * ONEBIT_LENGTH;
}
#endif

int main(void) {
  static int16_t samples[ONEBIT_LENGTH];
  static uint8_t bits[ONEBIT_FRAME_BYTES], packet[ONEBIT_PACKET_BYTES];
  for (uint16_t number = 0;; number++) {
    for (int i = 0; i < ONEBIT_LENGTH; i++) {
      if (!next_sample(&samples[i])) return 0;
    }
    onebit_encode(samples, bits);
    onebit_packet(bits, number, packet);
    uart_write(packet, sizeof packet);
  }
}
