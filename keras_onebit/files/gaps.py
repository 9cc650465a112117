"""Makes a recording fit for an encoder: its gaps and markers are set aside, and bridged."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.files.stretches import NO_STRETCHES, Stretches
from keras_onebit.readers.markers import Extremes, marker_error
from keras_onebit.readers.recording import Recording

_BLOCK = 2**16


@dataclass(frozen=True)
class Bridged:
    """A `recording` with straight lines for its `stretches`, and the other samples' moments."""

    recording: Recording
    stretches: Stretches
    mean: float
    deviation: float


def bridged(recording: Recording, name: str, interpolate: bool) -> Bridged:
    """Read the recording once, or twice if it has markers. Messages call it `name`.

    With `interpolate`, the lines are to stay in the gaps, which are then not kept.
    """
    extremes, low, high = Extremes(), -math.inf, math.inf
    found = _scanned(recording, name, low, high, extremes)
    if extremes.has_markers():
        low, high = extremes.real_range()
        found = _scanned(recording, name, low, high, Extremes())
    kept = found.stretches
    if interpolate:
        if kept.missing == recording.size:
            raise OneBitError(f"{name}: every sample is missing (NaN).")
        kept = kept.without_gaps()
    if not len(found.stretches):
        return found
    pieces = partial(_pieces, recording, found.stretches, found.mean)
    return replace(found, recording=replace(recording, pieces=pieces), stretches=kept)


def refuse_for_packets(recording: Recording, name: str, stretches: Stretches) -> None:
    """If there are any of these `stretches`, since packets cannot carry them."""
    if not len(stretches):
        return
    place = _place(recording, int(stretches.starts[0]))
    if not np.isnan(stretches.values[0]):
        raise marker_error(name, place, stretches.values[0])
    raise OneBitError(
        f"{name} has a missing sample (NaN) at {place}, which this model's packets cannot carry.\n"
        "Write a bit file, or use --interpolate to bridge gaps with straight lines."
    )


def _scanned(
    recording: Recording, name: str, low: float, high: float, extremes: Extremes
) -> Bridged:
    """Set aside what is missing, or not from `low` to `high`."""
    parts, done, count = [NO_STRETCHES], 0, 0
    # Sums about the first sample, since those about 0 would lose a signal on a large offset.
    origin = total = squares = np.float64(0)
    for block in recording.blocks(_BLOCK):
        if (is_infinite := np.isinf(block)).any():
            at = int(is_infinite.argmax())
            raise OneBitError(
                f"{name} has an infinite sample at {_place(recording, done + at)}.\n"
                f"If that marks a missing sample, say --missing {block[at]}. Otherwise correct it."
            )
        is_real = (low <= block) & (block <= high)
        if (real := block[is_real]).size < block.size:
            parts.append(Stretches.of(block, ~is_real, done))
        if real.size:
            extremes.add(real)
            origin = origin if count else real[0]
            with np.errstate(over="ignore", invalid="ignore"):
                centred = real - origin
                total += np.sum(centred)
                squares += np.sum(centred**2)
        done, count = done + block.size, count + real.size
    with np.errstate(over="ignore", invalid="ignore"):
        mean = total / max(count, 1)
        deviation = np.sqrt(np.abs(squares / max(count, 1) - mean**2))
    return Bridged(recording, Stretches.joined(parts), float(origin + mean), float(deviation))


def _place(recording: Recording, index: int) -> str:
    if len(recording.shape) > 1:
        return f"index {tuple(map(int, np.unravel_index(index, recording.shape)))}"
    if recording.sample_rate:
        return f"index {index} ({index / recording.sample_rate:.6g} s from the start)"
    return f"index {index}"


def _pieces(
    recording: Recording, stretches: Stretches, mean: float, samples: int
) -> Iterator[np.ndarray]:
    length = math.prod(recording.shape[1:])
    size = max(1, samples // length) * length

    def holed() -> Iterator[np.ndarray]:
        for number, block in enumerate(recording.blocks(size)):
            block[stretches.covers(number * size + np.arange(block.size))] = np.nan
            yield block

    if len(recording.shape) > 1:
        return (_bridged_frames(block.reshape(-1, length), mean) for block in holed())
    return _bridged(holed(), size, mean)


def _bridged(blocks: Iterator[np.ndarray], samples: int, mean: float) -> Iterator[np.ndarray]:
    """Interpolate across blocks. Of an open gap only the start is kept, however long it is."""
    places, values = np.empty(0), np.empty(0)
    start = done = 0

    def up_to(stop: int) -> Iterator[np.ndarray]:
        for first in range(done, stop, samples):
            yield np.interp(np.arange(first, min(first + samples, stop)), places, values)

    for block in blocks:
        known = np.flatnonzero(~np.isnan(block))
        if known.size:
            places = np.concatenate([places[-1:], start + known])
            values = np.concatenate([values[-1:], block[known]])
            yield from up_to(int(places[-1]) + 1)
            done = int(places[-1]) + 1
        start += block.size
    if not places.size:
        places, values = np.zeros(1), np.full(1, mean)
    yield from up_to(start)


def _bridged_frames(frames: np.ndarray, mean: float) -> np.ndarray:
    """Interpolate inside each frame, since the frames of a stack need not follow each other."""
    for row in np.flatnonzero(np.isnan(frames).any(axis=1)):
        known = np.flatnonzero(~np.isnan(frames[row]))
        places = np.arange(frames.shape[1])
        frames[row] = np.interp(places, known, frames[row, known]) if known.size else mean
    return frames
