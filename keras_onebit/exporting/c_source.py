"""The Micro encoder as C. Its names are fixed, and no text of the user's goes into it."""

from collections.abc import Sequence
from typing import Any

_BYTES_A_LINE = 16

_HEADER = """\
/* A one-bit encoder for TFLite Micro, written by keras-onebit. */
#ifndef ONEBIT_ENCODER_H
#define ONEBIT_ENCODER_H

#define ONEBIT_ENCODER_FORMAT_VERSION {format_version:d}
/* Only a model with this fingerprint decodes the bits. */
#define ONEBIT_ENCODER_FINGERPRINT "{fingerprint}"

/* In: float32 (1, LENGTH). Out: float32 (1, BITS), where a value above 0 is a set bit. */
#define ONEBIT_ENCODER_LENGTH {length:d}
#define ONEBIT_ENCODER_BITS {bits:d}
/* A packed frame, with the first bit as the highest of the first byte. */
#define ONEBIT_ENCODER_FRAME_BYTES {frame_bytes:d}

#define ONEBIT_ENCODER_MODEL_BYTES {size:d}
#define ONEBIT_ENCODER_ARENA_BYTES {arena:d}

/* For a tflite::MicroMutableOpResolver<ONEBIT_ENCODER_OPERATORS>. */
#define ONEBIT_ENCODER_OPERATORS {count:d}
#define ONEBIT_ENCODER_ADD_OPERATORS(resolver) \\
  do {{ \\
{additions}
  }} while (0)

#ifdef __cplusplus
extern "C" {{
#endif

extern const unsigned char onebit_encoder_model[ONEBIT_ENCODER_MODEL_BYTES];

#ifdef __cplusplus
}}
#endif

#endif
"""

_ARRAY = """\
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
const unsigned char onebit_encoder_model[ONEBIT_ENCODER_MODEL_BYTES] = {{
{lines}
}};
"""


def header(manifest: dict[str, Any], size: int, arena: int, operators: Sequence[str]) -> str:
    """`encoder.h`. `operators` are named as in the schema, such as FULLY_CONNECTED."""
    additions = [f"    (resolver).Add{name.title().replace('_', '')}(); \\" for name in operators]
    return _HEADER.format(
        **{name: manifest[name] for name in ("format_version", "fingerprint", "length", "bits")},
        frame_bytes=-(-manifest["bits"] // 8),
        size=size,
        arena=arena,
        count=len(operators),
        additions="\n".join(additions),
    )


def array(content: bytes) -> str:
    """`encoder.c`."""
    rows = (content[i : i + _BYTES_A_LINE] for i in range(0, len(content), _BYTES_A_LINE))
    lines = (f"  0x{row.hex(',').replace(',', ', 0x')}," for row in rows)
    return _ARRAY.format(lines="\n".join(lines))
