"""WAV output, in the plainest type of sample that holds the signal."""

import io
import math
import struct
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import BinaryIO

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.files.header import GROWING, Header
from keras_onebit.readers.spool import Spool
from keras_onebit.readers.timeline import RATE_TOLERANCE

_TYPES: tuple[np.dtype, ...] = (np.dtype("<i2"), np.dtype("<f4"), np.dtype("<f8"))
_FULL_SCALE = 2**15
_MOST_BYTES = 2**32 - 64  # Its header counts bytes, and bytes a second, in 32 bits.
_MOST_ROUNDING = 2**-10  # of a channel's span
_ROWS_AT_ONCE = 2**14
_OTHER_FORMATS = "Write .npy or .csv."


def write_wav(
    file: BinaryIO,
    header: Header,
    blocks: Iterable[np.ndarray],
    name: str,
    most_rounding: np.ndarray | float = math.inf,
) -> None:
    """16-bit PCM, which every program plays, unless a channel would be off by more than it may.

    What a live recording will hold is not known in advance, so that keeps its blocks' floats.
    """
    rate, count = wav_rate(header, name), len(header.channels)
    if header.shape[0] == GROWING:
        dtype, blocks = type_of(blocks)
    else:
        spool = Spool()
        for block in blocks:
            spool.append(block)
        dtype, blocks = _plainest_type(_rows(spool, count), most_rounding), _rows(spool, count)
    size = 0
    file.write(_head(dtype, count, rate, size))
    for block in blocks:
        if (size := size + block.size * dtype.itemsize) > _MOST_BYTES:
            raise OneBitError(f"{name} is as long as a WAV file can be. {_OTHER_FORMATS}")
        file.write(_stored(block, dtype).tobytes())
        file.seek(0)
        file.write(_head(dtype, count, rate, size))
        file.seek(0, io.SEEK_END)
        file.flush()


def wav_rate(header: Header, name: str) -> int:
    """The rate that a WAV file gets, or the reason why there can be none."""
    if header.sample_rate is None:
        raise OneBitError(
            f"{name}: a WAV file needs a sample rate, and these bits have none. "
            "Give --sample-rate, or write .npy or .csv."
        )
    rate, count = round(header.sample_rate), len(header.channels)
    fits = max(8 * rate * count, 2 * header.samples) <= _MOST_BYTES and 8 * count < 2**16
    if not fits or not math.isclose(rate, header.sample_rate, rel_tol=RATE_TOLERANCE):
        raise OneBitError(
            f"{name}: a WAV file has a whole number of hertz and at most 4 GiB, so it cannot hold "
            f"{header.samples:,} samples at {header.sample_rate:.9g} Hz. {_OTHER_FORMATS}"
        )
    if header.timeline and not header.timeline.is_even(header.channel_samples):
        raise OneBitError(f"{name}: a WAV file cannot hold this recording's pauses. Write .csv.")
    return rate


def type_of(blocks: Iterable[np.ndarray]) -> tuple[np.dtype, Iterator[np.ndarray]]:
    """The blocks' type as a file has it, and the same blocks."""
    rest = iter(blocks)
    first = next(rest)
    return first.dtype.newbyteorder("<"), chain([first], rest)


def _rows(spool: Spool, channels: int) -> Iterator[np.ndarray]:
    step = channels * max(1, _ROWS_AT_ONCE // channels)
    return (spool.read(at, step).reshape(-1, channels) for at in range(0, spool.size, step))


def _plainest_type(blocks: Iterable[np.ndarray], most_rounding: np.ndarray | float) -> np.dtype:
    low = high = np.array(np.nan)
    errors = dict.fromkeys(_TYPES[:-1], np.array(0.0))
    for rows in blocks:
        low, high = np.fmin(low, np.fmin.reduce(rows)), np.fmax(high, np.fmax.reduce(rows))
        for dtype in errors:
            held = _stored(rows, dtype) / np.float64(_FULL_SCALE if dtype.kind == "i" else 1)
            off = np.where(np.isnan(held), 0, np.abs(held - rows))  # NaN, where a gap is lost
            errors[dtype] = np.maximum(errors[dtype], off.max(axis=0))
    allowed = np.fmin((high - low) * _MOST_ROUNDING, most_rounding)
    return next((dtype for dtype in errors if np.all(errors[dtype] <= allowed)), _TYPES[-1])


def _stored(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if dtype.kind == "i":
        values = np.rint(np.nan_to_num(values).clip(-1, 1 - 1 / _FULL_SCALE) * _FULL_SCALE)
    with np.errstate(over="ignore"):
        return values.astype(dtype)


def _head(dtype: np.dtype, channels: int, rate: int, size: int) -> bytes:
    """soundfile completes a header only on closing, and a live file must always be valid."""
    code, row = 1 if dtype.kind == "i" else 3, channels * dtype.itemsize
    layout = struct.pack("<IHHIIHH", 16, code, channels, rate, rate * row, row, 8 * dtype.itemsize)
    chunks = b"WAVEfmt " + layout + b"data" + struct.pack("<I", size)
    return b"RIFF" + struct.pack("<I", len(chunks) + size) + chunks
