"""What VAMP's messages say of the comparators' errors, as a quadratic log-likelihood."""

from typing import Any, NamedTuple

import numpy as np

from keras_onebit import pairs
from keras_onebit.solvers.learning.passing import Messages

_RIDGE = 0.05
_SIZES = np.logspace(-3, 7, 41)  # of the errors' variance, over that of their best-known estimate


class Evidence(NamedTuple):
    """The log-likelihood of a comparator's k errors e is `pull·e - weight eᵀ shape e / 2`."""

    pull: Any = 0.0  # (m, k)
    weight: Any = 0.0  # (m, 1)
    shape: Any = 0.0  # (k, k), at any scale

    @classmethod
    def on_thresholds(cls, messages: Messages) -> "Evidence":
        scores, per_unit = messages.scores.T, np.float32(1 / messages.unit)
        weight = np.square(scores) @ np.square(per_unit)
        return cls(np.float64(scores @ -per_unit), np.float64(weight), np.eye(1))

    @classmethod
    def on_rows(cls, messages: Messages, rows: np.ndarray) -> "Evidence":
        x, scores, squares = messages.estimates, messages.scores, np.square(messages.scores)
        pull, shape = np.float64(scores.T @ x), np.float64((x.T * squares.mean(axis=1)) @ x)
        # Each bit has itself drawn the estimate along its row, as far as the signals vary that way.
        # The measurements are free of that.
        own = rows @ shape
        excess = np.sum(pull * rows, axis=1) - np.einsum("bi,bi->i", scores, messages.measurements)
        pull -= own * (excess / (np.sum(own * rows, axis=1) + 1e-300))[:, None]
        return cls(pull, np.float64(squares.T @ np.square(x).sum(axis=1, keepdims=True)), shape)

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence(*(ours + theirs for ours, theirs in zip(self, other, strict=True)))

    def about_zero(self, errors: np.ndarray) -> "Evidence":
        """From evidence on a change of these `errors`."""
        return self._replace(pull=self.pull + self.weight * (errors @ self._unit_shape()))

    def of_complex_rows(self) -> "Evidence":
        """The rows of I and Q are one complex row, so each gets the evidence on both."""
        turn = pairs.real_matrix(1j * np.eye(len(self.shape) // 2), True, True)
        return Evidence(
            2 * as_complex_rows(self.pull),
            self.weight + np.roll(self.weight, len(self.weight) // 2, axis=0),
            self.shape + turn @ self.shape @ turn.T,
        )

    def likeliest(self) -> np.ndarray:
        """The errors' posterior mean, under a normal prior of the likeliest size."""
        energies, axes = np.linalg.eigh(self._unit_shape())
        pull, precision = self.pull @ axes, self.weight * energies

        def log_likelihood(size: float) -> float:
            return np.sum(np.square(pull) / (precision + 1 / size) - np.log1p(precision * size))

        size = max(_SIZES / (precision.max() + 1e-30), key=log_likelihood)
        return (pull / (precision + 1 / size)) @ axes.T

    def _unit_shape(self) -> np.ndarray:
        """The ridge keeps a step short along a direction that the signals hardly take."""
        ridge = _RIDGE * np.eye(len(self.shape)) / len(self.shape)
        return (1 - _RIDGE) * self.shape / (np.trace(self.shape) + 1e-300) + ridge


def as_complex_rows(rows: np.ndarray) -> np.ndarray:
    """The nearest real rows that a complex matrix gives."""
    return pairs.real_matrix(pairs.complex_matrix(rows, True, True), True, True)
