"""Correcting VAMP by what it does to simulated signals.

Its variances assume that the errors of different bits are independent. They are not where a row
mixes few non-zeros, where rows are nearly parallel, or where a prior makes them measure the same.
"""

from dataclasses import replace

import numpy as np

from keras_onebit.solvers import diagnostics
from keras_onebit.solvers.problem_setup import Setup
from keras_onebit.solvers.verdict import Outcome, Solver

_OVERCONFIDENT = 1.25
_SIMULATED = 128
_SIMULATED_VALUES = 2**14  # behind an operator, where each signal takes long


def with_noise_from(outcome: Outcome, setup: Setup) -> Setup:
    """`setup` with the noise that a fitted prior implies, if nothing else fixes the level.

    Such bits tell only the SNR, and a first run settles on any level that has a noise to match.
    """
    moments = setup.prior and setup.prior.moments()
    if not moments or setup.thresholded or setup.noise is not None:
        return setup
    expected = np.square(moments[0]).mean() + moments[1] ** 2
    noise = _relative_noise(outcome) * expected
    return replace(setup, noise=np.full(len(setup.lengths), noise))


def corrected(solver: Solver, setup: Setup, outcome: Outcome, is_even: bool) -> Outcome:
    """`is_even` says that Φ is like a Gaussian matrix or a tight frame, which need none of this."""
    if setup.prior:
        return _by_prior(solver, setup, outcome)
    if is_even or (setup.matrix_free and not setup.wants_errors):
        return outcome
    count = diagnostics.PROBES
    if setup.matrix_free:
        count = min(-(-_SIMULATED_VALUES // setup.rows.shape[1]), count)
    untold = replace(setup, noise=None)
    sparsity = diagnostics.apparent_sparsity(untold, outcome.estimates)
    signals, probes = diagnostics.sparse_probes(
        untold, sparsity, ordinary=False, count=count, noise=_relative_noise(outcome)
    )
    found = solver(probes)
    errors = _energies(found.estimates - signals)
    if np.median(errors - _OVERCONFIDENT * found.errors) < 0:
        return outcome
    return _with_missed_error(outcome, errors - found.errors, found.estimates, outcome.estimates)


def _by_prior(solver: Solver, setup: Setup, outcome: Outcome) -> Outcome:
    """Also correct the size. Errors that do not average out make the estimates too large."""
    assert setup.prior
    rng = np.random.default_rng(0)
    signals, moments = setup.prior.examples(rng, _SIMULATED), setup.prior.moments()
    if signals is None or moments is None:
        return outcome
    centre, offsets = moments[0], setup.offsets[rng.integers(len(setup.offsets), size=_SIMULATED)]
    noise = np.median(outcome.noise) if setup.noise is None else setup.noise
    margins = setup.measure(signals) + noise**0.5 * rng.normal(size=offsets.shape) - offsets
    found = solver(replace(setup, signs=np.where(margins >= 0, 1.0, -1.0), offsets=offsets))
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
