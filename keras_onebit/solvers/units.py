"""Whether a fitted prior is in the units that Φ, the thresholds and the noise give the signals."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from keras_onebit.solvers.priors import FittedPrior
from keras_onebit.solvers.problem_setup import Setup, in_frames

#: The sizes that are tried for the signals, relative to the prior's. The middle one is 1.
_RATIOS = 2.0 ** np.arange(-30, 31)
_FAR = 6.0  # a ratio that no choice of examples explains
_FAR_FOR_A_PICTURE = 20.0  # which may be dark
_NEGLIGIBLE = 0.01  # thresholds, over the measurements
_CONVINCING = 12.0  # a gain in log-likelihood
_FLIPS = 0.02
_ENOUGH_BITS = 2**15
_TRIED_RATIO, _TRIED_FRAMES = 8.0, 16
_TRIED_NOISE = 0.3  # its deviation, over the prior's
# Shares of contradicted bits from which other units are tried: a batch's, and a frame's excess.
_STRAINED, _OUTSTANDING = 0.02, 0.08

_NOISIER = (
    "The bits are far noisier than noise_variance allows beside the prior's examples. Fit the "
    "prior in the units that phi and the noise give the signals. If it is in those, leave out "
    "noise_variance, and the noise is estimated."
)


def scores(
    signs: np.ndarray, thresholds: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """The bits' log-likelihood for each frame and ratio, given what is believed of Φx."""
    some = np.s_[:, :: signs.size // _ENOUGH_BITS | 1]
    weights = signs / np.sqrt(variances)
    agreeing, opposing = (weights * means)[some], (weights * thresholds)[some]
    chances = (ndtr(agreeing - opposing / ratio) for ratio in _RATIOS)
    return np.stack([np.log(_FLIPS + (1 - 2 * _FLIPS) * c).sum(axis=1) for c in chances], axis=1)


def mismatch(
    setup: Setup,
    prior: FittedPrior,
    estimates: np.ndarray,
    contradicted: np.ndarray,
    frame_scores: np.ndarray,
) -> str | None:
    """What shows that the units differ, if anything in the answer does."""
    totals, is_near = frame_scores.sum(axis=0), np.abs(np.log(_RATIOS)) < np.log(_FAR)
    if totals.max() > totals[is_near].max() + _CONVINCING:
        return _statement(_RATIOS[totals.argmax()])
    # With patches the size is estimated, and the answer follows the bits away from the prior.
    ratio = _size(estimates) / np.hypot(_size(prior.centre), prior.deviation)
    if prior.in_patches and abs(np.log(ratio + 1e-300)) > np.log(_FAR_FOR_A_PICTURE):
        return _statement(ratio)
    measured = np.hypot(_size(setup.measure(prior.centre) * setup.lengths), prior.deviation)
    thresholds = _size(setup.offsets * setup.lengths) / measured
    # Tiny thresholds are harmless if the answer fits the bits, and no units would make them matter.
    suited = np.abs(np.log(_RATIOS / (thresholds + 1e-300))).argmin()
    may_matter = totals[suited] > totals[is_near].max() - _CONVINCING
    if thresholds < _NEGLIGIBLE and (may_matter or np.median(contradicted) >= _STRAINED):
        return (
            "The thresholds are far smaller than the prior's examples. Fit the prior in the units "
            "that phi and the thresholds give the signals, or leave out thresholds that do nothing."
        )
    return None


def mismatch_by_trial(
    setup: Setup,
    prior: FittedPrior,
    contradicted: np.ndarray,
    likelihoods: Callable[[Setup], np.ndarray],
) -> str | None:
    """VAMP blames noise and flipped bits for units that are less far off, or that only the known
    noise tells. So if it contradicts many bits, a few frames are solved again in other units.
    """
    if prior.in_patches:
        return None
    usual = np.median(contradicted)
    ratios = [1 / _TRIED_RATIO, _TRIED_RATIO]
    if not setup.thresholded:
        ratio = setup.usual_noise**0.5 / (_TRIED_NOISE * prior.deviation)
        ratios = [ratio] if 0 < ratio < 1 / _TRIED_RATIO else []

    def gains(index: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        some = setup.frames(index)
        as_given = likelihoods(some)
        for ratio in ratios:
            noise = None if some.noise is None else some.noise / ratio**2
            scaled = replace(some, offsets=some.offsets / ratio, noise=noise)
            yield ratio, likelihoods(scaled) - as_given

    count = len(contradicted)
    if ratios and usual >= _STRAINED:
        for ratio, gain in gains(np.arange(0, count, -(-count // _TRIED_FRAMES))):
            if gain.sum() > _CONVINCING and np.median(gain) > 0:
                return _statement(ratio) if setup.thresholded else _NOISIER
    worst = np.argsort(-contradicted)[:_TRIED_FRAMES]
    worst = worst[contradicted[worst] > usual + _OUTSTANDING]
    if setup.thresholded and len(worst):
        for ratio, gain in gains(worst):
            if (is_other := np.isin(np.arange(count), worst[gain > _CONVINCING])).any():
                return (
                    f"{in_frames(is_other)} the signal is far {_word(ratio)} than the prior's "
                    "examples. Leave those frames out, or fit the prior to examples of all sizes."
                )
    return None


def _word(ratio: float) -> str:
    return "larger" if ratio > 1 else "smaller"


def _statement(ratio: float) -> str:
    return (
        f"The bits say that the signals are far {_word(ratio)} than the prior's examples. Fit the "
        "prior in the units that phi and the thresholds give the signals."
    )


def _size(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values).mean()))
