/* A successive-approximation (SAR) encoder in C99, written by keras-onebit. It uses integers only,
 * no division, no heap, no library and no global state.
 *
 * Samples  Counts of up to 24 bits with a sign. They decode as counts.
 * Packets  Each holds one frame, its channel and the index of its first sample, and decodes alone.
 *          A frame ends when its packet is full, after ONEBIT_LENGTH samples, or when you end it.
 *          Receive with: onebit decode MODEL STREAM --packets -o OUT
 *
 * With an ADC, at 2 bits a sample:
 *
 *     static uint8_t packet[244];
 *     static onebit_settings settings;
 *     static onebit_state state;
 *     settings.packet = packet;
 *     settings.packet_bytes = sizeof packet;
 *     settings.send = radio_send;
 *     settings.boot = boot_number();
 *     settings.bits_per_sample = ONEBIT_FIXED(2);
 *     if (!onebit_start(&state, &settings)) return 1;
 *     while (is_recording()) onebit_push(&state, adc_read());
 *     onebit_flush(&state);
 *
 * With a sample-and-hold, a comparator and a DAC, this takes the place of onebit_push:
 *
 *     hold_next_sample();
 *     while (onebit_advance(&state, held_is_at_or_above(onebit_threshold(&state)))) continue;
 *
 * A threshold can lie beyond the DAC's range. The bit is then 0 above it, and 1 below it.
 */
#ifndef ONEBIT_ENCODER_INCLUDED
#define ONEBIT_ENCODER_INCLUDED

#include <stdint.h>

${flash}
#define ONEBIT_FORMAT_VERSION ${format_version}
/* Only a model with this fingerprint decodes the bits. */
#define ONEBIT_FINGERPRINT "${fingerprint}"
#define ONEBIT_LENGTH ${length}
#define ONEBIT_FEWEST_PACKET_BYTES ${fewest_bytes}

/* A number in 256ths, also where an int has 16 bits. A constant may have a fraction, such as 0.5. */
#define ONEBIT_FIXED(number) ((uint32_t)((number) * 256L))

${state}
/* The first three are needed, and each of the others may be 0. */
typedef struct {
  /* This channel's own buffer, of at least ONEBIT_FEWEST_PACKET_BYTES. */
  uint8_t *packet;
  uint32_t packet_bytes;
  /* Gets each packet, and must have sent or copied it when it returns. */
  void (*send)(const uint8_t *packet, uint32_t bytes);

  /* The rate to hold, from 0.25 to 32 as ONEBIT_FIXED, with the packets' overhead. */
  uint32_t bits_per_sample;
  /* The coarsest resolution, in counts as ONEBIT_FIXED. It goes before the rate. With no rate it is
   * the only one, and 0 then stands for the finest, which is half a count. */
  uint32_t coarsest;
  /* ONEBIT_USUAL, ONEBIT_TIGHT, or ONEBIT_EXACT, which is lossless and takes neither of the above. */
  uint16_t guard;

  /* Take another boot number from 1 to 65535 after each restart, from a counter or at random. With
   * 0, the receiver has to guess at restarts. Up to 256 channels count from 0. */
  uint16_t boot, channel, channels;
} onebit_settings;

/* What steers the resolution. Bits are in 256ths. */
typedef struct {
  int32_t code, coarsest, usual; /* of resolutions. `usual` is a slow mean, in 256ths. */
  int32_t rate, aim, debt, age;
  /* Since it last steered: the samples, the bits beyond the aim, the highest threshold that a sample
   * reached, and the lowest that one did not. */
  int32_t samples, excess, high, low;
} onebit_control;

/* A tick is `digits` counts, shifted down. Thresholds are cut off at 2^range ticks. */
typedef struct {
  int32_t digits;
  int shift, range;
} onebit_tick;

/* One channel. Its fields are the encoder's own. */
typedef struct {
  int32_t threshold; /* in counts */
  uint32_t first;    /* the index of the frame's first sample */
  onebit_tick tick;
  onebit_control control;
  onebit_frame frame;
  onebit_rule rule;
  onebit_settings settings;
} onebit_state;

#ifdef __cplusplus
extern "C" {
#endif

/* Copies the settings. Returns 0 if they are not as stated above, and then nothing is sent. */
int onebit_start(onebit_state *state, const onebit_settings *settings);

/* Encodes an ADC's sample. One beyond 24 bits is skipped. */
void onebit_push(onebit_state *state, int32_t sample);

/* The counts with which to compare the held sample. Any `bit` but 0 says that it is at or above
 * them. onebit_advance returns whether this sample needs another comparison. */
int32_t onebit_threshold(const onebit_state *state);
int onebit_advance(onebit_state *state, int bit);

/* Sends all finished samples that have not been sent. Call it to limit the delay. */
void onebit_flush(onebit_state *state);

/* Flushes, and leaves a gap of so many samples, which decode as NaN. */
void onebit_skip(onebit_state *state, uint32_t samples);

#ifdef __cplusplus
}
#endif

#endif
