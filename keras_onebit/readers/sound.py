"""WAV and FLAC files, scaled to ±1."""

import io
import os
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import soundfile

from keras_onebit.errors import OneBitError, warn
from keras_onebit.readers.interleaved import Interleaved, frames_at_a_time
from keras_onebit.readers.libraries import parsing
from keras_onebit.readers.recording import Recording

_KIND = "sound file"
_UNKNOWN_SIZES = range(0x7FFF_0000, 2**32)  # Recorders that stream put these into the header.
_UNKNOWN_FRAMES = 2**62  # libsndfile reports more for a FLAC file that was written to a pipe.
_BLOCK = 2**16


class _Stream(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Else every read ends in a seek, which fails at the end of a FLAC of no length."""
        return False


class _Mended(io.FileIO):
    """A file that reads as if it had other bytes at some places."""

    def __init__(self, path: Path, changes: dict[int, int]) -> None:
        super().__init__(path)
        self._changes = changes

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        for place, byte in self._changes.items():
            if start <= place < start + count:
                memoryview(buffer)[place - start] = byte
        return count


def read_sound(path: Path, length: int | None) -> list[Recording]:
    """List the file's channels, which are named by their index."""
    with parsing(path, _KIND):
        changes = _wav_corrections(path)
    with _opened(path, changes) as sound:
        frames, count, rate = sound.frames, sound.channels, sound.samplerate
        if frames > _UNKNOWN_FRAMES:
            frames = sum(iter(lambda: len(sound.read(_BLOCK, "int16")), 0))
    if frames == 0:
        raise OneBitError(f"{path} is empty: it holds no samples.")
    file = Interleaved(partial(_parse, path, changes, frames), count)
    return [
        Recording(
            source=str(path),
            shape=(frames,),
            channel=str(index),
            sample_rate=float(rate),
            pieces=partial(file.pieces, index),
        )
        for index in range(count)
    ]


@contextmanager
def _opened(path: Path, changes: dict[int, int]) -> Iterator[_Stream]:
    with parsing(path, _KIND), _Mended(path, changes) as file:
        # Left to itself, libsndfile reads faster. Only on Windows does it need a name as text.
        name = path if os.name == "nt" else os.fsencode(path)
        with _Stream(file if changes else name) as sound:
            yield sound


def _parse(
    path: Path, changes: dict[int, int], left: int, wanted: Sequence[int]
) -> Iterator[tuple[int, np.ndarray]]:
    with _opened(path, changes) as sound:
        while left:
            block = sound.read(min(left, frames_at_a_time(sound.channels)), always_2d=True)
            if not len(block):
                raise ValueError(f"the last {left} samples are missing")
            left -= len(block)
            yield from zip(wanted, block.T[list(wanted)], strict=True)


def _wav_corrections(path: Path) -> dict[int, int]:
    """The bytes that a recorder would have changed in the header, had it closed the file.

    libsndfile stops in silence where the header says, even if hours of samples follow.
    """
    with path.open("rb") as file:
        first = file.read(36)
        if not re.match(rb"(?s)(RIFF|RIFX|RF64)....WAVE", first):
            return {}
        order = ">" if first[:4] == b"RIFX" else "<"
        file.seek(12)
        while (chunk := struct.unpack(f"{order}4sI", file.read(8)))[0] != b"data":
            file.seek(chunk[1] + chunk[1] % 2, io.SEEK_CUR)
        start, end = file.tell(), path.stat().st_size
        form, place = f"{order}I", start - 4
        total, size = struct.unpack_from(form, first, 4)[0], chunk[1]
        if first[12:16] == b"ds64":  # RF64 keeps the sizes of the file and of its samples there.
            form, place, (total, size) = "<Q", 28, struct.unpack_from("<QQ", first, 20)
        if start + size > end:
            if size not in _UNKNOWN_SIZES:
                warn(f"{path} is shorter than its header says. Reading all that is there.")
            return {}
        file.seek(start + size)
        if (size and total == end - 8) or _only_tags_follow(file, order, end - start - size):
            return {}
    if end - start >= 256 ** struct.calcsize(form):
        raise OneBitError(f"{path} is over a WAV file's limit of 4 GiB. Convert it to RF64.")
    warn(f"{path} is longer than its header says, as if it was never closed. Reading it all.")
    return dict(enumerate(struct.pack(form, end - start), place))


def _only_tags_follow(file: IO[bytes], order: str, room: int) -> bool:
    """Or other chunks, perhaps after a byte of padding, or a few zeros."""
    after = file.read(_BLOCK)
    for following in (after[:8], after[1:9]):
        if len(following) < 8 or following.startswith((b"ID3", b"TAG", b"APET")):
            return True
        name, size = struct.unpack(f"{order}4sI", following)
        if re.match(rb"[A-Za-z_][\w ]{3}", name) and size <= room:
            return True
    return room < _BLOCK and not any(after)
