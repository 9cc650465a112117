"""What a decoder knows about the signals behind some bits."""

from typing import NamedTuple

import tensorflow as tf


class Problem(NamedTuple):
    """What is known about the signals: `signs = sign(x @ phi.T - thresholds)`."""

    signs: tf.Tensor  # (batch, m)
    phi: tf.Tensor  # (m, n)
    thresholds: tf.Tensor  # (m,) or (batch, m)
    sparsity: tf.Tensor | None = None  # K, () or (batch, 1)
    few: bool = False  # see `ops.largest`
    paired: bool = False  # whether x holds the real parts of a signal, and then its imaginary ones
    noise: tf.Tensor | None = None  # the variance before each comparator, if that is known

    def margins(self, estimate: tf.Tensor, negated: bool = False) -> tf.Tensor:
        """`Φz - b` or `b - Φz`, written so that a runtime adds b inside the matrix product."""
        product = tf.matmul(estimate, -self.phi if negated else self.phi, transpose_b=True)
        if len(self.thresholds.shape) == 1:
            return tf.nn.bias_add(product, self.thresholds if negated else -self.thresholds)
        return product + self.thresholds if negated else product - self.thresholds

    def back_project(self, residual: tf.Tensor) -> tf.Tensor:
        return tf.matmul(residual, self.phi)

    def plain_start(self) -> tf.Tensor:
        return self.back_project(self.signs) * start_gain(*self.phi.shape)


def start_gain(bits: float, length: float) -> float:
    """The g for which `g Φᵀr` is about as large as a signal of unit variance, with unit rows."""
    return 1.25 / max(bits / length, 1.5)
