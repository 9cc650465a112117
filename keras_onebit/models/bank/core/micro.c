/* The bytes of encoder.tflite, written by keras-onebit. */
#include "encoder.h"

/* The interpreter reads the weights in place. */
#if defined(__GNUC__)
__attribute__((aligned(16)))
#elif defined(__cplusplus)
alignas(16)
#else
_Alignas(16)
#endif
const unsigned char onebit_encoder_model[ONEBIT_ENCODER_MODEL_BYTES] = {
$lines
};
