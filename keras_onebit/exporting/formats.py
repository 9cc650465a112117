"""The table of formats, and the checks on a request that need no TensorFlow."""

import re
from dataclasses import dataclass

from keras_onebit.codec import converted
from keras_onebit.codec.stored import MODEL_FILE
from keras_onebit.errors import OneBitError
from keras_onebit.limits import one_of
from keras_onebit.settings import Settings

QUANTIZATIONS = ("float16", "int8")
#: Where a SavedModel keeps its manifest. TF Serving leaves `assets.extra` to its users.
MANIFEST_FILE = "assets.extra/keras_onebit.json"
#: The prefix of the C encoder's files and symbols.
DEFAULT_NAME = "onebit"


@dataclass(frozen=True)
class Format:
    """What a format holds, and what it asks of a model. The model's family gives its version."""

    files: tuple[str, ...] = ()
    has_decoder: bool = False
    keeps_options: bool = False  # whether layers and sparsity are still chosen when it decodes
    holds_rule: bool = True  # whether the files run the sensor's rule, and not this package
    is_numbered: bool = False
    can_quantize: bool = False
    fallback: str | None = None  # if it works in float32, a like format that does not
    takes_name: bool = False
    needs: str = ""  # what the sensor must be, and how to get one, if not every kind will do

    def file_names(self, prefix: str) -> list[str]:
        return [file.format(prefix) for file in self.files]


_BANK = "a bank of comparators. Train with --encoder bank"
_INTEGERS = "integers only. Train with --matrix int8, --matrix sign or --encoder tracker"
FORMATS = {
    "savedmodel": Format(has_decoder=True, is_numbered=True, fallback="codec"),
    "tflite": Format(
        ("encoder.tflite", "decoder.tflite"), has_decoder=True, can_quantize=True, fallback="codec"
    ),
    "codec": Format(
        (MODEL_FILE, converted.MANIFEST, *converted.GRAPHS),
        has_decoder=True,
        keeps_options=True,
        holds_rule=False,
    ),
    "micro": Format(("encoder.tflite", "encoder.c", "encoder.h"), fallback="sensing", needs=_BANK),
    "sensing": Format(("sensing.npz",), needs=_BANK),
    "c": Format(
        ("{}_encoder.h", "{}_encoder.c", "{}_vectors.h"),
        takes_name=True,
        needs=_INTEGERS,
    ),
}


def check_request(format: str, quantize: str | None, name: str) -> None:
    row = FORMATS[one_of("format", format, FORMATS)]
    if not (isinstance(name, str) and re.fullmatch("[A-Za-z](_?[A-Za-z0-9]){0,39}", name)):
        raise OneBitError(
            "name starts C symbols, so it must be a letter and then at most 39 letters or digits, "
            f"with single underscores between them, such as ecg_2; got {name!r}."
        )
    if name != DEFAULT_NAME and not row.takes_name:
        raise OneBitError(f"Only the c format takes a name. Leave it out for {format}.")
    if quantize is not None:
        one_of("quantize", quantize, QUANTIZATIONS)
        if not row.can_quantize:
            raise OneBitError(
                f"Only the tflite format can be quantized. Leave it out for {format}."
            )


def check_encoder_fits(format: str, settings: Settings) -> None:
    needs, fitting = FORMATS[format].needs, (*settings.family.exports, "tflite")
    if not needs or format in fitting:
        return
    if settings.complex_bits:
        raise OneBitError(
            f"This model's bits are complex, and the {format} format holds real comparators only. "
            "Use the format tflite."
        )
    raise OneBitError(
        f"This model has a {settings.encoder} encoder, and the {format} format holds "
        f"{needs}, or use the format {fitting[0]}."
    )
