"""How strong signals are, judged from their bits. A level or a gain is a column (batch, 1)."""

import numpy as np
from scipy.special import log_ndtr

# The levels that are tried, in octaves from the typical threshold.
_OCTAVES = np.arange(-4, 6.1, 0.5)
_PLAUSIBLE = 1.0  # below the largest log-likelihood
# A signal that crosses no threshold is given a level near zero, and their ratio would overflow.
_FARTHEST = 1e4
_ENOUGH_BITS = 2**16


def from_thresholds(
    signs: np.ndarray, thresholds: np.ndarray, lengths: np.ndarray, highest: float = np.inf
) -> np.ndarray:
    """A low guess at the measurements' RMS: the weaker, the more often the thresholds decide.

    The thresholds are those of unit rows, which had these `lengths` before.
    """
    sizes = np.abs(thresholds)
    # A short row's threshold may be of any size, and must not decide the typical one.
    by_length = (sizes * lengths).mean(axis=1, keepdims=True) / lengths.mean()
    size = np.minimum(sizes.mean(axis=1, keepdims=True), 2 * by_length)
    size[size == 0] = size.max() or 1.0
    some = np.s_[:, :: signs.shape[1] // _ENOUGH_BITS | 1]  # an odd stride seldom meets a period
    signs, thresholds = signs[some], thresholds[some]
    scores = []
    for octave in _OCTAVES:
        above, below = (log_ndtr(side * thresholds / (size * 2**octave)) for side in (-1, 1))
        scores.append(np.where(signs > 0, above, below).sum(axis=1))
    # A solver grows out of a level that is too low, but stays at one that is too high.
    lowest = np.argmax(scores >= np.max(scores, axis=0) - _PLAUSIBLE, axis=0)
    return size * np.exp2(np.minimum(_OCTAVES[lowest], highest))[:, None]


def best_gain(signs: np.ndarray, thresholds: np.ndarray, measurements: np.ndarray) -> np.ndarray:
    """The factor, from 1/4 to 4, with which estimated `measurements` violate the bits least."""
    agreeing, opposing = signs * measurements, signs * thresholds
    powers = [np.square(part).mean(axis=1, keepdims=True) for part in (agreeing, opposing)]

    def violation(gain: np.ndarray) -> np.ndarray:
        total = np.maximum(opposing - gain * agreeing, 0).sum(axis=1, keepdims=True)
        # Relative to the margins' size, or the smallest gain would always win.
        return total / np.sqrt(gain**2 * powers[0] + powers[1] + 1e-300)

    gain = np.ones((len(signs), 1))
    for octaves in 0.5 ** np.arange(7):
        tried = np.stack([gain, gain * 2**octaves, gain / 2**octaves])
        gain = np.take_along_axis(tried, np.argmin([violation(g) for g in tried], 0)[None], 0)[0]
    return gain


def relative(thresholds: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The thresholds of signals that are scaled to unit level."""
    return np.clip(thresholds / level, -_FARTHEST, _FARTHEST)
