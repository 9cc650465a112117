"""What VAMP finds for each frame, and the warning that an answer needs, if any."""

from typing import NamedTuple

import numpy as np

from keras_onebit.errors import warn
from keras_onebit.solvers import diagnostics, units
from keras_onebit.solvers.operators import Product
from keras_onebit.solvers.problem_setup import Setup

_SIGNIFICANT = 3.0  # standard deviations of `evidence`
# What each frame of shuffled bits gains by the quantities that are estimated from it.
_OVERFIT, _OVERFIT_IF_FITTED = 2.3, 1.0
_BY_CHANCE = 0.01  # bounds how often a column stands out in a frame of shuffled bits
_ENOUGH_BITS = 1000  # to expect significant evidence of a signal
# Shares of the bits that noise flips: from which a poor answer is no surprise, and at -3 dB.
_NOISY, _BELOW_THE_NOISE = 0.1, 0.3
# Squared errors, over the signal's energy.
_NOTABLE, _HOPELESS, _HOPELESS_IN_NOISE = 0.1, 0.6, 0.95
_UNSURE = 0.5  # the variance of the logarithm of a signal's size
_FEWEST_FLIPPED = 4
_STRAY_FRAMES = 0.25

_CORRELATOR = (
    "Far below the noise, the sparse prior erases weak targets that a correlator finds. "
    "To detect those, add up the power of Φᴴr over the frames."
)


class Outcome(NamedTuple):
    """What VAMP finds for each frame."""

    estimates: np.ndarray
    errors: np.ndarray  # the predicted ‖x - x̂‖²
    diverged: np.ndarray  # whether the estimate is only the first guess, for that reason
    contradicted: np.ndarray  # the share of the bits that the estimate would not give
    explained: np.ndarray  # the share that the noise, given or estimated, would flip
    noise: np.ndarray  # its variance
    gain_variance: np.ndarray  # that of the logarithm of the signal's size
    evidence: np.ndarray  # (batch, 3): see `evidence`
    unit_scores: np.ndarray  # see `units.scores`


def evidence(signs: np.ndarray, predictions: np.ndarray, correlate: Product) -> np.ndarray:
    """Two signs of a signal in each frame, beside what shuffled bits would give.

    Args:
        signs: the bits, (batch, m).
        predictions: of each bit's measurement, from all the other bits.
        correlate: multiplies by Φ, with columns of unit length.

    Returns:
        The bits' agreement with the predictions, its variance for shuffled bits, and whether a
        column of Φ fits the bits better than chance allows, which tells of a weak, sparse signal.
    """
    signs, predictions = (a - a.mean(axis=1, keepdims=True) for a in (signs, predictions))
    variance = signs.var(axis=1) * np.square(predictions).sum(axis=1)
    powers = np.square(correlate(signs))
    stands_out = powers.max(axis=1) > 2 * np.log(powers.shape[1] / _BY_CHANCE)
    return np.stack([np.sum(signs * predictions, axis=1), variance, stands_out], axis=1)


def _shows_signal(setup: Setup, evidence: np.ndarray) -> bool:
    agreement, variance, stands_out = evidence.T
    overfit = (_OVERFIT_IF_FITTED if setup.fitted else _OVERFIT) * np.sqrt(variance).sum()
    predicted = agreement.sum() - overfit > _SIGNIFICANT * variance.sum() ** 0.5
    return bool(predicted or stands_out.sum() > len(evidence) / 4)


def check(method: str, setup: Setup, outcome: Outcome) -> None:
    """Give the first warning that applies, since the later ones would be its symptoms."""
    for concern in (_divergence, _other_units, _contradiction, _no_amplitude, _too_little):
        if message := concern(method, setup, outcome):
            warn(message)
            return


def _frames(mask: np.ndarray) -> str:
    return f"In {mask.sum():,} of {len(mask):,} frames"


def _divergence(method: str, setup: Setup, outcome: Outcome) -> str | None:
    if not outcome.diverged.any():
        return None
    remedy = "Try another prior, and please report the case."
    if setup.prior and not setup.fitted:
        remedy = "A denoiser that amplifies its input can cause this, so try a milder one."
    return (
        f"{_frames(outcome.diverged)} {method} diverged, and gives only its first guess. That is "
        f"a failure of the method, and not of your bits. {remedy}"
    )


