/* A one-bit encoder for TFLite Micro, written by keras-onebit. */
#ifndef ONEBIT_ENCODER_H
#define ONEBIT_ENCODER_H

#define ONEBIT_ENCODER_FORMAT_VERSION $format_version
/* Only a model with this fingerprint decodes the bits. */
#define ONEBIT_ENCODER_FINGERPRINT "$fingerprint"

/* In: float32 (1, LENGTH). Out: float32 (1, BITS), where a value above 0 is a set bit. */
#define ONEBIT_ENCODER_LENGTH $length
#define ONEBIT_ENCODER_BITS $bits
/* A packed frame, with the first bit as the highest of the first byte. */
#define ONEBIT_ENCODER_FRAME_BYTES $frame_bytes

#define ONEBIT_ENCODER_MODEL_BYTES $size
#define ONEBIT_ENCODER_ARENA_BYTES $arena

/* For a tflite::MicroMutableOpResolver<ONEBIT_ENCODER_OPERATORS>. */
#define ONEBIT_ENCODER_OPERATORS $count
#define ONEBIT_ENCODER_ADD_OPERATORS(resolver) \
  do { \
$additions
  } while (0)

#ifdef __cplusplus
extern "C" {
#endif

extern const unsigned char onebit_encoder_model[ONEBIT_ENCODER_MODEL_BYTES];

#ifdef __cplusplus
}
#endif

#endif
