"""WAV and FLAC files, scaled to ±1."""

import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.libraries import parsing, require
from keras_onebit.files.readers.recording import Recording

_KIND = "sound file"
_UNKNOWN_SIZE = 0x7FFF_0000  # Recorders that stream put this or more into the header.


def read_sound(path: Path, length: int | None) -> list[Recording]:
    """List the file's channels, which are named by their index."""
    with parsing(path, _KIND), _open(path) as sound:
        frames, count, rate = sound.frames, sound.channels, sound.samplerate
    if frames == 0:
        raise OneBitError(f"{path} is empty: it holds no samples.")
    if _is_cut(path):
        warn(
            f"{path} is shorter than its header says. Reading the {frames} samples that are there."
        )
    return [
        Recording(
            source=str(path),
            shape=(frames,),
            channel=str(index),
            sample_rate=float(rate),
            pieces=partial(_pieces, path, index),
        )
        for index in range(count)
    ]


def _open(path: Path) -> Any:
    return require("soundfile", "audio", "Sound files").SoundFile(path)


def _is_cut(path: Path) -> bool:
    """libsndfile reads a WAV file that was cut short without a word."""
    with path.open("rb") as file:
        tag, size = struct.unpack("<4sI", file.read(8))
    return tag == b"RIFF" and path.stat().st_size < size < _UNKNOWN_SIZE


def _pieces(path: Path, index: int, samples: int) -> Iterator[np.ndarray]:
    with parsing(path, _KIND), _open(path) as sound:
        left = sound.frames
        while left:
            block = sound.read(min(left, max(1, samples // sound.channels)), always_2d=True)
            if not len(block):
                raise ValueError(f"the last {left} samples are missing")
            left -= len(block)
            yield block[:, index]
