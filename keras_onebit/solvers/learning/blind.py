"""The comparators' errors from their bits alone.

VAMP estimates the signals, and says how each bit's likelihood would rise with its measurement. That
gives a Newton step for the errors, under a normal prior whose size is the likeliest one.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.sparse.linalg import LinearOperator, lsqr

from keras_onebit import pairs
from keras_onebit.solvers.learning.found import Found
from keras_onebit.solvers.learning.gross_faults import gross_faults
from keras_onebit.solvers.learning.passing import Messages, Passing
from keras_onebit.solvers.problem_setup import Setup

ROUNDS = 30
_WARM_ROUNDS = 6  # before the first update
_RATE, _SHORTER, _TURNED_BACK = 0.65, 0.6, -0.5  # the last is a cosine
_RIDGE = 0.05
_FRAMES_A_COLUMN = 2  # with fewer, Φ stays as it is drawn
_SIZES = np.logspace(-3, 7, 41)  # of the errors' variance, over that of their best-known estimate
_FEWEST_SPARE = 16  # comparators beyond Φ's rank, from which the errors' size is known
_MOST_IN_RANGE = 2.0  # the errors' energy in a direction of Φ's range, over that in one outside it


class Evidence(NamedTuple):
    """The log-likelihood of a comparator's errors e, as `pull·e - weight eᵀ shape e / 2`."""

    pull: Any = 0.0  # (m, k)
    weight: Any = 0.0  # (m, 1)
    shape: Any = 0.0  # (k, k), at any scale

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence(*(ours + theirs for ours, theirs in zip(self, other, strict=True)))

    def about_zero(self, errors: np.ndarray) -> "Evidence":
        """From evidence on a change of these `errors`."""
        return self._replace(pull=self.pull + self.weight * (errors @ self._unit_shape()))

    def likeliest(self) -> np.ndarray:
        """The errors' posterior mean."""
        energies, axes = np.linalg.eigh(self._unit_shape())
        pull, precision = self.pull @ axes, self.weight * energies

        def log_likelihood(size: float) -> float:
            return np.sum(np.square(pull) / (precision + 1 / size) - np.log1p(precision * size))

        size = max(_SIZES / (precision.max() + 1e-300), key=log_likelihood)
        return (pull / (precision + 1 / size)) @ axes.T

    def of_complex_rows(self) -> "Evidence":
        """The rows of I and Q are one complex row, so each gets the evidence on both."""
        turn = pairs.real_matrix(1j * np.eye(len(self.shape) // 2), True, True)
        return Evidence(
            2 * _as_complex_rows(self.pull),
            self.weight + np.roll(self.weight, len(self.weight) // 2, axis=0),
            self.shape + turn @ self.shape @ turn.T,
        )

    def _unit_shape(self) -> np.ndarray:
        """The ridge keeps a step short along a direction that the signals hardly take."""
        ridge = _RIDGE * np.eye(len(self.shape)) / len(self.shape)
        return (1 - _RIDGE) * self.shape / (np.trace(self.shape) + 1e-300) + ridge


class _Steps:
    """Damped steps, which become shorter whenever one turns back on the last."""

    def __init__(self) -> None:
        self._rate, self._last = _RATE, np.zeros(1)
        self._step = self._last

    def towards(self, target: np.ndarray, now: np.ndarray) -> np.ndarray:
        step, self._last = now - self._last, now
        turn = np.sum(step * self._step) / (
            np.linalg.norm(step) * np.linalg.norm(self._step) + 1e-300
        )
        self._rate *= _SHORTER if turn < _TURNED_BACK else 1
        self._step = step
        return now + self._rate * (target - now)


class Blind:
    """Learns from one portion of frames after another, and keeps the evidence of the earlier."""

    def __init__(self, drawing: Setup, learns_rows: bool) -> None:
        self._drawing, bits = drawing, drawing.rows.shape[0]
        self._in_range, self._rank = _projection(drawing)
        learns_rows &= len(drawing.signs) >= _FRAMES_A_COLUMN * drawing.rows.shape[1]
        # Any error along Φ's range is also a linear map of the signals. Sparsity rules that out,
        # but a mixture fits a map of its signals nearly as well.
        self._learns_rows = learns_rows and (self._has_spare or not drawing.prior)
        self._earlier: tuple[Evidence, Evidence] | None = None
        self.found = Found(drawing.rows, np.zeros(bits), np.zeros(bits))

    @property
    def _has_spare(self) -> bool:
        return self._drawing.rows.shape[0] - self._rank >= _FEWEST_SPARE

    def learn(self, portion: Setup, advance: Callable[[], Any]) -> None:
        passing = Passing(replace(portion, rows=self.found.rows))
        self._shift_steps, self._row_steps = _Steps(), _Steps()
        passing.noise = None  # until the errors are known, they add to it
        for done in range(ROUNDS):
            passing.shifts = self.found.shifts + self.found.stuck
            if done > _WARM_ROUNDS:
                evidence = self._evidence(passing)
                self._update(*evidence)
                if self._learns_rows:
                    passing.move_rows(self.found.rows)
            elif done == _WARM_ROUNDS and self._earlier is None:
                first = passing.advance()
                shifts, stuck = gross_faults(portion, first.margins, first.doubt)
                self.found = replace(self.found, shifts=shifts, stuck=stuck)
            else:
                passing.advance()
            advance()
        self._earlier = evidence

    def _evidence(self, passing: Passing) -> tuple[Evidence, Evidence]:
        """On the thresholds and on the rows, from one more iteration and all earlier portions."""
        found, on_shifts, on_rows, sizes = self.found, Evidence(), Evidence(), []
        for messages in passing.iterate():
            per_unit, squares = np.float32(1 / messages.unit), np.square(messages.scores)
            pull, weight = -messages.scores.T @ per_unit, squares.T @ np.square(per_unit)
            on_shifts = on_shifts.plus(Evidence(np.float64(pull), np.float64(weight), np.eye(1)))
            if self._learns_rows:
                on_rows = on_rows.plus(_on_rows(messages, squares, found.rows))
            power = np.square(messages.estimates).mean(axis=1, keepdims=True) + messages.variance
            sizes.append(np.hstack([power, messages.noise]) * np.square(messages.unit))
        powers, noises = np.vstack(sizes).T
        self.found = replace(found, deviation=powers.mean() ** 0.5, noise=np.median(noises))

        on_shifts = on_shifts.about_zero(found.shifts[:, None])
        if self._learns_rows:
            if self._drawing.paired and self._drawing.complex_bits:
                on_rows = on_rows.of_complex_rows()
            on_rows = on_rows.about_zero(found.rows - self._drawing.rows)
        if self._earlier is None:
            return on_shifts, on_rows
        return on_shifts.plus(self._earlier[0]), on_rows.plus(self._earlier[1])

    def _update(self, on_shifts: Evidence, on_rows: Evidence) -> None:
        found, drawing = self.found, self._drawing
        shifts = self._shift_steps.towards(on_shifts.likeliest()[:, 0], found.shifts)
        self.found = replace(found, shifts=self._plausible_shifts(shifts) * (found.stuck == 0))
        if self._learns_rows:
            errors = self._row_steps.towards(on_rows.likeliest(), found.rows - drawing.rows)
            self.found = replace(self.found, rows=drawing.rows + self._plausible_rows(errors))

    def _plausible_shifts(self, shifts: np.ndarray) -> np.ndarray:
        """An offset that all comparators share may lie mostly in Φ's range, but shows outside."""
        if not self._has_spare:
            return shifts
        shared = np.broadcast_to(1 / self._drawing.lengths, shifts.shape)
        outside = shared - self._in_range(shared)
        shared = shared * (shifts @ outside) / (outside @ outside + 1)
        return shared + self._bounded(shifts - shared, _MOST_IN_RANGE)

    def _plausible_rows(self, errors: np.ndarray) -> np.ndarray:
        """Without the errors that no bit shows, which would otherwise drift."""
        drawing = self._drawing
        # An input's gain looks like a stronger signal there.
        errors = errors - drawing.rows * _slopes(errors, drawing.rows)
        thresholds = (drawing.offsets[0] + self.found.shifts)[:, None]
        if len(drawing.offsets) == 1 and drawing.thresholded and not drawing.prior_fixes_level:
            # Φ + b vᵀ makes of x the bits that Φ makes of x / (1 - v·x), which is just as sparse.
            errors = errors - thresholds * _slopes(errors, thresholds)
        if self._has_spare:
            errors = self._bounded(errors, 0.0 if drawing.prior else _MOST_IN_RANGE)
        if drawing.paired and drawing.complex_bits:
            errors = _as_complex_rows(errors)
        return errors

    def _bounded(self, errors: np.ndarray, most: float) -> np.ndarray:
        """Errors in Φ's range could be signals that differ from the prior. Those outside cannot,
        and real errors are about as large in both.
        """
        inside = self._in_range(errors)
        outside = errors - inside
        allowed = most * np.square(outside).sum() * self._rank / (len(errors) - self._rank)
        return outside + inside * min(allowed / (np.square(inside).sum() + 1e-300), 1) ** 0.5


def _on_rows(messages: Messages, squares: np.ndarray, rows: np.ndarray) -> Evidence:
    x, scores = messages.estimates, messages.scores
    pull, shape = np.float64(scores.T @ x), np.float64((x.T * squares.mean(axis=1)) @ x)
    # Each bit has itself drawn the estimate along its row, as far as the signals vary that way.
    # The measurements are free of that.
    own = rows @ shape
    excess = np.sum(pull * rows, axis=1) - np.einsum("bi,bi->i", scores, messages.measurements)
    pull -= own * (excess / (np.sum(own * rows, axis=1) + 1e-300))[:, None]
    return Evidence(pull, np.float64(squares.T @ np.square(x).sum(axis=1, keepdims=True)), shape)


def _as_complex_rows(rows: np.ndarray) -> np.ndarray:
    return pairs.real_matrix(pairs.complex_matrix(rows, True, True), True, True)


def _slopes(errors: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Of each column's regression."""
    return np.sum(errors * along, axis=0) / (np.square(along).sum(axis=0) + 1e-300)


def _projection(setup: Setup) -> tuple[Callable[[np.ndarray], np.ndarray], int]:
    """That onto Φ's range, and its rank."""
    rows = setup.rows
    if not setup.matrix_free:
        basis = orth(rows, rcond=1e-6)
        return lambda errors: basis @ (basis.T @ errors), basis.shape[1]
    products = (lambda x: rows.forward(x[None])[0], lambda y: rows.adjoint(y[None])[0])
    operator = LinearOperator(rows.shape, *products, dtype=float)
    return lambda shifts: operator @ lsqr(operator, shifts, iter_lim=30)[0], min(rows.shape)