def _other_units(method: str, setup: Setup, outcome: Outcome) -> str | None:
    if not (setup.fitted and setup.thresholded):
        return None
    sign = units.mismatch(setup, outcome.estimates, outcome.unit_scores)
    return sign and (
        f"{sign} So the answer and its predicted error may be far off. Fit the prior in the units "
        "that phi and the thresholds give the signals."
    )


def _contradiction(method: str, setup: Setup, outcome: Outcome) -> str | None:
    """Enough noise explains any bits, so it counts only in frames that also show a signal, or as
    far as it is usual in the batch. But a fitted prior and a given noise fix the SNR.
    """
    bits, shares, explained = setup.signs.shape[1], outcome.contradicted, outcome.explained
    suspects = outcome.evidence[shares > diagnostics.contradicted_limit(method, bits)]
    if not (setup.fitted and setup.noise is not None or _shows_signal(setup, suspects)):
        explained = np.median(explained) * _shows_signal(setup, outcome.evidence)
    return diagnostics.contradiction(method, shares, bits, explained)


def _no_amplitude(method: str, setup: Setup, outcome: Outcome) -> str | None:
    is_unsure = outcome.gain_variance > _UNSURE
    if not (setup.thresholded or setup.fitted):  # only the bits that noise flips tell the size
        is_unsure |= outcome.contradicted * setup.signs.shape[1] < _FEWEST_FLIPPED
    is_unsure &= outcome.explained < _NOISY
    if not setup.amplitude or is_unsure.mean() <= _STRAY_FRAMES:
        return None
    return (
        f"{_frames(is_unsure)} the bits hold no amplitude, because the thresholds and the noise "
        "are too small beside the signal, or too large. Trust only the answer's direction, or use "
        "thresholds about half as large as the measurements."
    )


def _too_little(method: str, setup: Setup, outcome: Outcome) -> str | None:
    missed = _missed_shares(setup, outcome)
    is_all_lost = missed.mean() > _HOPELESS_IN_NOISE
    hopeless = (missed > _HOPELESS) & ((outcome.explained < _NOISY) | is_all_lost)
    erases_targets = not setup.prior and _erases_targets(outcome.explained, missed)
    if hopeless.mean() >= 0.5 and not erases_targets:
        guess = "the signals' mean" if setup.prior else "zero"
        return (
            f"{_frames(hopeless)} {method} expects to do little better than {guess}. "
            "Take more bits, or thresholds about half as large as the measurements."
        )
    signal_share = 1.0
    if setup.prior and setup.noise is not None and (moments := setup.prior.moments()):
        signal_share = 1 / (1 + setup.usual_noise / moments[1] ** 2)
    is_telling = setup.signs.size * signal_share**2 > _ENOUGH_BITS
    if is_telling and not _shows_signal(setup, outcome.evidence):
        return (
            "The bits show no sign of a signal that suits phi and the prior: each is predicted "
            "from the others no better than by chance. Check that phi, r and the thresholds belong "
            f"together. {'' if setup.prior else _CORRELATOR}".strip()
        )
    return _CORRELATOR if erases_targets else None


def _missed_shares(setup: Setup, outcome: Outcome) -> np.ndarray:
    """Each predicted error, over that of a guess which ignores the bits."""
    if not setup.amplitude:
        return outcome.errors
    estimates, most = outcome.estimates, np.inf
    if setup.prior and (moments := setup.prior.moments()):
        estimates, most = estimates - moments[0], estimates.shape[1] * moments[1] ** 2
    elif setup.prior:
        estimates = estimates - estimates.mean(axis=1, keepdims=True)
    energies = outcome.errors + np.square(estimates).sum(axis=1)
    return outcome.errors / (np.minimum(energies, most) + 1e-300)


def _erases_targets(explained: np.ndarray, missed: np.ndarray) -> bool:
    """Even beside strong targets, there may be some that only the sum of the frames would show."""
    if np.median(explained) > _BELOW_THE_NOISE:
        return bool(len(missed) > 1 or missed[0] > _NOTABLE)
    return bool(np.median(explained) > _NOISY and np.median(missed) > diagnostics.POOR)
