"""A polyphase resampler for signals that come in blocks.

SciPy's needs the whole signal, and its phases differ slightly in gain, which turns a large offset
into a tone.
"""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# Flat to 0.92 of the lower Nyquist frequency, and 80 dB down from 1.08 of it.
_ZERO_CROSSINGS = 32
_KAISER_BETA = 8.0
_PRODUCTS_AT_ONCE = 2**16


def resampled(blocks: Iterable[np.ndarray], ratio: Fraction, samples: int) -> Iterator[np.ndarray]:
    """Yield `samples` values in flat blocks: value k is the signal at the input's index k / ratio.

    Places are counted in whole numbers, so they never drift.
    """
    if ratio == 1:
        yield from blocks
        return
    up, down = ratio.as_integer_ratio()
    phases = _phases(up, down)
    width = phases.shape[1]
    step = max(1, _PRODUCTS_AT_ONCE // width)
    # `held` begins at index `start` of the extended signal, where the window around input i is
    # the one that begins at i.
    held, start, done = np.empty(0), 0, 0
    for block in _extended(blocks, width // 2):
        held = np.concatenate([held, block])
        stop = min(samples, -(-(start + len(held) - width + 1) * up // down))
        if stop <= done:
            continue
        windows = sliding_window_view(held, width)
        for first in range(done, stop, step):
            # NumPy 1 on Windows would count in 32 bits, which a long recording overflows.
            places = np.arange(first, min(first + step, stop), dtype=np.int64)
            index, phase = np.divmod(places * down, up)
            yield np.einsum("ij,ij->i", windows[index - start], phases[phase])
        needed = stop * down // up
        held, start, done = held[needed - start :].copy(), needed, stop


@lru_cache(maxsize=2)
def _phases(up: int, down: int) -> np.ndarray:
    """Row p holds the taps for a place p / up after an input sample, and sums to one."""
    stretch = max(1.0, down / up)
    half = int(_ZERO_CROSSINGS * stretch) + 1
    distance = (np.arange(-half, half + 1) - np.arange(up)[:, None] / up) / stretch
    inside = np.maximum(0, 1 - np.square(distance / _ZERO_CROSSINGS))
    taps = np.sinc(distance) * np.i0(_KAISER_BETA * np.sqrt(inside)) * (inside > 0)
    return taps / taps.sum(axis=1, keepdims=True)


def _extended(blocks: Iterable[np.ndarray], margin: int) -> Iterator[np.ndarray]:
    """Mirror the signal through both end points, which continues its level and its slope."""
    held, before = np.empty(0), margin
    for block in blocks:
        held = np.concatenate([held, block])
        if len(held) > margin:
            held, before = np.pad(held, (before, 0), "reflect", reflect_type="odd"), 0
            yield held[: -margin - 1]
            held = held[-margin - 1 :].copy()
    if len(held):
        yield np.pad(held, (before, margin), "reflect", reflect_type="odd")
