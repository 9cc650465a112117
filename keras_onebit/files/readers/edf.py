"""EDF and BDF files, with or without the + of their annotations.

edfio would load a BDF file whole, so it is handed the header and a few records at a time.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.libraries import encoding_of, parsing, require
from keras_onebit.files.readers.recording import Recording

_KIND = "EDF or BDF file"
_PIECE_BYTES = 2**20


@dataclass(frozen=True)
class _File:
    """`sizes` are the bytes of each signal in a record, and `records` those that the file holds."""

    path: Path
    header: bytes
    sizes: list[int]
    records: int

    def parsed(self, first: int, count: int) -> Any:
        """The library's view of a file that has only `count` records from `first` on."""
        edfio = require("edfio", f"Reading {self.path}")
        with self.path.open("rb") as file:
            file.seek(len(self.header) + first * sum(self.sizes))
            data = file.read(count * sum(self.sizes))
        if len(data) < count * sum(self.sizes):
            raise OneBitError(f"{self.path} got shorter while it was read. Try again.")
        read = edfio.read_bdf if self.header[0] == 0xFF else edfio.read_edf
        header = self.header[:236] + b"%-8d" % count + self.header[244:]
        return read(header + data, header_encoding=encoding_of(header[256:]))


def read_edf(path: Path, length: int | None) -> list[Recording]:
    """List the signals, in physical units and each at its own rate."""
    require("edfio", f"Reading {path}")
    with parsing(path, _KIND):
        file = _surveyed(path)
        promised, duration = int(file.header[236:244]), float(file.header[244:252])
        if not duration > 0:
            raise OneBitError(f"{path} holds events and no samples: its records have no duration.")
        signals = file.parsed(0, 1).signals if file.records else ()
        channels = [
            Recording(
                source=str(path),
                shape=(signal.samples_per_data_record * file.records,),
                channel=signal.label.strip() or str(index),
                sample_rate=float(f"{signal.sampling_frequency:.12g}"),
                unit=signal.physical_dimension.strip(),
                pieces=partial(_pieces, file, index),
            )
            for index, signal in enumerate(signals)
            if signal.samples_per_data_record
        ]
        if not channels:
            raise OneBitError(f"{path} is empty: it holds no samples.")
        if file.header[195:197] == b"+D":
            _warn_of_breaks(file, duration, 0.5 / max(one.sampling_frequency for one in signals))
    if file.records < promised:
        warn(
            f"{path} is shorter than its header says. Reading {file.records} of {promised} records."
        )
    elif file.records > promised:
        warn(
            f"{path} holds {file.records} records where its header says {promised}, as if the "
            "recorder never closed it. Reading them all."
        )
    return channels


def _surveyed(path: Path) -> _File:
    with path.open("rb") as file:
        start = file.read(256).replace(b"\0", b" ")
        size, count = int(start[184:192]), int(start[252:])
        if not 256 < 256 * (count + 1) <= size <= path.stat().st_size:
            raise ValueError(f"it has no room for the header of {count} signals")
        header = bytearray(start + file.read(size - 256).replace(b"\0", b" "))
    # Some recorders write the duration and the limits with decimal commas.
    for numbers in (slice(244, 252), slice(256 + 104 * count, 256 + 136 * count)):
        header[numbers] = header[numbers].replace(b",", b".")
    width, fields = 3 if header[0] == 0xFF else 2, header[256 + 216 * count :]
    sizes = [width * int(fields[8 * at : 8 * at + 8]) for at in range(count)]
    return _File(path, bytes(header), sizes, (path.stat().st_size - size) // sum(sizes))


def _warn_of_breaks(file: _File, duration: float, tolerance: float) -> None:
    """Each record's annotations begin with its time. edfio takes a rounded one for a break."""
    labels = [file.header[256 + 16 * at :][1:15] for at in range(len(file.sizes))]
    if b"DF Annotations" not in labels:
        return
    start = len(file.header) + sum(file.sizes[: labels.index(b"DF Annotations")])
    times = np.empty(file.records)
    with file.path.open("rb") as raw:
        for record in range(file.records):
            raw.seek(start + record * sum(file.sizes))
            onset = re.match(rb"[-+]\d+\.?\d*", raw.read(32))
            times[record] = float(onset[0]) if onset else math.nan
    if (breaks := np.flatnonzero(np.abs(np.diff(times) - duration) > tolerance)).size:
        warn(
            f"{file.path} is discontinuous: it has {breaks.size} break(s), the first after "
            f"{(breaks[0] + 1) * duration:g} s. The samples are joined, with no gap between them."
        )


def _pieces(file: _File, index: int, _: int) -> Iterator[np.ndarray]:
    step = max(1, _PIECE_BYTES // sum(file.sizes))
    for first in range(0, file.records, step):
        with parsing(file.path, _KIND):
            signal = file.parsed(first, min(step, file.records - first)).signals[index]
            # Where a limit is no number, the library would give the stored values in silence.
            low, high = signal.physical_min, signal.physical_max
            is_scaled = signal.digital_min != signal.digital_max and low != high
        if not (is_scaled or first):
            warn(f"{file.path}: {signal.label} has equal limits, so its values are left unscaled.")
        yield signal.data if is_scaled else signal.digital
