"""How far an answer can be trusted: against the bits, and against signals that are known."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from keras_onebit.architectures.decoders import DECODERS, solvers
from keras_onebit.errors import OneBitError, warn
from keras_onebit.signals.synthetic import sparse_signals
from keras_onebit.solvers import levels
from keras_onebit.solvers.operators import Product
from keras_onebit.solvers.problem_setup import Setup

_STRAY_FRAMES = 0.05  # the share of outliers that is let pass
_GARBLED = 0.2  # the share of contradicted bits in a frame that is never let pass
_POOR, _USELESS, _WILD = 0.5, 0.7, 100.0  # squared errors, over the signal's energy
_PROBES = 96
_THRESHOLD_DEVIATION = 0.4
_SIGNIFICANT = 3.0  # standard deviations of `evidence`
# What each frame of shuffled bits gains by the quantities that are estimated from it.
_OVERFIT, _OVERFIT_IF_FITTED = 2.3, 1.0
_BY_CHANCE = 0.01  # bounds how often a column stands out in a frame of shuffled bits
_ENOUGH_BITS = 1000  # to expect significant evidence of a signal
_NOISY = 0.1  # the share of bits that noise flips, from which a poor answer is no surprise


class Outcome(NamedTuple):
    """What VAMP finds for each frame."""

    estimates: np.ndarray
    errors: np.ndarray  # the predicted ‖x - x̂‖²
    contradicted: np.ndarray  # the share of the bits that the estimate would not give
    explained: np.ndarray  # the share that the noise, given or estimated, would flip
    noise: np.ndarray  # its variance
    evidence: np.ndarray  # (batch, 3): see `evidence`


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


def check_outcome(method: str, setup: Setup, outcome: Outcome) -> None:
    """Warn of bits that neither the answer nor the noise explains, and of a hopeless answer."""
    (count, bits), shares = setup.signs.shape, outcome.contradicted
    # Enough noise explains any bits, so it counts only in frames that also show a signal, or as
    # far as it is usual in the batch. But a fitted prior and a given noise fix the SNR.
    shown, signal_share, explained = _shows_signal(setup, outcome.evidence), 1.0, outcome.explained
    if setup.prior and setup.noise is not None and (moments := setup.prior.moments()):
        signal_share = 1 / (1 + np.median(setup.noise) / moments[1] ** 2)
    elif not _shows_signal(setup, outcome.evidence[shares > _limit(method, bits)]):
        explained = np.median(explained) * shown
    if warn_if_contradicted(method, shares, bits, explained):
        return
    energies = outcome.errors + np.square(outcome.estimates).sum(axis=1) if setup.amplitude else 1
    hopeless = (outcome.errors > _USELESS * energies) & (outcome.explained < _NOISY)
    if hopeless.mean() > 0.5:
        warn(
            f"In {hopeless.sum():,} of {count:,} frames {method} expects to do little better "
            "than zero. Take more bits, or thresholds about half as large as the measurements."
        )
    elif count * bits * signal_share**2 > _ENOUGH_BITS and not shown:
        warn(
            "The bits show no sign of a signal that suits phi and the prior: each is predicted "
            "from the others no better than by chance. Check that phi, r and the thresholds belong "
            "together."
        )


def contradicted(setup: Setup, estimates: np.ndarray) -> np.ndarray:
    """For each frame, the share of the bits that its estimate would not give."""
    shares, first, alive = [], 0, setup.alive
    for part in setup.parts():
        margins = part.measure(estimates[first : first + len(part.signs)]) - part.offsets
        shares.append((~(margins * part.signs >= 0) & alive).mean(axis=1))  # NaN gives no bit
        first += len(part.signs)
    return np.concatenate(shares)


def _limit(method: str, bits: int) -> float:
    solver = solvers()[method]
    return min(solver.contradicted_share + solver.contradicted_bits / bits, 0.4)


def warn_if_contradicted(
    method: str, shares: np.ndarray, bits: int, explained: np.ndarray | float = 0.0
) -> bool:
    """Warn, and say so, if too many frames contradict more bits than noise has `explained`."""
    is_suspect = shares - explained > _limit(method, bits)
    if is_suspect.mean() <= _STRAY_FRAMES and not (shares[is_suspect] > _GARBLED).any():
        return False
    remedy = "Check that phi, r and the thresholds belong together."
    if not DECODERS[method].bearable_flips:
        remedy += " If bits may be flipped or noisy, use the method vamp."
    warn(
        f"In {is_suspect.sum():,} of {len(shares):,} frames the answer of {method} contradicts "
        f"far more bits than expected ({shares[is_suspect].mean():.0%}). {remedy}"
    )
    return True


def is_like_gaussian(rows: np.ndarray) -> bool:
    """Whether Φ is dense, with even columns, distinct rows and no outstanding singular value."""
    bits, length = rows.shape
    squares = np.square(rows)
    columns = squares.sum(axis=0)
    vector = np.random.default_rng(0).normal(size=length)
    for _ in range(12):
        vector = rows.T @ (rows @ (vector / np.linalg.norm(vector)))
    likeness = np.sort(np.abs(rows[:: -(-bits // 16)] @ rows.T), axis=1)[:, -2:]
    return bool(
        np.linalg.norm(vector) < 1.2 * (1 + (bits / length) ** 0.5) ** 2
        and np.square(squares).mean() * length**2 < 4
        and columns.var() < (0.1 + 3 / bits) * columns.mean() ** 2
        and (np.median(likeness[:, 0]) < 0.9999 or length <= 12)  # short rows repeat by chance
    )


def refuse_if_unfit(
    method: str,
    solver: Callable[[Setup], np.ndarray],
    setup: Setup,
    estimates: np.ndarray,
    shares: np.ndarray,
    sparsity: int | None,
) -> None:
    """Refuse a Φ behind which `solver` diverged, or does not recover signals that are known."""
    bits, length = setup.rows.shape
    ordinary = is_like_gaussian(setup.rows)
    tall, wild = bits >= 2 * length, shares.max() > _GARBLED
    if setup.amplitude:
        wild |= not np.square(estimates).mean(axis=1).max() < _WILD * _suited_level(setup) ** 2
    if ordinary and tall and not wild:
        return
    # Behind an ordinary matrix the bits may be at fault, and clean ones tell.
    if ordinary or shares.max() <= 2 * _limit(method, bits):
        sparsity = sparsity or apparent_sparsity(setup, estimates)
        signals, probes = sparse_probes(setup, sparsity, ordinary)
        errors = np.square(solver(probes) - signals).sum(axis=1) / np.square(signals).sum(axis=1)
        if ordinary:  # outliers count only if the user's signals have them too
            fit = np.minimum(errors, 3).mean() < _USELESS and not (wild and errors.max() > _WILD)
        else:  # the user's signals may well fare worse than these
            fit = errors.mean() + 2 * errors.std() / _PROBES**0.5 < _POOR
        if fit:
            return
    cause = "has too few rows" if ordinary and not tall else "is too far from a random matrix"
    raise OneBitError(
        f"{method} cannot recover signals behind this phi, which {cause} for it. "
        "Use the method vamp, which takes any matrix and predicts its own error."
    )


def apparent_sparsity(setup: Setup, estimates: np.ndarray) -> int:
    """The K that the estimates suggest, up to the largest that such bits usually reveal."""
    sizes = np.abs(np.nan_to_num(setup.as_given(estimates), posinf=0, neginf=0)).astype(float)
    # For K normal entries, ‖x‖₁² / ‖x‖₂² is about 2 K / π.
    counts = 1.5 * sizes.sum(axis=1) ** 2 / (np.square(sizes).sum(axis=1) + 1e-300)
    most = min(sizes.shape[1] / 8, len(setup.rows) / 32)
    return max(1, round(min(np.median(counts), most)))


def _suited_level(setup: Setup) -> float:
    """The RMS of the signals that the thresholds suit."""
    deviation = 1.48 * np.median(np.abs(setup.offsets[setup.offsets != 0]))  # if they are normal
    return float(deviation / _THRESHOLD_DEVIATION)


def sparse_probes(setup: Setup, sparsity: int, ordinary: bool) -> tuple[np.ndarray, Setup]:
    """Sparse signals at a level that suits the thresholds, and their clean bits."""
    rng, length = np.random.default_rng(0), setup.rows.shape[1]
    signals = sparse_signals(rng, _PROBES, length // (1 + setup.paired), [sparsity])
    if setup.paired:
        signals = np.hstack([signals, rng.normal(size=signals.shape) * (signals != 0)])
    offsets = setup.offsets[[setup.offsets.any(axis=1).argmax()]]
    if setup.amplitude:
        level, first = _suited_level(setup), next(setup.parts())
        if not ordinary:  # where weak signals may cross too few thresholds
            found = levels.from_thresholds(first.signs, first.offsets, first.lengths)
            level = min(level, 1.5 * np.median(found))
        signals *= level / np.sqrt(np.square(signals).mean())
    else:
        signals /= np.linalg.norm(signals, axis=1, keepdims=True)
    signs = np.where(setup.measure(signals) >= offsets, 1.0, -1.0)
    return signals, replace(setup, signs=signs, offsets=offsets)
