"""Decoded signals as `.npy`, `.csv` and `.wav` files, written block by block."""

import csv
import io
import math
import re
import wave
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.header import Channel, Header
from keras_onebit.files.picture_writers import PICTURE_WRITERS
from keras_onebit.files.readers.recording import regrouped
from keras_onebit.files.readers.text.cells import Kind, kind_of

#: The first axis of a live recording. Its file is flushed and valid after every block.
GROWING = 0
_CSV_BLOCK = 2**16
_FULL_SCALE = 2**15
_QUIET = 2**-10
_WAV_LIMIT = 2**31 - 64  # Its header counts bytes, and bytes a second, in 32 bits.

Blocks = Iterable[np.ndarray]


def write_signal(path: Path, header: Header, blocks: Blocks, name: str) -> None:
    """Write flat `blocks` in the format of `path`'s suffix. Messages call the file `name`.

    The blocks are all float32 or all float64, and `.npy` and `.csv` keep that precision.
    Those of an `.npy` may also be complex. A picture's are whole rows, in the type of its depth.
    """
    with path.open("wb") as file:
        WRITERS[path.suffix.lower()](file, header, blocks, name)


def _write_npy(file: BinaryIO, header: Header, blocks: Blocks, name: str) -> None:
    def describe(shape: tuple[int, ...]) -> None:
        # NumPy leaves room in the header for the first axis to grow.
        file.seek(0)
        description = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, description)
        file.seek(0, io.SEEK_END)

    dtype, blocks = _type_of(blocks)
    done = 0
    describe(header.shape)
    for block in blocks:
        file.write(block.astype(dtype).tobytes())
        done += block.size
        if header.shape[0] == GROWING:
            describe((done // len(header.channels), *header.shape[1:]))
            file.flush()


def _write_csv(file: BinaryIO, header: Header, blocks: Blocks, name: str) -> None:
    """A recording has a named column for each channel. A stack is one bare row for each frame."""
    count = len(header.channels)
    is_recording = len(header.shape) == 2 if count > 1 else max(header.shape) == header.samples
    is_recording &= header.depth is None
    width = count if is_recording else math.prod(header.shape[1:])
    rate = header.sample_rate if is_recording else None
    dtype, blocks = _type_of(blocks)
    row_format = ",".join(["%.17g" if dtype == np.float64 else "%.9g"] * width)
    if rate:
        row_format = f"%.15g,{row_format}"
    if is_recording:
        titles, line = list(map(_title, header.channels)), io.StringIO()
        if rate:
            titles.insert(0, "time (s)")
        # Spreadsheets in many locales split at semicolons.
        quoting = csv.QUOTE_ALL if ";" in "".join(titles) else csv.QUOTE_MINIMAL
        csv.writer(line, lineterminator="\n", quoting=quoting).writerow(titles)  # type: ignore[arg-type]
        file.write(line.getvalue().encode())
    done, size = 0, width * max(1, _CSV_BLOCK // width)
    # A live block must not wait for the next one.
    for group in ([block] for block in blocks) if header.shape[0] == GROWING else [blocks]:
        for block in regrouped(group, size):
            rows = block.reshape(-1, width)
            if rate:
                rows = np.column_stack([(done + np.arange(len(rows), dtype=float)) / rate, rows])
            file.write((f"{row_format}\n" * len(rows) % tuple(rows.reshape(-1).tolist())).encode())
            done += len(rows)
        file.flush()


def _type_of(blocks: Blocks) -> tuple[np.dtype, Iterator[np.ndarray]]:
    """The blocks' type as a file has it, and the same blocks."""
    rest = iter(blocks)
    first = next(rest)
    return first.dtype.newbyteorder("<"), chain([first], rest)


def _title(channel: Channel) -> str:
    """The column's heading, such that no program takes it for a sample or a formula."""
    name = channel.name if kind_of(channel.name) is Kind.TEXT else f"channel {channel.name}"
    title = f"{name.strip()} ({channel.unit})" if channel.unit else name
    title = re.sub(r"[\x00-\x1f\x7f]", " ", title).strip()
    return re.sub(r"(?:^|(?<=;))\s*(?=[-=+@])", "'", title)


def _write_wav(file: BinaryIO, header: Header, blocks: Blocks, name: str) -> None:
    """16-bit PCM, which every program plays."""
    rate = wav_rate(header, name)
    done, clipped, missing, peak = 0, 0, 0, 0.0
    with wave.open(file, "wb") as sound:
        sound.setparams((len(header.channels), 2, rate, header.channel_samples, "NONE", ""))
        for block in blocks:
            if (done := done + block.size) > _WAV_LIMIT:
                raise OneBitError(f"{name} is as long as a WAV file can be. Write .npy or .csv.")
            missing += int(np.isnan(block).sum())
            block = np.nan_to_num(block)
            clipped += int(np.count_nonzero(np.abs(block) > 1))
            peak = max(peak, float(np.abs(block).max()))
            levels = np.rint(np.clip(block, -1, 1 - 1 / _FULL_SCALE) * _FULL_SCALE)
            sound.writeframes(levels.astype(np.int16).tobytes())
            file.flush()
    if missing:
        warn(f"{name}: {missing} missing samples are silence. Write .npy or .csv to get NaN.")
    if clipped:
        warn(
            f"{name}: {clipped} of {done} samples were clipped to ±1 (peak {peak:.3g}). "
            "Write .npy or .csv to keep them."
        )
    elif 0 < peak < _QUIET:
        warn(f"{name}: a peak of {peak:.3g} is nearly silence in a WAV file. Write .npy or .csv.")


def wav_rate(header: Header, name: str) -> int:
    """The rate that a WAV file gets, or the reason why there can be none."""
    if header.sample_rate is None:
        raise OneBitError(
            f"{name}: a WAV file needs a sample rate, and these bits have none. "
            "Give --sample-rate, or write .npy or .csv."
        )
    rate = round(header.sample_rate)
    if not 1 <= rate * len(header.channels) <= _WAV_LIMIT or header.samples > _WAV_LIMIT:
        raise OneBitError(
            f"{name}: a WAV file cannot hold {header.samples} samples at "
            f"{header.sample_rate:g} Hz. Write .npy or .csv."
        )
    if rate != header.sample_rate:
        warn(f"A WAV file's rate is a whole number: {header.sample_rate:.9g} Hz becomes {rate} Hz.")
    return rate


WRITERS = {".npy": _write_npy, ".csv": _write_csv, ".wav": _write_wav} | PICTURE_WRITERS
SUFFIXES = tuple(WRITERS)
