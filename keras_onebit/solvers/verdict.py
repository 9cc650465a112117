"""What VAMP finds for each frame, and why an answer has to be refused, if it does."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from keras_onebit.decoders import DECODERS, solvers
from keras_onebit.solvers import units
from keras_onebit.solvers.operators import Product
from keras_onebit.solvers.problem_setup import Setup, in_frames

_SIGNIFICANT = 3.0  # standard deviations of `evidence`
# What each frame of shuffled bits gains by the quantities that are estimated from it.
_OVERFIT, _OVERFIT_IF_FITTED = 2.3, 1.0
_BY_CHANCE = 0.01  # bounds how often a column stands out in a frame of shuffled bits
_ENOUGH_BITS = 1000  # to expect significant evidence of a signal
# Shares of the bits that noise flips: from which a poor answer is no surprise, and at -3 dB.
_NOISY, _BELOW_THE_NOISE = 0.1, 0.3
# Squared errors, over the signal's energy.
_NOTABLE, _DOUBTFUL, POOR, _HOPELESS, _ALL_LOST = 0.1, 0.25, 0.5, 0.6, 0.95
_UNSURE, _UNKNOWN = 0.5, 1.0  # the variance of the logarithm of a signal's size
_FEWEST_DECIDED = 3  # bits, by the thresholds and the known noise
# The size of those beside an estimate's. No estimate grows far beyond the second ratio.
_SMALL, _OUTGROWN = 0.15, 0.04
_STRAY_FRAMES = 0.25
_TRIED_FRAMES = 16
_LIKELIER = 4.0  # a gain in log-likelihood

CORRELATOR = (
    "Far below the noise, the sparse prior erases weak targets that a correlator finds. "
    "To detect those, add up the power of Φᴴr over the frames."
)


class Outcome(NamedTuple):
    """What VAMP finds for each frame."""

    estimates: np.ndarray
    errors: np.ndarray  # the predicted ‖x - x̂‖²
    diverged: np.ndarray  # whether the estimate is only the first guess, for that reason
    contradicted: np.ndarray  # the share of the bits that the estimate would not give
    mispredicted: np.ndarray  # the share that is not what all the other bits suggest
    explained: np.ndarray  # the share that the noise, given or estimated, would flip
    noise: np.ndarray  # its variance
    gain_variance: np.ndarray  # that of the logarithm of the signal's size
    threshold_ratio: np.ndarray  # the thresholds' RMS over the measurements', about the first guess
    noise_ratio: np.ndarray  # the same for the known noise
    likelihood: np.ndarray  # the sum of each bit's log-likelihood, given all the others
    evidence: np.ndarray  # (batch, 3): see `evidence`
    unit_scores: np.ndarray  # see `units.scores`


#: Solves other frames behind the same Φ.
Solver = Callable[[Setup], Outcome]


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


def contradicted_limit(method: str, bits: int) -> float:
    solver = solvers()[method]
    return min(solver.contradicted_share + solver.contradicted_bits / bits, 0.4)


def contradiction(method: str, shares: np.ndarray, is_suspect: np.ndarray) -> str:
    remedy = "Check that phi, r and the thresholds belong together."
    if not DECODERS[method].bearable_flips:
        remedy += " If bits may be flipped or noisy, use the method vamp."
    if not is_suspect.all():
        remedy += " If only these frames are damaged, leave them out."
    return (
        f"{in_frames(is_suspect)} the answer of {method} contradicts far more bits than expected "
        f"({shares[is_suspect].mean():.0%}). {remedy}"
    )


def objection(setup: Setup, outcome: Outcome, solver: Solver) -> str | None:
    """The first reason to refuse the answer, since the later ones would be its symptoms."""
    return (
        _divergence(setup, outcome)
        or _other_units(setup, outcome, solver)
        or _contradiction(setup, outcome)
        or _no_amplitude(setup, outcome)
        or _harmful_denoiser(setup, outcome, solver)
        or _too_little(setup, outcome)
        or no_signal(setup, outcome)
    )


def erases_targets(setup: Setup, outcome: Outcome) -> bool:
    """Even beside strong targets, there may be some that only the sum of the frames would show."""
    if setup.prior:
        return False
    explained = np.median(outcome.explained)
    missed = outcome.errors / _energies(setup, outcome)
    if explained > _BELOW_THE_NOISE:
        return bool(len(missed) > 1 or missed[0] > _NOTABLE)
    return bool(explained > _NOISY and np.median(missed) > POOR)


def _divergence(setup: Setup, outcome: Outcome) -> str | None:
    if not outcome.diverged.any():
        return None
    remedy = "Try another prior, and please report the case."
    if setup.prior and not setup.fitted:
        remedy = (
            "A denoiser replaces sparsity, so it must take away more as sigma grows. One that only "
            "clips or projects leaves too much of the noise: add a threshold of about sigma."
        )
    return (
        f"{in_frames(outcome.diverged)} vamp diverged. That is a failure of the "
        f"method, and not of your bits. {remedy}"
    )


def _other_units(setup: Setup, outcome: Outcome, solver: Solver) -> str | None:
    if not (prior := setup.fitted):
        return None
    estimates, shares, scores = outcome.estimates, outcome.contradicted, outcome.unit_scores
    if setup.thresholded and (found := units.mismatch(setup, prior, estimates, shares, scores)):
        return found
    return units.mismatch_by_trial(setup, prior, shares, lambda frames: solver(frames).likelihood)


def _contradiction(setup: Setup, outcome: Outcome) -> str | None:
    """Enough noise explains any bits, so it counts only in frames that also show a signal, or as
    far as it is usual in the batch. But a fitted prior and a given noise fix the SNR, and without
    thresholds a given noise decides all bits of a silent frame.
    """
    bits, shares, explained = setup.signs.shape[1], outcome.contradicted, outcome.explained
    limit = contradicted_limit("vamp", bits)
    trusts_noise = setup.noise is not None and (setup.fitted or not setup.thresholded)
    if not (trusts_noise or _shows_signal(setup, outcome.evidence[shares > limit])):
        explained = np.median(explained) * _shows_signal(setup, outcome.evidence)
    is_suspect = shares - explained > limit
    return contradiction("vamp", shares, is_suspect) if is_suspect.any() else None


def _no_amplitude(setup: Setup, outcome: Outcome) -> str | None:
    """A signal that dwarfs the thresholds and the noise gives the same bits at any size."""
    if not setup.amplitude or setup.prior_fixes_level:
        return None
    # Normal thresholds that are small beside normal measurements turn a share of ratio / π.
    decided = outcome.threshold_ratio / np.pi + outcome.contradicted * (outcome.noise_ratio > 0)
    decides_few = decided * setup.signs.shape[1] < _FEWEST_DECIDED
    # Noise tells less than thresholds of its size do, so an estimate stops growing sooner.
    ratio = np.maximum(outcome.threshold_ratio, outcome.noise_ratio / 1.5)
    variance, noisiness = outcome.gain_variance, outcome.explained
    # Either sign will do where the ratio is small. In a short frame it never gets that small.
    is_small = (ratio < _SMALL) & (noisiness < _NOISY) & (decides_few | (variance > _UNSURE))
    is_unknown = decides_few & (variance > _UNKNOWN) & (noisiness < _BELOW_THE_NOISE)
    is_unsure = is_small | is_unknown
    # An ordinary batch has a few unsure frames, but none that is far too strong.
    is_too_strong = (is_small & (ratio < _OUTGROWN)) | (is_unknown & (ratio < np.median(ratio) / 4))
    if is_unsure.mean() <= _STRAY_FRAMES and not is_too_strong.any():
        return None
    return (
        f"{in_frames(is_unsure)} the bits hold no amplitude, because the thresholds "
        "and the noise vary too little beside the signal. Use thresholds that vary about half as "
        "much as the measurements. For the direction alone, leave out thresholds and "
        "noise_variance."
    )


def _harmful_denoiser(setup: Setup, outcome: Outcome, solver: Solver) -> str | None:
    """Where nothing fixes the signals' size, a denoiser's fixed bounds may cut them off.

    VAMP takes the loss for noise, and predicts too small an error. So doubtful frames are solved
    again with the sparse prior, which is believed if it predicts each bit better from the others.
    """
    if not setup.prior or setup.amplitude:
        return None
    doubtful = np.flatnonzero((outcome.errors > _DOUBTFUL) | ~outcome.estimates.any(axis=1))
    if len(doubtful) <= _STRAY_FRAMES * len(setup.signs):
        return None
    tried = doubtful[:: -(-len(doubtful) // _TRIED_FRAMES)]
    sparse = solver(replace(setup.frames(tried), prior=None))
    is_likelier = np.sum(sparse.likelihood - outcome.likelihood[tried]) > _LIKELIER
    has_succeeded = np.median(sparse.errors) < _HOPELESS
    # Below a half, zero is nearer to a unit vector than the answer is.
    cosines = np.sum(sparse.estimates * outcome.estimates[tried], axis=1)
    if not (is_likelier and has_succeeded) or np.median(cosines) >= 0.5:
        return None
    return (
        "The denoiser spoils the answer: without it, vamp finds other signals, which explain the "
        "bits better. Bits without thresholds hold no amplitude, so a fixed bound or threshold in "
        "a denoiser may cut the signal off. Leave out prior. A denoiser replaces sparsity, so if "
        "you keep it, give it a threshold of about sigma."
    )


def _too_little(setup: Setup, outcome: Outcome) -> str | None:
    """A poor answer is the right one if noise is the cause, or if a prior fills in the rest."""
    errors, energies = outcome.errors, _energies(setup, outcome)
    # Silent frames are rightly answered with zero, and count for little in this sum.
    missed = errors.sum() / energies.sum()
    is_hopeless = errors > _HOPELESS * energies
    if missed <= _ALL_LOST:
        is_hopeless &= (outcome.explained < _NOISY) & (missed > _HOPELESS) & (not setup.prior)
    if is_hopeless.mean() < 0.5 or erases_targets(setup, outcome) or _is_one_silent_frame(setup):
        return None
    guess = "the signals' mean" if setup.prior else "zero"
    remedy = "Take more bits, or thresholds about half as large as the measurements."
    if setup.fitted:
        remedy += " Check that the prior is in the units of phi, the thresholds and the noise."
    return (
        f"{in_frames(is_hopeless)} the bits hold so little that vamp would do "
        f"little better than {guess}. {remedy}"
    )


def _is_one_silent_frame(setup: Setup) -> bool:
    """Such a frame crosses no threshold. It comes from any sensor now and then."""
    return len(setup.signs) == 1 and bool((setup.signs * setup.offsets < 0).all())


def no_signal(setup: Setup, outcome: Outcome) -> str | None:
    """Bits that do not predict each other may be sound, as behind an orthogonal Φ. But then the
    answer reproduces them.
    """
    unexplained = outcome.contradicted if setup.prior else outcome.explained
    signal_share = 1 / (1 + setup.usual_noise / setup.fitted.deviation**2) if setup.fitted else 1
    is_telling = setup.signs.size * signal_share**2 > _ENOUGH_BITS
    if np.median(unexplained) < _NOISY or not is_telling or _shows_signal(setup, outcome.evidence):
        return None
    return (
        "The bits show no sign of a signal that suits phi and the prior: each is predicted "
        "from the others no better than by chance. Check that phi, r and the thresholds belong "
        f"together. {'' if setup.prior else CORRELATOR}".strip()
    )


def _energies(setup: Setup, outcome: Outcome) -> np.ndarray:
    """For each frame, the squared error of a guess that ignores the bits."""
    if not setup.amplitude:
        return np.ones(len(outcome.errors))
    estimates, most = outcome.estimates, np.inf
    if prior := setup.fitted:
        estimates, most = estimates - prior.centre, estimates.shape[1] * prior.deviation**2
    elif setup.prior:
        estimates = estimates - estimates.mean(axis=1, keepdims=True)
    return np.minimum(outcome.errors + np.square(estimates).sum(axis=1), most) + 1e-300
