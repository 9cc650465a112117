"""WAV and FLAC files, scaled to ±1."""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.libraries import parsing, require
from keras_onebit.files.readers.recording import Recording

_KIND = "sound file"
_UNKNOWN_SIZES = range(0x7FFF_0000, 2**32)  # Recorders that stream put these into the header.
_UNKNOWN_FRAMES = 2**62  # libsndfile reports more for a FLAC file that was written to a pipe.
_BLOCK = 2**16

#: The bytes to read in the place of those at some offsets.
_Patches = dict[int, bytes]


def read_sound(path: Path, length: int | None) -> list[Recording]:
    """List the file's channels, which are named by their index."""
    with parsing(path, _KIND):
        patches, flaw = _checked_sizes(path)
        with _open(path, patches) as sound:
            frames, count, rate = sound.frames, sound.channels, sound.samplerate
            if frames > _UNKNOWN_FRAMES:
                frames = sum(iter(lambda: len(sound.read(_BLOCK, "int16")), 0))
    if frames == 0:
        raise OneBitError(f"{path} is empty: it holds no samples.")
    if flaw:
        warn(f"{path} is {flaw}. Reading the {frames} samples that are there.")
    return [
        Recording(
            source=str(path),
            shape=(frames,),
            channel=str(index),
            sample_rate=float(rate),
            pieces=partial(_pieces, path, patches, index, frames),
        )
        for index in range(count)
    ]


def _checked_sizes(path: Path) -> tuple[_Patches, str]:
    """Compare a WAV header with its file. libsndfile silently takes the shorter of the two."""
    end = path.stat().st_size
    with path.open("rb") as file:
        first = file.read(12)
        tag = first[:4]
        if tag not in (b"RIFF", b"RIFX", b"RF64"):
            return {}, ""
        chunk = struct.Struct(">4sI" if tag == b"RIFX" else "<4sI")
        name, size = b"", 0
        while name != b"data":
            file.seek(size + size % 2, io.SEEK_CUR)
            if len(fields := file.read(8)) < 8:
                return {}, ""
            name, size = chunk.unpack(fields)
        start = file.tell()
        # RF64 keeps the sizes of the file and of its samples in a chunk of their own.
        places, field = ((20, 28), "<Q") if tag == b"RF64" else ((4, start - 4), chunk.format[::3])
        file.seek(places[1])
        (size,) = struct.unpack(field, file.read(struct.calcsize(field)))
        if start + size > end:
            is_streamed = tag != b"RF64" and size in _UNKNOWN_SIZES
            return {}, "" if is_streamed else "shorter than its header says"
        file.seek(start + size)
        after = file.read(_BLOCK)
    is_closed = chunk.unpack(first[:8])[1] == end - 8
    if size and (is_closed or (len(after) < _BLOCK and not any(after))):
        return {}, ""
    # Other chunks or tags may follow the samples, perhaps after a byte of padding.
    for following in (after[:8], after[1:9]):
        is_named = re.match(rb"[A-Za-z_][\w ]{3}", following) and len(following) == 8
        fits = is_named and chunk.unpack(following)[1] <= end - start - size
        if fits or len(following) < 8 or following.startswith((b"ID3", b"TAG", b"APET")):
            return {}, ""
    most = 256 ** struct.calcsize(field) - 1
    sizes = (struct.pack(field, min(value, most)) for value in (end - 8, end - start))
    flaw = "longer than its header says, as if the recorder never closed it"
    return dict(zip(places, sizes, strict=True)), flaw


class _PatchedFile(io.FileIO):
    patches: _Patches

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count = super().readinto(buffer) or 0
        for offset, data in self.patches.items():
            for at in range(max(offset, start), min(offset + len(data), start + count)):
                buffer[at - start : at - start + 1] = data[at - offset : at - offset + 1]
        return count


@contextmanager
def _open(path: Path, patches: _Patches) -> Iterator[Any]:
    soundfile = require("soundfile", "audio", "Sound files")

    class Stream(soundfile.SoundFile):  # type: ignore[name-defined]
        def seekable(self) -> bool:
            """Else every read ends in a seek, which fails at the end of a FLAC of no length."""
            return False

    with _PatchedFile(path) as file:
        file.patches = patches
        with Stream(file if patches else path) as sound:
            yield sound


def _pieces(
    path: Path, patches: _Patches, index: int, left: int, samples: int
) -> Iterator[np.ndarray]:
    with parsing(path, _KIND), _open(path, patches) as sound:
        while left:
            block = sound.read(min(left, max(1, samples // sound.channels)), always_2d=True)
            if not len(block):
                raise ValueError(f"the last {left} samples are missing")
            left -= len(block)
            yield block[:, index]
