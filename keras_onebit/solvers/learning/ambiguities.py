"""Errors of the comparators that could just as well be other signals, and how far to believe them.

An error in Φ's range gives the bits that the drawing gives of shifted or mixed signals, so only the
prior tells the two apart. An error outside it cannot, and real errors are about as large in both.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import orth
from scipy.sparse.linalg import LinearOperator, lsqr

from keras_onebit.solvers.learning.evidence import as_complex_rows
from keras_onebit.solvers.problem_setup import Setup

_FEWEST_SPARE = 16  # comparators beyond Φ's rank, from which the errors' size is known
_MOST_IN_RANGE = 2.0  # the errors' energy in a direction of Φ's range, over that in one outside it
_MOST_IF_WHITE = 64.0  # the same, for offsets that do not look like the signals of a fitted prior
_OUTSTANDING = 4.5  # times the median size, which is three deviations of normal values


class Ambiguities:
    """Those of a drawing.

    Attributes:
        shows_rows: whether the bits can show any errors of Φ. Sparsity rules out a mixing of the
            signals, but a fitted prior suits mixed ones nearly as well.
        has_tilt: whether Φ + b vᵀ gives the bits of x that Φ gives of x / (1 - v·x), which is just
            as sparse. We call v the tilt.
    """

    def __init__(self, drawing: Setup) -> None:
        self._drawing = drawing
        self._in_range, self._rank = _projection(drawing)
        self._has_spare = drawing.rows.shape[0] - self._rank >= _FEWEST_SPARE
        self._signal_axes = _signal_axes(drawing)
        self.shows_rows = self._has_spare or not drawing.prior
        has_fixed_thresholds = drawing.thresholded and len(drawing.offsets) == 1
        self.has_tilt = has_fixed_thresholds and not (drawing.prior or drawing.has_complex_rows)

    def plausible_shifts(self, shifts: np.ndarray) -> np.ndarray:
        """An offset that all comparators share may lie mostly in Φ's range, but shows outside."""
        if not self._has_spare:
            return shifts
        shared = np.broadcast_to(1 / self._drawing.lengths, shifts.shape)
        outside = shared - self._in_range(shared)
        shared = shared * (shifts @ outside) / (outside @ outside + 1)
        shifts, axes = shifts - shared, self._signal_axes
        if axes is None:
            return shared + self._bounded(shifts, _MOST_IN_RANGE)
        # So may the offset of a comparator that serves several rows. But offsets are white, and a
        # mean that differs from the prior's lies along the signals' strongest axes.
        along = shifts @ axes
        most = _OUTSTANDING * np.median(np.abs(along))
        return shared + self._bounded(
            shifts + axes @ (along.clip(-most, most) - along), _MOST_IF_WHITE
        )

    def plausible_row_errors(self, errors: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """Without the inputs' gains and the tilt, which no bit shows and which would drift."""
        drawing = self._drawing
        errors = errors - drawing.rows * _slopes(errors, drawing.rows)
        if self.has_tilt:
            errors = errors - thresholds[:, None] * _slopes(errors, thresholds[:, None])
        if self._has_spare:
            errors = self._bounded(errors, 0.0 if drawing.prior else _MOST_IN_RANGE)
        return as_complex_rows(errors) if drawing.has_complex_rows else errors

    def without_misfit(self, errors: np.ndarray) -> np.ndarray:
        """Rows that end at their bound have mixed signals that are not quite sparse."""
        inside = self._in_range(errors)
        is_at_bound = self._has_spare and self._excess(errors, inside) > 0.9 * _MOST_IN_RANGE
        return errors - inside if is_at_bound else errors

    def _bounded(self, errors: np.ndarray, most: float) -> np.ndarray:
        inside = self._in_range(errors)
        return errors - inside * (1 - min(most / self._excess(errors, inside), 1) ** 0.5)

    def _excess(self, errors: np.ndarray, inside: np.ndarray) -> float:
        """The energy in a direction of Φ's range, over that in one outside it."""
        within, outside = np.square(inside).sum(), np.square(errors - inside).sum()
        return (within / self._rank + 1e-150) / (outside / (len(errors) - self._rank) + 1e-150)


def likeliest_tilt(estimates: np.ndarray, errors: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """A signal is as likely as its negative, so a size that grows along some direction is a tilt.

    It counts only as far as errors of Φ like the other `errors` could have caused it by chance.
    """
    sizes = np.log(np.linalg.norm(estimates, axis=1, keepdims=True) + 1e-30)
    slopes = _slopes(sizes - sizes.mean(), estimates - estimates.mean(axis=0))
    by_chance = np.square(errors).mean() / (thresholds @ thresholds)
    return slopes * min(by_chance / (np.square(slopes).mean() + 1e-300), 1)


def _slopes(values: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Of each column's regression."""
    return np.sum(values * along, axis=0) / (np.square(along).sum(axis=0) + 1e-300)


def _signal_axes(setup: Setup) -> np.ndarray | None:
    """The principal axes of Φx under a prior of whole signals, as columns."""
    if not setup.fitted or setup.fitted.in_patches or setup.matrix_free:
        return None
    signals = setup.fitted.examples(np.random.default_rng(0), 8 * setup.rows.shape[1])
    return orth(setup.measure(signals - setup.fitted.centre).T, rcond=1e-6)


def _projection(setup: Setup) -> tuple[Callable[[np.ndarray], np.ndarray], int]:
    """That onto Φ's range, and its rank."""
    rows = setup.rows
    if not setup.matrix_free:
        basis = orth(rows, rcond=1e-6)
        return lambda errors: basis @ (basis.T @ errors), basis.shape[1]
    products = (lambda x: rows.forward(x[None])[0], lambda y: rows.adjoint(y[None])[0])
    operator = LinearOperator(rows.shape, *products, dtype=float)
    return lambda shifts: operator @ lsqr(operator, shifts, iter_lim=30)[0], min(rows.shape)
