"""WFDB records, the format of PhysioNet. Rare signal formats are left to the package wfdb."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.readers.interleaved import Interleaved, frames_at_a_time
from keras_onebit.readers.libraries import check_loadable, parsing, require
from keras_onebit.readers.recording import Recording
from keras_onebit.readers.timeline import Timeline
from keras_onebit.readers.units import power_of_ten
from keras_onebit.readers.wfdb_header import Header, Signal, read_header

_KIND = "WFDB record"
_GAP = "~"
_BITS = {16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12}  # of a sample, by format

#: A segment, its frames, and its index for each signal of the record, or None if it lacks that.
_Segment = tuple[Header, int, list[int | None]]
_Pieces = Iterator[tuple[int, np.ndarray]]


def read_record(path: Path, length: int | None) -> list[Recording]:
    """List the signals of the record whose header is `path`, each at its own rate."""
    with parsing(path, _KIND):
        header = read_header(path)
        parts = _parts(header)
        layout = next((part for part, _ in parts if part.signals), header)
        # A first segment of no length lists the signals, and the others hold some of them.
        by_name = bool(header.segments) and header.segments[0][1] == 0
        parts = [(part, frames or _frames(part)) for part, frames in parts[by_name:]]
        total = sum(frames for _, frames in parts)
        if not (layout.signals and total):
            raise OneBitError(f"{path} is empty: its header lists no samples.")
        for part, _ in parts:
            if not math.isclose(part.rate, header.rate, rel_tol=1e-4):
                raise OneBitError(
                    f"{path} has a sample rate of {header.rate:g} Hz, but its segment "
                    f"{part.path.name} has {part.rate:g} Hz.\nName the segments one by one."
                )
        indices = range(len(layout.signals))
        segments = [
            (part, frames, [_find(part, layout, index, by_name) for index in indices])
            for part, frames in parts
        ]
    # A signal takes its unit from the first segment that holds it.
    signals = [
        replace(signal, unit=next(_appearances(segments, index), signal).unit)
        for index, signal in enumerate(layout.signals)
    ]
    record = Interleaved(partial(_parse, path, signals, segments), len(signals))
    rates = [header.rate * signal.each if header.rate > 0 else None for signal in signals]
    return [
        Recording(
            source=str(path),
            shape=(total * signal.each,),
            channel=signal.name or str(index),
            sample_rate=rate,
            timeline=Timeline(1 / rate, epoch=header.epoch) if rate and header.epoch else None,
            unit=signal.unit,
            pieces=partial(record.pieces, index),
        )
        for index, (signal, rate) in enumerate(zip(signals, rates, strict=True))
    ]


def record_parts(path: Path) -> set[Path]:
    """The other files of the record whose header is `path`: segment headers and signal files."""
    with parsing(path, _KIND):
        parts = [part for part, _ in _parts(read_header(path))]
    files = {part.beside(signal.file) for part in parts for signal in part.signals}
    return (files | {part.path for part in parts}) - {path}


def _parts(header: Header) -> list[tuple[Header, int]]:
    """The segments with their stated lengths. A gap is `header`, which has no signals."""
    return [
        (header if name == _GAP else read_header(header.beside(f"{name}.hea"), header.rate), size)
        for name, size in header.segments
    ] or [(header, header.frames)]


def _find(part: Header, layout: Header, index: int, by_name: bool) -> int | None:
    """Where a segment holds the layout's signal. Signals of one name keep their order."""
    wanted = layout.signals[index]
    rank = [signal.name for signal in layout.signals[:index]].count(wanted.name)
    found = [at for at, signal in enumerate(part.signals) if signal.name == wanted.name][rank:]
    if not (found or by_name) and index < len(part.signals):
        found = [index]
    return found[0] if found and part.signals[found[0]].format else None  # Format 0 has no file.


