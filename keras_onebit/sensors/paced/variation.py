"""Training frames as the next recording might have them: other gains, signs, levels and hum."""

import numpy as np

from keras_onebit.sensors.counts import HIGHEST, Counts

_GAIN_DEVIATION = 0.6
_FAINT, _INVERTED, _SHIFTED, _HUMMING = 0.06, 0.3, 0.3, 0.08  # shares of the frames
_FARTHEST = 0.7  # of the counts' range
_MAINS = (50.0, 60.0)


def varied(
    frames: np.ndarray, counts: Counts, sample_rate: float | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """`frames` (count, n) changed, in the user's units, and the gain of each, (count, 1)."""
    column = len(frames), 1

    def some(share: float) -> np.ndarray:
        return rng.random(column) < share

    levels = frames.mean(axis=1, keepdims=True)
    waves = (frames - levels) * np.where(some(_INVERTED), -1, 1)
    if sample_rate and sample_rate > 2 * max(_MAINS):
        turns = rng.choice(_MAINS, column) / sample_rate * np.arange(frames.shape[1])
        size = some(_HUMMING) * rng.uniform(0, 0.4, column) * waves.std(axis=1, keepdims=True)
        waves += size * np.sin(2 * np.pi * (turns + rng.random(column)))
    gains = rng.lognormal(-0.1, _GAIN_DEVIATION, column) * np.where(some(_FAINT), 0.2, 1)
    levels += some(_SHIFTED) * rng.uniform(-1, 1, column) * (_FARTHEST * HIGHEST * counts.unit)
    return (levels + gains * waves).clip(*counts.full_scale()), gains
