"""The comparators' errors from known inputs.

Each comparator's errors are then the signal of a one-bit problem, which has the inputs as its
matrix and the drawing's margins as its thresholds. VAMP solves those, and its prior learns.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from keras_onebit import pairs
from keras_onebit.solvers.learning.blind import ROUNDS
from keras_onebit.solvers.learning.found import Found
from keras_onebit.solvers.learning.gross_faults import gross_faults, matching_shifts
from keras_onebit.solvers.learning.passing import Learner, Passing
from keras_onebit.solvers.problem_setup import Setup, set_up

_FIRST_ERROR = 0.3  # of the measurements' size
_LEAST_VARIANCE = 1e-3  # over that of the noise in which VAMP sees an error
# Where inputs are much alike, VAMP's variances are too small, and the errors would seem to grow.
_MARGIN = 1.5  # over the variance of the errors that the drawing's wrong bits show
_ENOUGH_BITS = 2**16


class _NormalErrors:
    """An entry's error is its drawn value times its column's gain, plus a normal one. The variance
    of that has a part for the column, and a part that grows with the drawn value.

    Args:
        drawn: each comparator's row and threshold, (comparators, columns).
        powers: those of the rows' entries, (comparators, inputs).
        most: a bound on the summed variances of a row's errors.
    """

    def __init__(self, drawn: np.ndarray, powers: np.ndarray, most: float) -> None:
        self._drawn, self._inputs, self._most = drawn, powers.shape[1], most
        self._powers = np.pad(powers, [(0, 0), (0, drawn.shape[1] - self._inputs)])
        self._means, self._variances = np.zeros(drawn.shape), np.full(drawn.shape, _FIRST_ERROR**2)
        self._variances[:, : self._inputs] /= max(self._inputs, 1)
        self._seen: list[tuple[np.ndarray, np.ndarray]] = []

    def __call__(self, noisy: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first = sum(len(batch) for batch, _ in self._seen)
        self._seen.append((noisy, noise))
        return self._denoised(noisy, noise, slice(first, first + len(noisy)))

    def _denoised(
        self, noisy: np.ndarray, noise: np.ndarray, index: slice
    ) -> tuple[np.ndarray, np.ndarray]:
        means, shares = self._means[index], 1 / (1 + noise / self._variances[index])
        return means + shares * (noisy - means), noise * shares.mean(axis=1, keepdims=True)

    def learn(self) -> np.ndarray:
        """From the last iteration, whose estimates it returns."""
        noisy, noise = map(np.vstack, zip(*self._seen, strict=True))
        self._seen.clear()
        weights = 1 / (self._variances + noise)
        self._means = self._drawn * self._gains(noisy, weights)

        # A regression of the squared errors, less the noise, on the drawn powers.
        excess, weights = np.square(noisy - self._means) - noise, np.square(weights)
        usual_power = np.average(self._powers, axis=0, weights=weights)
        powers = self._powers - usual_power
        slope = max(np.sum(weights * powers * excess), 0) / (np.sum(weights * powers**2) + 1e-300)
        floors = np.average(excess, axis=0, weights=weights) - slope * usual_power
        self._variances = slope * self._powers + floors.clip(_LEAST_VARIANCE * np.median(noise))
        of_rows = self._variances[:, : self._inputs]
        of_rows *= min(self._most / (of_rows.sum(axis=1).mean() + 1e-300), 1)
        return self._denoised(noisy, noise, slice(None))[0]

    def _gains(self, noisy: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each column's, as far as they stand out from chance."""
        pull = np.sum(weights * self._drawn * noisy, axis=0)
        precision = np.sum(weights * np.square(self._drawn), axis=0) + 1e-300
        gains = pull / precision
        if not self._inputs:
            return 0 * gains
        # A gain of all columns together would change no bit.
        gains -= np.average(gains, weights=precision)
        return gains * (1 - 1 / max(np.mean(precision * gains**2), 1))


def _row_errors(margins: np.ndarray, is_set: np.ndarray, signals: np.ndarray) -> float:
    """How large they would be, if they alone caused all the wrong bits that offsets leave."""
    margins = margins - matching_shifts(margins, is_set)
    wrong = np.mean((margins >= 0) != is_set)
    sizes = np.sqrt(np.square(signals).mean(axis=1, keepdims=True)) + 1e-300
    distances = np.abs(margins / sizes).ravel()[:: margins.size // _ENOUGH_BITS | 1]
    errors = np.geomspace(1e-4, 1, 64)
    return float(np.interp(wrong, [ndtr(-distances / error).mean() for error in errors], errors))


def from_inputs(
    setup: Setup, signals: np.ndarray, learns_rows: bool, advance: Callable[[], Any]
) -> Found:
    """`signals` are the real rows that gave the frames of `setup`."""
    measured = setup.measure(signals)
    size, margins = np.sqrt(np.square(measured).mean()), measured - setup.offsets
    stuck = gross_faults(setup, margins).stuck
    most = _MARGIN * _row_errors(margins, setup.signs > 0, signals) ** 2
    margins, signs = margins - stuck, setup.signs
    inputs, rows = (
        (signals, setup.rows) if learns_rows else (signals[:, :0], np.zeros((len(stuck), 0)))
    )

    parts = 2 if learns_rows and setup.has_complex_rows else 1
    if parts == 2:  # Q has the row of I, and sees the inputs turned by a quarter
        inputs = np.vstack([inputs, pairs.split(-1j * pairs.joined(inputs))])
        margins, signs = (np.vstack(np.split(each, 2, axis=1)) for each in (margins, signs))
    matrix = np.hstack([inputs, -np.repeat(np.eye(parts), len(signals), axis=0)])
    drawn = np.hstack([rows[: signs.shape[1]], setup.offsets.mean(axis=0).reshape(parts, -1).T])

    # VAMP has one variance for all columns, so they become equally strong.
    strengths, length = np.sqrt(np.square(matrix).mean(axis=0)), inputs.shape[1]
    strengths[strengths == 0] = size
    drawn *= strengths / size
    powers = np.square(drawn[:, :length])
    powers += np.roll(powers, length // 2, axis=1) if setup.paired else 0
    prior = _NormalErrors(drawn, powers, most * np.square(signals).mean() / size**2)
    problem = set_up(matrix / strengths, signs.T, -margins.T / size)
    problem = replace(problem, prior=Learner((len(strengths),), False, prior))
    passing = Passing(problem, level=_FIRST_ERROR / len(strengths) ** 0.5)
    for _ in range(ROUNDS):
        passing.advance()
        errors = prior.learn() * size / strengths
        advance()

    row_errors, shifts = errors[:, :length], errors[:, length:].T.ravel()
    if parts == 2:
        row_errors = np.vstack([row_errors, pairs.split(1j * pairs.joined(row_errors))])
    rows = setup.rows + row_errors if learns_rows else setup.rows
    return Found(rows, shifts * (stuck == 0), stuck, size)
