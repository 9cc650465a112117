"""WFDB records, the format of PhysioNet. Rare signal formats are left to the package wfdb."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.libraries import check_loadable, parsing, require
from keras_onebit.files.readers.recording import Recording
from keras_onebit.files.readers.units import prefix_factor
from keras_onebit.files.readers.wfdb_header import Header, Signal, read_header

_KIND = "WFDB record"
_GAP = "~"
_BITS = {16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12}  # of a sample, by format

#: A stretch of one signal: its segment, its index there or None if it is absent, and its frames.
_Stretch = tuple[Header, int | None, int]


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
        channels = []
        for index, signal in enumerate(layout.signals):
            stretches = [(part, _find(part, layout, index, by_name), size) for part, size in parts]
            units = (part.signals[at].unit for part, at, _ in stretches if at is not None)
            unit = next(units, signal.unit)
            channels.append(
                Recording(
                    source=str(path),
                    shape=(total * signal.each,),
                    channel=signal.name or str(index),
                    sample_rate=header.rate * signal.each if header.rate > 0 else None,
                    unit=unit,
                    pieces=partial(_pieces, path, signal, unit, stretches),
                )
            )
    return channels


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
        if part.signals[index].name and wanted.name:
            warn(f"{part.path}: {part.signals[index].name} is taken to continue {wanted.name}.")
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


def _pieces(
    path: Path, signal: Signal, unit: str, stretches: list[_Stretch], samples: int
) -> Iterator[np.ndarray]:
    units = {part.signals[at].unit for part, at, _ in stretches if at is not None}
    factors = {other: prefix_factor(other, unit) or 0 for other in units}
    mixed = f"{path}: the segments give {signal.name} in {' and '.join(sorted(units))}."
    remedy = "Name the segments one by one, or choose another channel."
    if not all(factors.values()):
        raise OneBitError(f"{mixed}\n{remedy}")
    if any(part.signals[at].each != signal.each for part, at, _ in stretches if at is not None):
        raise OneBitError(
            f"{path}: the segments give {signal.name} at several sample rates.\n{remedy}"
        )
    if set(factors.values()) - {1}:
        warn(f"{mixed} All are converted to {unit}.")
    with parsing(path, _KIND):
        for part, index, frames in stretches:
            left = frames * signal.each
            if index is None:
                yield from (np.full(min(samples, n), np.nan) for n in range(left, 0, -samples))
                continue
            for piece in _physical(part, index, frames, samples):
                left -= piece.size
                yield piece * factors[part.signals[index].unit]
            if left:
                promised = frames * signal.each
                raise ValueError(f"the header promises {promised} samples; found {promised - left}")


def _physical(part: Header, index: int, frames: int, samples: int) -> Iterator[np.ndarray]:
    signal = part.signals[index]
    if signal.format not in _BITS or signal.skew:
        yield _through_wfdb(part, index)
        return
    bits, width = _BITS[signal.format], _width(part.signals, signal)
    first, step = _width(part.signals[:index], signal), 2 * max(1, samples // (2 * width))
    total = 0
    with part.beside(signal.file).open("rb") as file:
        file.seek(signal.offset)
        for start in range(0, frames, step):
            count = min(step, frames - start)
            data = file.read(-(-count * width * bits // 8))
            count = min(count, 8 * len(data) // (width * bits))
            if not count:
                return
            table = _digital(data, signal.format)[: count * width].reshape(count, width)
            digital = table[:, first : first + signal.each]
            total += int(digital.sum())
            values = (digital.astype(np.float64) - signal.baseline) / signal.gain
            yield np.where(digital == -(2 ** (bits - 1)), np.nan, values)
    if signal.checksum and frames == part.frames:
        _check_sum(part, index, total)
    elif (room := _frames(part, index)) > frames + 1:  # Format 212 may pad its last sample.
        warn(
            f"{part.path} states {frames} frames, but {signal.file} holds {room}. Reading {frames}."
        )


def _check_sum(part: Header, index: int, total: int) -> None:
    signal = part.signals[index]
    if (total - signal.checksum) % 2**16:
        warn(
            f"{part.path}: the samples of {signal.name or index} do not match the header's "
            f"checksum. Either {signal.file} has changed, or the header's format, length or "
            "checksum is wrong."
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
    if signal.checksum and part.frames and not signal.skew:
        _check_sum(part, index, int(record.e_d_signal[0].sum()))
    return record.dac(expanded=True)[0]
