/* The signal that the emulated board measures. */
#include "board.h"
#include "onebit_encoder.h"

#ifdef SIGNAL
/* The user's recording, which the makefile has turned into counts. */
__asm__(".section .rodata\n.balign 2\nrecording: .incbin \"" SIGNAL "\"\nrecording_end:\n.text");
extern const int16_t recording[], recording_end[];

int next_sample(int16_t *sample) {
  static const int16_t *next = recording;
  if (next == recording_end) return 0;
  *sample = *next++;
  return 1;
}
#else
static int32_t bump(int32_t time, int32_t width) {
  return time > -width && time < width ? width * width - time * time : 0;
}

/* Sixteen frames of something like a heartbeat, which each channel sees 20 samples sooner than the
 * one before it. Your converter's samples go here. */
int next_sample(int16_t *sample) {
  static int32_t count, channel;
  const int32_t time = (count + 20 * channel) & 255;
  if (count >= 16L * ONEBIT_LENGTH) return 0;
  if (++channel == CHANNELS) {
    channel = 0;
    count++;
  }
  *sample = (int16_t)(2 * bump(time - 40, 16) + 120 * bump(time - 90, 7) + bump(time - 180, 36));
  return 1;
}
#endif
