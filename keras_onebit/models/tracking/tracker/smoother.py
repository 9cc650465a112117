"""The linear decoder of a tracker: each few samples from the comparisons around them."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_onebit.sensors.matrices import Regression

_RIDGE = 1e-5
_MOST_EXAMPLES = 2**14


#: A matrix, a bias, and the places where they give a block: (first sample, first comparison read).
_Filter = tuple[Any, Any, list[tuple[int, int]]]


@dataclass(frozen=True)
class Smoother:
    """A least-squares estimate of the frames from the thresholds and the signed steps.

    Bits, thresholds and steps are (batch, m), and frames (batch, n), in any units that stay the
    same between the fit and the calls. Blocks that lie alike among the comparisons share a filter.
    """

    length: int
    centre: float
    deviation: float
    filters: list[_Filter]

    @classmethod
    def fit(
        cls, bits: np.ndarray, thresholds: np.ndarray, steps: np.ndarray, frames: np.ndarray
    ) -> "Smoother":
        """The frames' ends have filters of their own, which need some hundreds of frames."""
        length = frames.shape[1]
        centre, deviation = float(frames.mean()), float(frames.std()) or 1.0
        features = _features(bits, thresholds, steps, centre, deviation)
        targets = (frames.T - centre) / deviation
        block, width, groups = _layout(length, bits.shape[1])
        filters = []
        for places in groups:
            some = places[:: 1 + len(places) * len(frames) // _MOST_EXAMPLES]
            x = np.hstack([features[at : at + width].reshape(2 * width, -1) for _, at in some])
            y = np.hstack([targets[first : first + block] for first, _ in some])
            matrix, bias = Regression.fit(x.T.astype(float), y.T, _RIDGE, 1e-12 * x.shape[1])
            filters.append((np.float32(matrix.T), np.float32(bias[:, None]), places))
        return cls(length, centre, deviation, filters)

    def __call__(self, bits: np.ndarray, thresholds: np.ndarray, steps: np.ndarray) -> np.ndarray:
        features = _features(bits, thresholds, steps, self.centre, self.deviation)
        features = features.reshape(-1, len(bits))
        frames = np.empty((self.length, len(bits)))
        for matrix, bias, places in self.filters:
            block, inputs = matrix.shape
            for first, at in places:
                frames[first : first + block] = matrix @ features[2 * at : 2 * at + inputs] + bias
        frames *= self.deviation
        frames += self.centre
        return frames.T


def _features(
    bits: np.ndarray, thresholds: np.ndarray, steps: np.ndarray, centre: float, deviation: float
) -> np.ndarray:
    """Float32 (m, 2, batch), so that a stretch of comparisons is one piece of memory."""
    features = np.empty((bits.shape[1], 2, len(bits)), np.float32)
    for at in range(0, len(features), 16):  # in pieces that stay in the cache
        piece = slice(at, at + 16)
        features[piece, 0] = (thresholds.T[piece] - centre) * (1 / deviation)
        features[piece, 1] = steps.T[piece] * ((bits.T[piece] > 0) * np.int8(2) - np.int8(1))
    return features


def _layout(length: int, bits: int) -> tuple[int, int, list[list[tuple[int, int]]]]:
    """The samples in a block, the comparisons that it reads, and the places that are alike."""
    rate = bits / length
    block = int(np.clip(16 / rate, 1, min(8, length)))
    width = min(round(block * rate + max(12, 10 * rate)), 96, bits)
    groups = defaultdict(list)
    for first in np.arange(0, length, block).clip(max=length - block).tolist():
        at = min(max(round((first + block / 2) * rate - width / 2), 0), bits - width)
        # The first comparisons search for the level, and mean something else than later ones.
        groups[round(8 * (first * rate - at)), min(at, 8)].append((first, at))
    return block, width, list(groups.values())
