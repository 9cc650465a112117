"""WAV and FLAC files, scaled to ±1. Only compressed sound needs the package soundfile."""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.libraries import parsing, require
from keras_onebit.files.readers.recording import Recording

_KIND = "sound file"
_UNKNOWN_SIZES = range(0x7FFF_0000, 2**32)  # Recorders that stream put these into the header.
_UNKNOWN_FRAMES = 2**62  # libsndfile reports more for a FLAC file that was written to a pipe.
_BLOCK = 2**16
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WIDTHS = {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}
_CUT = "shorter than its header says"
_UNCLOSED = "longer than its header says, as if the recorder never closed it"


@dataclass(frozen=True)
class _Wav:
    """The samples are `size` bytes from `start`. Each has `width` bytes, or 0 if compressed."""

    order: str
    is_float: bool
    channels: int
    rate: int
    width: int
    start: int
    size: int
    flaw: str


def read_sound(path: Path, length: int | None) -> list[Recording]:
    """List the file's channels, which are named by their index."""
    with parsing(path, _KIND):
        wav = _wav_header(path)
        if wav and wav.width:
            frames, count, rate = wav.size // (wav.width * wav.channels), wav.channels, wav.rate
            pieces = partial(_wav_pieces, path, wav)
        else:
            pieces = partial(_compressed_pieces, path, wav)
            with _open(path, wav) as sound:
                frames, count, rate = sound.frames, sound.channels, sound.samplerate
                if frames > _UNKNOWN_FRAMES:
                    frames = sum(iter(lambda: len(sound.read(_BLOCK, "int16")), 0))
    if frames == 0:
        raise OneBitError(f"{path} is empty: it holds no samples.")
    if wav and wav.flaw:
        warn(f"{path} is {wav.flaw}. Reading the {frames} samples that are there.")
    return [
        Recording(
            source=str(path),
            shape=(frames,),
            channel=str(index),
            sample_rate=float(rate) or None,
            pieces=partial(pieces, index, frames),
        )
        for index in range(count)
    ]


def _wav_header(path: Path) -> _Wav | None:
    """Read the chunks before the samples, or return None if this is no WAV file."""
    with path.open("rb") as file:
        first = file.read(12)
        if first[:4] not in (b"RIFF", b"RIFX", b"RF64") or first[8:] != b"WAVE":
            return None
        order = ">" if first[:4] == b"RIFX" else "<"
        chunks = {}
        while (fields := file.read(8))[:4] != b"data":
            if len(fields) < 8:
                raise ValueError("it ends before its samples begin")
            name, size = struct.unpack(f"{order}4sI", fields)
            chunks[name] = file.read(min(size, 40))
            file.seek(size + size % 2 - len(chunks[name]), io.SEEK_CUR)
        start, sizes = file.tell(), struct.unpack(f"{order}II", first[4:8] + fields[4:])
        if b"ds64" in chunks:  # RF64 keeps the sizes of the file and of its samples there.
            sizes = struct.unpack_from("<QQ", chunks[b"ds64"])
        size, flaw = _true_size(file, order, b"ds64" in chunks, *sizes)
    code, channels, rate, _, step, bits = struct.unpack_from(f"{order}HHIIHH", chunks[b"fmt "])
    if code == _EXTENSIBLE:
        (code,) = struct.unpack_from(f"{order}I", chunks[b"fmt "], 24)
    width = -(-bits // 8)
    is_plain = width in _WIDTHS.get(code, ()) and step == width * channels > 0
    return _Wav(order, code == _FLOAT, channels, rate, width * is_plain, start, size, flaw)


def _true_size(
    file: IO[bytes], order: str, is_rf64: bool, total: int, size: int
) -> tuple[int, str]:
    """The bytes of samples from here on, and how they differ from the `size` in the header."""
    start, end = file.tell(), file.seek(0, io.SEEK_END)
    if start + size > end:
        return end - start, "" if size in _UNKNOWN_SIZES and not is_rf64 else _CUT
    file.seek(start + size)
    after = file.read(_BLOCK)
    if size and (total == end - 8 or (len(after) < _BLOCK and not any(after))):
        return size, ""
    # Other chunks or tags may follow the samples, perhaps after a byte of padding.
    for following in (after[:8], after[1:9]):
        is_named = re.match(rb"[A-Za-z_][\w ]{3}", following) and len(following) == 8
        fits = is_named and struct.unpack(f"{order}I", following[4:])[0] <= end - start - size
        if fits or len(following) < 8 or following.startswith((b"ID3", b"TAG", b"APET")):
            return size, ""
    return end - start, _UNCLOSED


def _wav_pieces(path: Path, wav: _Wav, index: int, left: int, samples: int) -> Iterator[np.ndarray]:
    with parsing(path, _KIND), path.open("rb") as file:
        file.seek(wav.start)
        while count := min(left, max(1, samples // wav.channels)):
            data = file.read(size := count * wav.channels * wav.width)
            if len(data) < size:
                raise OneBitError(f"{path} got shorter while it was read. Try again.")
            left -= count
            yield _decoded(data, wav, index)


def _decoded(data: bytes, wav: _Wav, index: int) -> np.ndarray:
    if wav.width == 3:  # NumPy has no such type, so each sample gets a fourth byte below its own.
        wide = np.zeros((len(data) // (3 * wav.channels), 4), np.uint8)
        stored = np.frombuffer(data, np.uint8).reshape(-1, wav.channels, 3)[:, index]
        wide[:, 1:] = stored if wav.order == "<" else stored[:, ::-1]
        return wide.view("<i4")[:, 0] / 2**31
    kind = "f" if wav.is_float else "u" if wav.width == 1 else "i"
    values = np.frombuffer(data, f"{wav.order}{kind}{wav.width}")[index :: wav.channels]
    return values if wav.is_float else values / 2 ** (8 * wav.width - 1) - (kind == "u")


def _compressed_pieces(
    path: Path, wav: _Wav | None, index: int, left: int, samples: int
) -> Iterator[np.ndarray]:
    with parsing(path, _KIND), _open(path, wav) as sound:
        while left:
            block = sound.read(min(left, max(1, samples // sound.channels)), always_2d=True)
            if not len(block):
                raise ValueError(f"the last {left} samples are missing")
            left -= len(block)
            yield block[:, index]


def _open(path: Path, wav: _Wav | None) -> Any:
    soundfile = require("soundfile", f"Reading {path}, which is not a plain WAV file,")

    class Stream(soundfile.SoundFile):  # type: ignore[name-defined]
        def seekable(self) -> bool:
            """Else every read ends in a seek, which fails at the end of a FLAC of no length."""
            return False

    source: Path | io.BytesIO = path
    if wav and wav.flaw == _UNCLOSED:  # libsndfile would stop where the header says.
        source = io.BytesIO(path.read_bytes())
        struct.pack_into(f"{wav.order}I", source.getbuffer(), wav.start - 4, wav.size)
    try:
        return Stream(source)
    except soundfile.LibsndfileError as error:
        if wav and wav.channels:  # The header is whole, so it names a codec that libsndfile lacks.
            raise NotImplementedError(error.error_string) from error
        raise
