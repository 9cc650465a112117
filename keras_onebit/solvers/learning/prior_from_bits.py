"""A prior from recorded bits alone.

VAMP hands its prior the signals plus white noise of a known variance. The mixture is fitted to
those, less that noise, and the better mixture then lowers the noise of the next iteration.
"""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit import limits
from keras_onebit.arrays import finite_array
from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.sensing_file import NAMES, check_sensing
from keras_onebit.readers.named_arrays import load_arrays
from keras_onebit.signals.mixture import MixturePrior
from keras_onebit.signals.mixture_fit import component_count
from keras_onebit.signals.noisy_fit import first_shares, refitted
from keras_onebit.solvers import any_matrix, verdict
from keras_onebit.solvers.learning.gross_faults import check_bits_follow
from keras_onebit.solvers.learning.passing import Learner, Passing
from keras_onebit.solvers.learning.recorded import Recorded
from keras_onebit.solvers.priors import FittedPrior, checked_prior
from keras_onebit.solvers.problem_setup import Setup
from keras_onebit.solvers.progress import progress_bar

_ROUNDS = 30
_WARM_ROUNDS, _SINGLE_ROUNDS = 4, 9  # before the first fit, and before one Gaussian becomes many
_MOST_PATCHES, _OVERLAP = 100_000, 16  # each pixel lies in so many
_REDUNDANT = 2  # bits for each value, from which they predict each other even for white signals


class _Denoising:
    """It denoises with the latest mixture, and keeps a `share` of its input for the next fit."""

    def __init__(self, rng: np.random.Generator, share: float) -> None:
        self._rng, self._share = rng, share
        self._seen: list[tuple[np.ndarray, ...]] = []

    def __call__(self, noisy: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._prior(noisy, variance)

    def use(self, mixture: MixturePrior, shape: tuple[int, ...]) -> None:
        self._prior = FittedPrior(shape, mixture.is_complex, mixture, self._keep)

    def take(self) -> tuple[np.ndarray, ...]:
        """The noisy rows of the last iteration, their noise, and their shares."""
        found = tuple(map(np.concatenate, zip(*self._seen, strict=True)))
        self._seen.clear()
        return found

    def _keep(self, rows: np.ndarray, variance: np.ndarray, shares: np.ndarray) -> None:
        noise = np.broadcast_to(variance[:, 0] * (1 + self._prior.paired), len(rows))
        is_kept = self._rng.random(len(rows)) < self._share
        self._seen.append((rows[is_kept], noise[is_kept], shares[is_kept]))


def fit(
    r: Any,
    sensing: Any,
    noise_variance: Any,
    shape: Any,
    components: int | None,
    patch: int,
    rng: np.random.Generator,
) -> MixturePrior:
    """The arguments are those of `fit_prior`."""
    phi, thresholds = _comparators(sensing, r)
    setup = Recorded(phi, r, thresholds, noise_variance=noise_variance, shape=shape).first
    values = setup.rows.shape[1] // (1 + setup.paired)
    shape, length = (values,) if shape is None else tuple(np.ravel(shape)), patch**2 or values
    if not patch:
        _check_whole_signals_show(setup, values)
    count = len(setup.signs) * (values // length)
    components = component_count(components, count, length, "patches" if patch else "frames")

    denoising = _Denoising(rng, _MOST_PATCHES / (_OVERLAP * count) if patch else 1)
    # As with any denoiser, each frame's size comes from its bits. A wrong prior would bias it.
    learning = replace(setup, prior=Learner(shape, setup.paired, denoising))
    mixture, passing = _white(learning, length, patch), Passing(learning)
    checked_prior(mixture, shape, setup.paired)
    with progress_bar("Fitting the prior", _ROUNDS) as bar:
        for done in range(1, _ROUNDS + 1):
            denoising.use(mixture, shape)
            first = passing.advance()
            if done == _WARM_ROUNDS and setup.rows.shape[0] >= _REDUNDANT * setup.rows.shape[1]:
                check_bits_follow(setup, first.margins)
            rows, noise, shares = denoising.take()
            if done == _SINGLE_ROUNDS:
                usual = rows.mean(axis=1, keepdims=True) if patch else mixture.mean
                shares = first_shares(rows - usual, components, rng)
            if done > _WARM_ROUNDS:
                mixture = refitted(rows, noise, shares, patch, done == _ROUNDS)
            bar.update()

    if patch:
        some = replace(setup, prior=checked_prior(mixture, shape, setup.paired))
        if objection := verdict.no_signal(some, any_matrix.outcome_of(next(some.parts()))):
            raise OneBitError(objection)
    if not setup.amplitude:
        warn("Bits without thresholds or a noise_variance hold no size, so the prior's is about 1.")
    return mixture


def _white(setup: Setup, length: int, patch: int) -> MixturePrior:
    """One Gaussian, of the mean and the size that the thresholds suggest."""
    centre, level = any_matrix.first_guess(next(setup.parts()))
    both = 1 + 1j if setup.paired else 1.0
    covariance = np.eye(length, dtype=type(both)) * np.square(abs(both) * level).mean()
    return MixturePrior(
        np.ones(1), np.full((1, length), both * centre.mean()), covariance[None], patch
    )


def _comparators(sensing: Any, r: Any) -> tuple[Any, Any]:
    """Φ, and the thresholds with any feedback in them."""
    if isinstance(sensing, str | os.PathLike):
        arrays, names = load_arrays(Path(sensing), NAMES)
    elif isinstance(sensing, Mapping):
        arrays, names = dict(sensing), list(sensing)
    else:
        raise OneBitError("sensing must be an .npz file or a dict such as {'phi': matrix}.")
    check_sensing(arrays, names)
    thresholds = arrays.get("thresholds")
    if arrays.get("feedback") is None:
        return arrays["phi"], thresholds
    feedback, r = finite_array("feedback", arrays["feedback"]), finite_array("bits", r)
    if feedback.shape != r.shape[-1:] * 2:
        raise OneBitError(f"feedback must be (m, m) for bits (batch, m); got {feedback.shape}.")
    signs = np.sign(r.real) + 1j * np.sign(r.imag) if np.iscomplexobj(r) else r
    return arrays["phi"], signs @ feedback.T + (0 if thresholds is None else thresholds)


def _check_whole_signals_show(setup: Setup, values: int) -> None:
    if values > limits.MAX_PRIOR_LENGTH:
        raise OneBitError(
            f"A prior of whole signals takes at most {limits.MAX_PRIOR_LENGTH:,} values; phi has "
            f"{values:,} columns. For large images, give patch and shape."
        )
    bits, length = setup.rows.shape
    rank = min(bits, length) if setup.matrix_free else np.linalg.matrix_rank(setup.rows)
    if rank < length:
        raise OneBitError(
            f"phi measures only {rank:,} of the signals' {length:,} real dimensions, so its bits "
            "cannot show a prior of whole signals. For pictures, give patch and shape."
        )