def _frames(part: Header, index: int = 0) -> int:
    """The length that a signal's file has room for."""
    if not part.signals:
        return 0
    signal = part.signals[index]
    if signal.format not in _BITS:
        return _through_wfdb(part, index).size // signal.each
    size = part.beside(signal.file).stat().st_size - signal.offset
    return max(0, 8 * size // (_BITS[signal.format] * _width(part.signals, signal)))


def _width(signals: list[Signal], signal: Signal) -> int:
    """The samples that those of `signals` in the same file add to a frame."""
    return sum(other.each for other in signals if other.file == signal.file)


def _appearances(segments: list[_Segment], index: int) -> Iterator[Signal]:
    return (part.signals[at] for part, _, places in segments if (at := places[index]) is not None)


def _check_alike(path: Path, signal: Signal, other: Signal) -> None:
    """Refuse to join a signal to what a segment has in its place, if that is something else."""
    if signal.name != other.name and signal.name and other.name:
        difference = f"the name {other.name} too"
    elif power_of_ten(other.unit, signal.unit) is None:
        difference = f"in {other.unit} and {signal.unit}"
    elif other.each != signal.each:
        difference = "at several sample rates"
    else:
        return
    raise OneBitError(
        f"{path}: the segments give {signal.name} {difference}.\n"
        "Name the segments one by one, or choose another channel."
    )


def _parse(
    path: Path, signals: list[Signal], segments: list[_Segment], wanted: Sequence[int]
) -> _Pieces:
    for index in wanted:
        for other in _appearances(segments, index):
            _check_alike(path, signals[index], other)
    with parsing(path, _KIND):
        for part, frames, places in segments:
            indices, factors = {}, {}
            for index in wanted:
                if (at := places[index]) is None:
                    yield index, np.broadcast_to(np.nan, frames * signals[index].each)
                else:
                    power = power_of_ten(part.signals[at].unit, signals[index].unit)
                    indices[at], factors[at] = index, 10.0 ** (power or 0)
            for file in dict.fromkeys(part.signals[at].file for at in indices):
                within = [at for at in indices if part.signals[at].file == file]
                for at, values in _physical(part, within, frames):
                    yield indices[at], values * factors[at]


def _physical(part: Header, wanted: list[int], frames: int) -> _Pieces:
    """The pieces of signals that share a file."""
    signals, first = part.signals, part.signals[wanted[0]]
    if first.format not in _BITS or any(signals[at].skew for at in wanted):
        for at in wanted:
            yield at, _through_wfdb(part, at).reshape(frames, signals[at].each)
        return
    room = _frames(part, wanted[0])
    if room < frames:
        raise ValueError(f"the header promises {frames} frames; found {room}")
    # Format 212 may pad its last sample, and a checksum shows whether the stated length is meant.
    is_summed = frames == part.frames
    if room > frames + 1 and not (is_summed and any(one.checksum for one in signals)):
        raise OneBitError(
            f"{part.path} states {frames} frames, but {first.file} holds {room}.\n"
            "Correct the length in the header, or cut the file to it."
        )
    bits, width = _BITS[first.format], _width(signals, first)
    columns = {at: _width(signals[:at], first) + np.arange(signals[at].each) for at in wanted}
    step, totals = frames_at_a_time(width) // 2 * 2, dict.fromkeys(wanted, 0)
    with part.beside(first.file).open("rb") as file:
        file.seek(first.offset)
        for start in range(0, frames, step):
            count = min(step, frames - start)
            size = -(-count * width * bits // 8)
            table = _digital(file.read(size), first.format)[: count * width].reshape(count, width)
            for at in wanted:
                digital = table[:, columns[at]]
                totals[at] += int(digital.sum())
                values = (digital - signals[at].baseline) / signals[at].gain
                yield at, np.where(digital == -(2 ** (bits - 1)), np.nan, values)
    for at in wanted if is_summed else ():
        _check_sum(part, at, totals[at])


def _check_sum(part: Header, index: int, total: int) -> None:
    signal = part.signals[index]
    if signal.checksum and (total - signal.checksum) % 2**16:
        raise OneBitError(
            f"{part.path}: the samples of {signal.name or index} do not match the header's "
            f"checksum, so {signal.file} has changed or the header is wrong.\n"
            f"Copy the record again. If it is right as it is, put 0 for {signal.checksum}."
        )


def _digital(data: bytes, format: int) -> np.ndarray:
    bits = _BITS[format]
    size = 3 if format == 212 else bits // 8
    groups = np.frombuffer(data + bytes(-len(data) % size), np.uint8).reshape(-1, size)
    parts = groups.T.astype(np.int64)
    if format == 212:  # Two samples share their middle byte.
        words = np.stack([parts[0] | (parts[1] & 15) << 8, parts[2] | parts[1] >> 4 << 8], axis=1)
    else:
        words = 256 ** np.arange(size) @ (parts[::-1] if format == 61 else parts)
    half = 2 ** (bits - 1)
    return (words if format in (80, 160) else words ^ half).reshape(-1) - half


def _through_wfdb(part: Header, index: int) -> np.ndarray:
    signal = part.signals[index]
    wfdb = require("wfdb", f"A WFDB signal with skew or in format {signal.format}")
    check_loadable(part.path, part.frames * signal.each)
    part.beside(signal.file)
    # Absolute, because wfdb takes some relative names for the addresses of cloud storage.
    name = str(part.path.absolute().with_suffix(""))
    try:
        record = wfdb.rdrecord(name, channels=[index], smooth_frames=False, physical=False)
    except (wfdb.io.header.HeaderSyntaxError, KeyError) as error:  # its header or its format
        raise NotImplementedError(f"the package wfdb does not know {error}") from error
    if part.frames and not signal.skew:
        _check_sum(part, index, int(record.e_d_signal[0].sum()))
    return record.dac(expanded=True)[0]
