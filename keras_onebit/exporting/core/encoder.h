/* A one-bit encoder in C99, written by keras-onebit. It uses integers only, no heap, no
 * library and no global state.
 *
 * Samples  ONEBIT_LENGTH int16 counts a frame, where
 *          value = count * ONEBIT_UNITS_PER_COUNT + ONEBIT_UNITS_AT_ZERO.
 * Bits     ONEBIT_BITS a frame, in ONEBIT_FRAME_BYTES. The first is the highest bit of the
 *          first byte, and spare bits are 0. Frames do not depend on each other.
 * Packets  Each holds a frame, its channel and its place in time.
 *          Receive with: onebit decode MODEL STREAM --packets -o OUT
 *
 * An example, for a converter of 12 bits. The compiler works out both constants. Their sum fits
 * 32 bits if the converter stays within eight times the range of the counts.
 *
 *     #define PER_CODE ${per_code}
 *     #define AT_CODE_0 ${at_code_0}
 *     #define SCALED(value) (int32_t)(4096.0 * (value) / ONEBIT_UNITS_PER_COUNT + 0.5)
 *
 *     void send_frame(const uint16_t *codes, const onebit_label *label) {
 *       static int16_t samples[ONEBIT_LENGTH];
 *       uint8_t packet[ONEBIT_PACKET_V2_BYTES];
 *       for (int i = 0; i < ONEBIT_LENGTH; i++) {
 *         int32_t count = codes[i] * SCALED(PER_CODE) + SCALED(AT_CODE_0 - ONEBIT_UNITS_AT_ZERO);
 *         count = (count + 2048) >> 12;
 *         samples[i] = (int16_t)(count < -32768 ? -32768 : count > 32767 ? 32767 : count);
 *       }
 *       onebit_encode(samples, packet + ONEBIT_FRAME_AT);
 *       uart_write(packet, onebit_packet_v2(label, ONEBIT_FRAME_BYTES, packet));
 *     }
 */
#ifndef ONEBIT_ENCODER_INCLUDED
#define ONEBIT_ENCODER_INCLUDED

#include <stdint.h>

${flash}
#define ONEBIT_FORMAT_VERSION ${format_version}
/* Only a model with this fingerprint decodes the bits. */
#define ONEBIT_FINGERPRINT "${fingerprint}"

#define ONEBIT_LENGTH ${length}
#define ONEBIT_BITS ${bits}
#define ONEBIT_FRAME_BYTES ${frame_bytes}

#define ONEBIT_UNITS_PER_COUNT ${per_count}
#define ONEBIT_UNITS_AT_ZERO (${at_zero})
/* Of the training data: "" and 0.0 if it did not say. */
#define ONEBIT_UNIT ${unit}
#define ONEBIT_SAMPLE_RATE ${sample_rate}

#ifdef __cplusplus
extern "C" {
#endif

void onebit_encode(const int16_t *samples, uint8_t *bits);

${packet}${declarations}
#ifdef __cplusplus
}
#endif

#endif
