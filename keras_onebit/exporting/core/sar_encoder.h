/* A successive-approximation (SAR) encoder in C99, written by keras-onebit. It uses integers only,
 * no division, no heap, no library and no global state.
 *
 * Samples  Counts of up to 24 bits with a sign, ONEBIT_LENGTH a frame. They decode as counts.
 * Frame    The resolution (2 bytes), one bit for each comparison, and a set bit. Its size varies,
 *          up to ONEBIT_FRAME_BYTES. Frames do not depend on each other.
 * Packets  Each holds a frame, its channel and its place in time.
 *          Receive with: onebit decode MODEL STREAM --packets -o OUT
 *
 * With an ADC, at 2 bits a sample:
 *
 *     static uint8_t packet[ONEBIT_PACKET_BYTES];
 *     static onebit_state state;
 *     onebit_rate rate = {ONEBIT_LENGTH / 4, 0};
 *     uint16_t resolution = onebit_resolution(16 * 4);
 *     for (onebit_label label = {0, boot_number(), 0, 1};; label.number++) {
 *       uint32_t bytes = 0;
 *       onebit_start(&state, resolution, packet + ONEBIT_FRAME_AT);
 *       while (!bytes) bytes = onebit_push(&state, adc_read());
 *       uart_write(packet, onebit_packet_v2(&label, bytes, packet));
 *       resolution = onebit_hold_rate(&rate, resolution, bytes);
 *     }
 *
 * With a sample-and-hold, a comparator and a DAC, this takes the place of onebit_push:
 *
 *       hold_next_sample();
 *       while (onebit_compares(&state)) {
 *         onebit_advance(&state, held_is_at_or_above(onebit_threshold(&state)));
 *       }
 *       bytes = onebit_next(&state);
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

/* The most bits a sample: 4, 8, 16 or 32. Past three quarters of that, the rule grows coarser. To
 * change it, define it alike for every file that includes this one. */
#ifndef ONEBIT_MOST_BITS
#define ONEBIT_MOST_BITS 8
#endif
#if ONEBIT_MOST_BITS != 4 && ONEBIT_MOST_BITS != 8 && ONEBIT_MOST_BITS != 16 && ONEBIT_MOST_BITS != 32
#error "ONEBIT_MOST_BITS must be 4, 8, 16 or 32."
#endif
#define ONEBIT_FRAME_BYTES (ONEBIT_LENGTH / 8UL * ONEBIT_MOST_BITS + 66)
#define ONEBIT_PACKET_BYTES ONEBIT_PACKET_V2_BYTES

/* Add this to a resolution, and no sample decodes further off than that. It takes at least two
 * bits a sample, and holds for as long as the rule need not grow coarser. */
#define ONEBIT_BOUNDED 0x8000U

${state}
/* The bytes that a frame should take, and how many more than that all frames so far have taken. */
typedef struct {
  int32_t bytes, debt;
} onebit_rate;

#ifdef __cplusplus
extern "C" {
#endif

/* The code of a resolution in 16ths of a count, which is kept from half a count to 2^22 counts.
 * The error's root mean square is from half the resolution to the whole. */
uint16_t onebit_resolution(uint32_t sixteenths);

/* The resolution for the next frame, after one that took `bytes`. */
uint16_t onebit_hold_rate(onebit_rate *rate, uint16_t resolution, uint32_t bytes);

void onebit_start(onebit_state *state, uint16_t resolution, uint8_t *frame);

/* Both end a sample. They return 0, or the frame's bytes if that was its last. */
uint32_t onebit_push(onebit_state *state, int32_t sample);
uint32_t onebit_next(onebit_state *state);

/* Whether the held sample needs another comparison, and with how many counts. Any `bit` but 0 says
 * that the sample is at or above the threshold. */
int onebit_compares(const onebit_state *state);
int32_t onebit_threshold(const onebit_state *state);
void onebit_advance(onebit_state *state, int bit);

/* Ends a frame early, between two samples, and returns its bytes. The rest decodes to a guess. */
uint32_t onebit_finish(onebit_state *state);

${packet}
#ifdef __cplusplus
}
#endif

#endif
