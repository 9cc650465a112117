"""The table of formats, and the checks on a request that need no TensorFlow."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from keras_onebit.errors import OneBitError
from keras_onebit.files.atomic import nearest_existing
from keras_onebit.limits import one_of
from keras_onebit.settings import Settings

QUANTIZATIONS = ("float16", "int8")
#: Where a SavedModel keeps its manifest. TF Serving leaves `assets.extra` to its users.
MANIFEST_FILE = "assets.extra/keras_onebit.json"
#: The prefix of the C encoder's files and symbols.
DEFAULT_NAME = "onebit"


@dataclass(frozen=True)
class Format:
    """`version` rises when a reader of the last one would no longer work."""

    version: int
    files: tuple[str, ...] = ()
    has_decoder: bool = False
    is_numbered: bool = False
    can_quantize: bool = False
    in_float32: bool = True
    needs_matrix: bool = False
    in_integers: bool = False


FORMATS = {
    "savedmodel": Format(1, has_decoder=True, is_numbered=True),
    "tflite": Format(1, ("encoder.tflite", "decoder.tflite"), has_decoder=True, can_quantize=True),
    "micro": Format(1, ("encoder.tflite", "encoder.c", "encoder.h"), needs_matrix=True),
    "sensing": Format(1, ("sensing.npz",), in_float32=False, needs_matrix=True),
    "c": Format(
        1, ("{}_encoder.h", "{}_encoder.c", "{}_vectors.h"), in_float32=False, in_integers=True
    ),
}


def check_request(format: str, directory: Path, quantize: str | None, name: str) -> None:
    row = FORMATS[one_of("format", format, FORMATS)]
    if not (isinstance(name, str) and re.fullmatch("[A-Za-z](_?[A-Za-z0-9]){0,39}", name)):
        raise OneBitError(
            "name starts C symbols, so it must be a letter and then at most 39 letters or digits, "
            f"with single underscores between them, such as ecg_2; got {name!r}."
        )
    if name != DEFAULT_NAME and not row.in_integers:
        raise OneBitError(f"Only the c format takes a name. Leave it out for {format}.")
    if quantize is not None:
        one_of("quantize", quantize, QUANTIZATIONS)
        if not row.can_quantize:
            raise OneBitError(
                f"Only the tflite format can be quantized. Leave it out for {format}."
            )
    nearest = nearest_existing(directory)
    if not nearest.is_dir():
        raise OneBitError(f"{nearest} is not a folder. Export to a folder.")
    if (directory / "saved_model.pb").exists():
        raise OneBitError(f"{directory} is itself a SavedModel. Export to the folder above it.")
    refuse_taken([directory / file.format(name) for file in row.files])


def check_encoder_fits(format: str, settings: Settings) -> None:
    row = FORMATS[format]
    if row.needs_matrix and settings.is_local:
        raise OneBitError(
            f"The {format} format holds a bank of comparators, and this model has a "
            f"{settings.encoder}. Use the format c."
        )
    if row.in_integers and not settings.is_local and settings.matrix == "float":
        raise OneBitError(
            f"The {format} format has integers only, and this model's matrix is float. Train with "
            "--matrix int8, --matrix sign or --encoder tracker, or use the format micro."
        )


def refuse_taken(paths: list[Path]) -> None:
    for path in paths:
        if os.path.lexists(path):
            raise OneBitError(f"{path} exists. Remove the earlier export, or use another folder.")
