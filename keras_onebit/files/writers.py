"""Decoded signals as `.npy`, `.csv` and `.wav` files, written block by block."""

import csv
import math
import re
import wave
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.bit_file import Header
from keras_onebit.files.readers.recording import regrouped
from keras_onebit.files.readers.text.cells import Kind, kind_of

_CSV_BLOCK = 2**16
_FULL_SCALE = 2**15
_QUIET = 2**-10
_WAV_LIMIT = 2**31 - 64  # Its header counts bytes, and bytes a second, in 32 bits.


def write_signal(path: Path, header: Header, blocks: Iterable[np.ndarray], name: str) -> None:
    """Write flat `blocks` in the format of `path`'s suffix. Messages call the file `name`."""
    _WRITERS[path.suffix.lower()](path, header, blocks, name)


def _write_npy(path: Path, header: Header, blocks: Iterable[np.ndarray], name: str) -> None:
    with path.open("wb") as file:
        description = {"descr": "<f4", "fortran_order": False, "shape": header.shape}
        np.lib.format.write_array_header_1_0(file, description)
        for block in blocks:
            file.write(block.astype("<f4").tobytes())


def _write_csv(path: Path, header: Header, blocks: Iterable[np.ndarray], name: str) -> None:
    """A recording is a named column, beside its times. A stack is one bare row for each frame."""
    is_recording = max(header.shape) == header.samples
    width = 1 if is_recording else math.prod(header.shape[1:])
    rate = header.sample_rate if is_recording else None
    row_format = ",".join(["%.15g"] * bool(rate) + ["%.9g"] * width) + "\n"
    with path.open("w", encoding="utf-8", newline="") as file:
        if is_recording:
            title = _title(header)
            # Spreadsheets in many locales split at semicolons.
            csv.writer(
                file,
                lineterminator="\n",
                quoting=csv.QUOTE_ALL if ";" in title else csv.QUOTE_MINIMAL,
            ).writerow(["time (s)", title] if rate else [title])
        done = 0
        for block in regrouped(blocks, width * max(1, _CSV_BLOCK // width)):
            rows = block.reshape(-1, width)
            if rate:
                rows = np.column_stack([(done + np.arange(len(rows))) / rate, rows])
            file.write(row_format * len(rows) % tuple(rows.reshape(-1).tolist()))
            done += len(rows)


def _title(header: Header) -> str:
    """The column's heading, such that no program takes it for a sample or a formula."""
    name = header.channel if kind_of(header.channel) is Kind.TEXT else f"channel {header.channel}"
    title = f"{name.strip()} ({header.unit})" if header.unit else name
    title = re.sub(r"[\x00-\x1f\x7f]", " ", title).strip()
    return re.sub(r"(?:^|(?<=;))\s*(?=[-=+@])", "'", title)


def _write_wav(path: Path, header: Header, blocks: Iterable[np.ndarray], name: str) -> None:
    """16-bit PCM, which every program plays."""
    rate = _wav_rate(header, name)
    clipped, peak = 0, 0.0
    with path.open("wb") as file, wave.open(file, "wb") as sound:
        sound.setparams((1, 2, rate, header.samples, "NONE", ""))
        for block in blocks:
            clipped += int(np.count_nonzero(np.abs(block) > 1))
            peak = max(peak, float(np.abs(block).max()))
            levels = np.rint(np.clip(block, -1, 1 - 1 / _FULL_SCALE) * _FULL_SCALE)
            sound.writeframesraw(levels.astype(np.int16).tobytes())
    if clipped:
        warn(
            f"{name}: {clipped} of {header.samples} samples were clipped to ±1 (peak {peak:.3g}). "
            "Write .npy or .csv to keep them."
        )
    elif 0 < peak < _QUIET:
        warn(f"{name}: a peak of {peak:.3g} is nearly silence in a WAV file. Write .npy or .csv.")


def _wav_rate(header: Header, name: str) -> int:
    if header.sample_rate is None:
        raise OneBitError(
            f"{name}: a WAV file needs a sample rate, and these bits have none. Write .npy or .csv."
        )
    rate = round(header.sample_rate)
    if not 1 <= rate <= _WAV_LIMIT or header.samples > _WAV_LIMIT:
        raise OneBitError(
            f"{name}: a WAV file cannot hold {header.samples} samples at "
            f"{header.sample_rate:g} Hz. Write .npy or .csv."
        )
    if rate != header.sample_rate:
        warn(f"A WAV file's rate is a whole number: {header.sample_rate:.9g} Hz becomes {rate} Hz.")
    return rate


_WRITERS = {".npy": _write_npy, ".csv": _write_csv, ".wav": _write_wav}
SUFFIXES = tuple(_WRITERS)
