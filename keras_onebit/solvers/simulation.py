"""Simulated signals behind the user's Φ, which show what a solver makes of known ones.

They also correct VAMP. Its variances assume that the errors of different bits are independent. They
are not where a row mixes few non-zeros, where rows are nearly parallel, or where a prior makes them
measure the same.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from keras_onebit.signals.synthetic import sparse_signals
from keras_onebit.solvers import levels
from keras_onebit.solvers.priors import FittedPrior
from keras_onebit.solvers.problem_setup import Setup
from keras_onebit.solvers.verdict import Outcome, Solver

PROBES = 96
_THRESHOLD_DEVIATION = 0.4
_OVERCONFIDENT = 1.25
_SIMULATED = 128
_SIMULATED_VALUES = 2**14  # behind an operator, where each signal takes long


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


def apparent_sparsity(setup: Setup, estimates: np.ndarray) -> int:
    """The K that the estimates suggest, up to the largest that such bits usually reveal."""
    sizes = np.abs(np.nan_to_num(setup.as_given(estimates), posinf=0, neginf=0)).astype(float)
    # For K normal entries, ‖x‖₁² / ‖x‖₂² is about 2 K / π.
    counts = 1.5 * sizes.sum(axis=1) ** 2 / (np.square(sizes).sum(axis=1) + 1e-300)
    most = min(sizes.shape[1] / 8, setup.rows.shape[0] / 32)
    return max(1, round(min(np.median(counts), most)))


def suited_level(setup: Setup) -> float:
    """The RMS of the signals that the thresholds suit."""
    deviation = 1.48 * np.median(np.abs(setup.offsets[setup.offsets != 0]))  # if they are normal
    return float(deviation / _THRESHOLD_DEVIATION)


def sparse_probes(
    setup: Setup, sparsity: int, ordinary: bool, count: int = PROBES, noise: float = 0.0
) -> tuple[np.ndarray, Setup]:
    """Sparse signals at a level that suits the thresholds, and their bits.

    `noise` is a variance, over that of an entry of the signals.
    """
    rng, length = np.random.default_rng(0), setup.rows.shape[1]
    signals = sparse_signals(rng, count, length, [sparsity], setup.paired)
    offsets = setup.offsets[[setup.offsets.any(axis=1).argmax()]]
    if setup.amplitude:
        level, first = suited_level(setup), next(setup.parts())
        if not ordinary:  # where weak signals may cross too few thresholds
            found = levels.from_thresholds(first.signs, first.offsets, first.lengths)
            level = min(level, 1.5 * np.median(found))
        signals *= level / np.sqrt(np.square(signals).mean())
    else:
        signals /= np.linalg.norm(signals, axis=1, keepdims=True)
    return signals, _sensed(setup, signals, offsets, noise * np.square(signals).mean(), rng)


def _sensed(
    setup: Setup, signals: np.ndarray, offsets: np.ndarray, noise: Any, rng: np.random.Generator
) -> Setup:
    """`setup` with the bits of `signals`, behind these `offsets` and noise of this variance."""
    measured = setup.measure(signals)
    measured += noise**0.5 * rng.normal(size=measured.shape)
    return replace(setup, signs=np.where(measured >= offsets, 1.0, -1.0), offsets=offsets)


def with_noise_from(outcome: Outcome, setup: Setup) -> Setup:
    """`setup` with the noise that a fitted prior implies, if nothing else fixes the level.

    Such bits tell only the SNR, and a first run settles on any level that has a noise to match.
    """
    prior = setup.fitted
    if not prior or setup.thresholded or setup.noise is not None:
        return setup
    expected = np.square(prior.centre).mean() + prior.deviation**2
    noise = _relative_noise(outcome) * expected
    return replace(setup, noise=np.full(len(setup.lengths), noise))


def corrected(solver: Solver, setup: Setup, outcome: Outcome, is_even: bool) -> Outcome:
    """`is_even` says that Φ is like a Gaussian matrix or a tight frame, which need none of this."""
    if setup.fitted and not setup.fitted.in_patches:
        return _by_prior(solver, setup, setup.fitted, outcome)
    if setup.prior or is_even or (setup.matrix_free and not setup.wants_errors):
        return outcome
    count = PROBES
    if setup.matrix_free:
        count = min(-(-_SIMULATED_VALUES // setup.rows.shape[1]), count)
    untold = replace(setup, noise=None)
    sparsity = apparent_sparsity(untold, outcome.estimates)
    # The estimated noise is never quite zero, and the least of it would hide that a measurement of
    # exactly zero gives +1, which misleads VAMP behind a sparse Φ.
    noise = _relative_noise(outcome) if np.median(outcome.contradicted) > 0 else 0.0
    signals, probes = sparse_probes(untold, sparsity, ordinary=False, count=count, noise=noise)
    found = solver(probes)
    errors = _energies(found.estimates - signals)
    if np.median(errors - _OVERCONFIDENT * found.errors) < 0:
        return outcome
    return _with_missed_error(outcome, errors - found.errors, found.estimates, outcome.estimates)


def _by_prior(solver: Solver, setup: Setup, prior: FittedPrior, outcome: Outcome) -> Outcome:
    """Also correct the size. Errors that do not average out make the estimates too large."""
    rng = np.random.default_rng(0)
    signals, centre = prior.examples(rng, _SIMULATED), prior.centre
    offsets = setup.offsets[rng.integers(len(setup.offsets), size=_SIMULATED)]
    noise = np.median(outcome.noise) if setup.noise is None else setup.noise
    found = solver(_sensed(setup, signals, offsets, noise, rng))
    signals, estimates = signals - centre, found.estimates - centre

    # The least-squares gain, as far as it differs from 1 by more than its own uncertainty.
    slopes = np.sum((signals - estimates) * estimates, axis=1)
    certainty = max(0, 1 - slopes.var() / _SIMULATED / (slopes.mean() ** 2 + 1e-300))
    gain = 1 + certainty * slopes.sum() / (_energies(estimates).sum() + 1e-300)
    missed, own = _energies(gain * estimates - signals) - found.errors, outcome.estimates - centre
    return _with_missed_error(
        outcome._replace(estimates=centre + gain * own), missed, estimates, own
    )


def _with_missed_error(
    outcome: Outcome, missed: np.ndarray, simulated: np.ndarray, own: np.ndarray
) -> Outcome:
    """Add the errors that were `missed` for the `simulated` estimates, scaled to the `own` ones."""
    missed = np.where(np.isfinite(missed), missed, 0)  # a run that diverged has no prediction
    share = max(0.0, missed.sum() / (_energies(simulated).sum() + 1e-300))
    return outcome._replace(errors=outcome.errors + share * _energies(own))


def _relative_noise(outcome: Outcome) -> float:
    """The noise's variance, over that of an entry of the signals."""
    powers = (_energies(outcome.estimates) + outcome.errors) / outcome.estimates.shape[1]
    return float(np.median(outcome.noise / (powers + 1e-300)))


def _energies(rows: np.ndarray) -> np.ndarray:
    return np.square(rows).sum(axis=1)
