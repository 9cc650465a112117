"""The table of formats, and the checks on a request that need no TensorFlow."""

import os
from dataclasses import dataclass
from pathlib import Path

from keras_onebit.errors import OneBitError
from keras_onebit.files.atomic import nearest_existing
from keras_onebit.limits import one_of

QUANTIZATIONS = ("float16", "int8")
#: Where a SavedModel keeps its manifest. TF Serving leaves `assets.extra` to its users.
MANIFEST_FILE = "assets.extra/keras_onebit.json"


@dataclass(frozen=True)
class Format:
    """`version` rises when a reader of the last one would no longer work."""

    version: int
    files: tuple[str, ...] = ()
    has_decoder: bool = False
    is_numbered: bool = False
    can_quantize: bool = False
    in_float32: bool = True


FORMATS = {
    "savedmodel": Format(1, has_decoder=True, is_numbered=True),
    "tflite": Format(1, ("encoder.tflite", "decoder.tflite"), has_decoder=True, can_quantize=True),
    "micro": Format(1, ("encoder.tflite", "encoder.c", "encoder.h")),
    "sensing": Format(1, ("sensing.npz",), in_float32=False),
}


def check_request(name: str, directory: Path, quantize: str | None) -> None:
    row = FORMATS[one_of("format", name, FORMATS)]
    if quantize is not None:
        one_of("quantize", quantize, QUANTIZATIONS)
        if not row.can_quantize:
            raise OneBitError(f"Only the tflite format can be quantized. Leave it out for {name}.")
    nearest = nearest_existing(directory)
    if not nearest.is_dir():
        raise OneBitError(f"{nearest} is not a folder. Export to a folder.")
    if (directory / "saved_model.pb").exists():
        raise OneBitError(f"{directory} is itself a SavedModel. Export to the folder above it.")
    refuse_taken([directory / file for file in row.files])


def refuse_taken(paths: list[Path]) -> None:
    for path in paths:
        if os.path.lexists(path):
            raise OneBitError(f"{path} exists. Remove the earlier export, or use another folder.")
