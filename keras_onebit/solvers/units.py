"""Whether a fitted prior is in the units that Φ and the thresholds give the signals."""

import numpy as np
from scipy.special import ndtr

from keras_onebit.solvers.problem_setup import Setup

#: The sizes that are tried for the signals, relative to the prior's. The middle one is 1.
_RATIOS = 2.0 ** np.arange(-30, 31)
_FAR = 6.0  # a ratio that no choice of examples explains
_FAR_FOR_A_PICTURE = 20.0  # which may be dark
_NEGLIGIBLE = 0.01  # thresholds, over the measurements
_CONVINCING = 12.0  # a gain in log-likelihood
_FLIPS = 0.02
_ENOUGH_BITS = 2**15


def scores(
    signs: np.ndarray, thresholds: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """The bits' log-likelihood for each frame and ratio, given what is believed of Φx."""
    some = np.s_[:, :: signs.size // _ENOUGH_BITS | 1]
    weights = signs / np.sqrt(variances)
    agreeing, opposing = (weights * means)[some], (weights * thresholds)[some]
    chances = (ndtr(agreeing - opposing / ratio) for ratio in _RATIOS)
    return np.stack([np.log(_FLIPS + (1 - 2 * _FLIPS) * c).sum(axis=1) for c in chances], axis=1)


def mismatch(setup: Setup, estimates: np.ndarray, frame_scores: np.ndarray) -> str | None:
    """A sentence on what shows that the units differ, if anything does."""
    assert setup.prior
    moments = setup.prior.moments()
    assert moments
    centre, deviation = moments
    totals, is_near = frame_scores.sum(axis=0), np.abs(np.log(_RATIOS)) < np.log(_FAR)
    if totals.max() > totals[is_near].max() + _CONVINCING:
        return _statement(_RATIOS[totals.argmax()])
    # With patches the size is estimated, and the answer follows the bits away from the prior.
    ratio = _size(estimates) / np.hypot(_size(centre), deviation)
    if setup.prior.in_patches and abs(np.log(ratio + 1e-300)) > np.log(_FAR_FOR_A_PICTURE):
        return _statement(ratio)
    measured = np.hypot(_size(setup.measure(centre) * setup.lengths), deviation)
    if _size(setup.offsets * setup.lengths) < _NEGLIGIBLE * measured:
        return "The thresholds are far smaller than the prior's signals, and so do nothing."
    return None


def _statement(ratio: float) -> str:
    size = "larger" if ratio > 1 else "smaller"
    return f"The bits say that the signals are far {size} than the prior's examples."


def _size(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values).mean()))
