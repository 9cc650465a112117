"""A recording's samples without gaps: missing ones are refused or interpolated."""

import math
from collections.abc import Iterator

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.recording import Recording, regrouped


def complete_blocks(recording: Recording, samples: int, interpolate: bool) -> Iterator[np.ndarray]:
    """Like `Recording.blocks`, with finite values only. For a stack, ask for whole frames."""
    blocks = _checked(recording, samples, interpolate)
    if not interpolate:
        return blocks
    if len(recording.shape) > 1:
        return _bridged_frames(recording, blocks)
    return regrouped(_bridged(recording, blocks, samples), samples)


def _checked(recording: Recording, samples: int, allow_missing: bool) -> Iterator[np.ndarray]:
    start = missing = 0
    for block in recording.blocks(samples):
        refused = np.isinf(block) if allow_missing else ~np.isfinite(block)
        if refused.any():
            at = int(refused.argmax())
            raise _refusal(recording, start + at, block[at])
        missing += int(np.isnan(block).sum())
        start += block.size
        yield block
    if 0 < missing < recording.size:
        warn(f"{recording.source}: interpolated {missing} missing sample(s).")


def _refusal(recording: Recording, index: int, value: float) -> OneBitError:
    place = f"index {index}"
    if len(recording.shape) > 1:
        place = f"index {tuple(map(int, np.unravel_index(index, recording.shape)))}"
    elif recording.sample_rate:
        place += f" ({index / recording.sample_rate:.6g} s)"
    if math.isinf(value):
        return OneBitError(
            f"{recording.source} has an infinite sample at {place}.\n"
            "Replace it with a number, or with NaN and use --interpolate."
        )
    return OneBitError(
        f"{recording.source} has a missing sample (NaN) at {place}.\n"
        "Use --interpolate to bridge gaps with straight lines."
    )


def _bridged(
    recording: Recording, blocks: Iterator[np.ndarray], samples: int
) -> Iterator[np.ndarray]:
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
        raise OneBitError(f"{recording.source}: every sample is missing (NaN).")
    yield from up_to(start)


def _bridged_frames(recording: Recording, blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Interpolate inside each frame, since the frames of a stack need not follow each other."""
    length, first = math.prod(recording.shape[1:]), 0
    for block in blocks:
        frames = block.reshape(-1, length)
        for row in np.flatnonzero(np.isnan(frames).any(axis=1)):
            known = np.flatnonzero(~np.isnan(frames[row]))
            if not known.size:
                raise OneBitError(
                    f"{recording.source}: every sample of frame {first + row} is missing (NaN). "
                    "Remove that frame."
                )
            frames[row] = np.interp(np.arange(length), known, frames[row, known])
        first += len(frames)
        yield block
