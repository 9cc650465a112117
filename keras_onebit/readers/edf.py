"""EDF and BDF files, with or without the + of their annotations.

edfio would load a BDF file whole, so it is handed the header and a few records at a time.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.readers.interleaved import Interleaved
from keras_onebit.readers.libraries import encoding_of, parsing, require
from keras_onebit.readers.recording import Recording
from keras_onebit.readers.timeline import Timeline

_KIND = "EDF or BDF file"
_PIECE_BYTES = 2**16  # for each signal, since the header is parsed anew for each piece


@dataclass(frozen=True)
class _File:
    """`sizes` are the bytes of each signal in a record, and `records` those that the file holds."""

    path: Path
    header: bytes
    encoding: str
    sizes: list[int]
    record_bytes: int
    records: int

    def parsed(self, first: int, count: int) -> Any:
        """The library's view of a file that has only `count` records from `first` on."""
        edfio = require("edfio", f"Reading {self.path}")
        with self.path.open("rb") as file:
            file.seek(len(self.header) + first * self.record_bytes)
            data = file.read(count * self.record_bytes)
        if len(data) < count * self.record_bytes:
            raise OneBitError(f"{self.path} got shorter while it was read. Try again.")
        read = edfio.read_bdf if self.header[0] == 0xFF else edfio.read_edf
        header = self.header[:236] + b"%-8d" % count + self.header[244:]
        return read(header + data, header_encoding=self.encoding)


def read_edf(path: Path, length: int | None) -> list[Recording]:
    """List the signals, in physical units and each at its own rate."""
    require("edfio", f"Reading {path}")
    with parsing(path, _KIND):
        file = _surveyed(path)
        promised, duration = int(file.header[236:244]), float(file.header[244:252])
        if not duration > 0:
            raise OneBitError(f"{path} holds events and no samples: its records have no duration.")
        signals = file.parsed(0, 1).signals if file.records else ()
        if not any(signal.samples_per_data_record for signal in signals):
            raise OneBitError(f"{path} is empty: it holds no samples.")
        starts = _starts(file, duration, 0.5 / max(one.sampling_frequency for one in signals))
    if promised not in (file.records, -1):  # which stands for a number that is not known
        warn(
            f"{path} holds {file.records} records where its header says {promised}, as if it was "
            "cut short or never closed. Reading all that are there."
        )
    epoch, interleaved = _epoch(file.header), Interleaved(partial(_parse, file), len(signals))
    channels = []
    for index, signal in enumerate(signals):
        if each := signal.samples_per_data_record:
            rate = float(f"{signal.sampling_frequency:.12g}")
            rows = tuple(record * each for record in starts)
            timeline = Timeline(1 / rate, rows, tuple(starts.values()), epoch)
            channels.append(
                Recording(
                    source=str(path),
                    shape=(each * file.records,),
                    channel=signal.label.strip() or str(index),
                    sample_rate=rate,
                    timeline=None if timeline == Timeline(1 / rate) else timeline,
                    unit="" if _is_unscaled(signal) else signal.physical_dimension.strip(),
                    pieces=partial(interleaved.pieces, index),
                )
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
    records = (path.stat().st_size - size) // sum(sizes)
    return _File(path, bytes(header), encoding_of(bytes(header[256:])), sizes, sum(sizes), records)


def _epoch(header: bytes) -> str:
    """The start, unless it is invalid or was blanked in one of the two ways of EDF+."""
    fields = re.fullmatch(rb"(\d+)\.(\d+)\.(\d\d) *(\d+)\D(\d+)\D(\d+) *", header[168:184])
    if fields and header[168:176] != b"01.01.85" and not header[88:].startswith(b"Startdate X"):
        day, month, year, hour, minute, second = map(int, fields.groups())
        year += 1900 if year >= 85 else 2000
        with suppress(ValueError):
            return datetime(year, month, day, hour, minute, second).isoformat()
    return ""


def _starts(file: _File, duration: float, tolerance: float) -> dict[int, float]:
    """The time of the first record, and of each that follows a break.

    A record's annotations begin with its time. edfio takes a rounded one for a break.
    """
    starts, latest = {0: 0.0}, 0
    labels = [file.header[256 + 16 * at :][1:15] for at in range(len(file.sizes))]
    if b"DF Annotations" not in labels:
        return starts
    place = len(file.header) + sum(file.sizes[: labels.index(b"DF Annotations")])
    with file.path.open("rb") as raw:
        for record in range(file.records if file.header[195:197] == b"+D" else 1):
            raw.seek(place)
            place += file.record_bytes
            onset = re.match(rb"[-+]\d+\.?\d*", raw.read(32))
            expected = starts[latest] + (record - latest) * duration
            if onset and abs(float(onset[0]) - expected) > tolerance:
                starts[latest := record] = float(onset[0])
    return starts


def _is_unscaled(signal: Any) -> bool:
    """Equal limits give no scale. One that is no number is refused once the signal is read."""
    with suppress(ValueError):
        return (
            signal.physical_min == signal.physical_max or signal.digital_min == signal.digital_max
        )
    return False


def _parse(file: _File, wanted: Sequence[int]) -> Iterator[tuple[int, np.ndarray]]:
    step = max(1, _PIECE_BYTES * len(file.sizes) // file.record_bytes)
    with parsing(file.path, _KIND):
        for first in range(0, file.records, step):
            signals = file.parsed(first, min(step, file.records - first)).signals
            for index in wanted:
                signal = signals[index]
                # Where a limit is no number, `data` would give the stored values in silence.
                _ = signal.physical_range, signal.digital_range
                yield index, signal.digital if _is_unscaled(signal) else signal.data
