"""How a message goes from the comparators to the places of a frame, and a size comes back."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.layers.network.patches import Patches
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Parameters

Arrays = dict[str, np.ndarray]
#: Makes a random matrix from so many inputs to the hidden state.
Kernel = Callable[[int], np.ndarray]


def squeezed(x: tf.Tensor) -> tf.Tensor:
    """Like x near zero and like its square root far out, so that a network sees every size."""
    return x * tf.math.rsqrt(1 + tf.abs(x))


class Coupling:
    """Carries a batch's messages through any Φ. A sensor that has no matrix brings a subclass.

    Attributes:
        deviation: each comparator's error at the start, in units of a sample's.
        size: each patch's error at the start, in the same units.
    """

    def __init__(self, problem: Problem, patches: Patches, shared: Parameters) -> None:
        self._shared = shared
        self.deviation, self.size = shared["deviation"], 1.0

    @staticmethod
    def width(bits: int, length: int) -> int:
        """The number of values that the network estimates in a frame."""
        return length

    @classmethod
    def weights(cls, patches: Patches, bits: int, kernel: Kernel) -> tuple[Arrays, Arrays]:
        """The first values of the weights that learn, and of those that `fit` sets."""
        return {}, {"covariance": np.eye(len(patches.owners()))}

    @staticmethod
    def fit(errors: np.ndarray) -> Arrays:
        """From the start's errors (count, n), which have unit power."""
        return {"covariance": errors.T @ errors / len(errors)}

    @staticmethod
    def shared(phi: tf.Tensor, fitted: Parameters, patches: Patches) -> Parameters:
        """A message goes back through `ΦC / diag(ΦCΦᵀ)`, with C the covariance of the error.

        On recordings Φ is far from random, and a plain Φᵀ would move the wrong directions.
        """
        phi = tf.stop_gradient(phi)
        moved = tf.matmul(phi, fitted["covariance"])
        variances = tf.reduce_sum(moved * phi, axis=1, keepdims=True) + 1e-6
        back = moved / variances
        # Independent messages of their comparators' sizes then add up to errors of size one.
        back *= tf.math.rsqrt(tf.reduce_sum(tf.square(back) * variances) / phi.shape[1] + 1e-12)
        member = np.eye(patches.count, dtype=np.float32)[patches.owners()]
        seen, reached = (
            tf.matmul(tf.square(a), tf.cast(member, a.dtype)) + 1e-9 for a in (phi, back)
        )
        return {
            "deviation": tf.sqrt(variances[:, 0]),
            "back": back,
            "to_patches": reached / tf.reduce_sum(reached, axis=0),
            "to_comparators": tf.transpose(seen / tf.reduce_sum(seen, axis=1, keepdims=True)),
        }

    @staticmethod
    def to_samples(problem: Any, estimate: tf.Tensor) -> tf.Tensor:
        """Those values to the frames, (batch, n)."""
        return estimate

    def first_hidden(self, hidden: tf.Tensor, start: tf.Tensor, shared: Parameters) -> tf.Tensor:
        return hidden

    def back(self, message: tf.Tensor) -> tf.Tensor:
        """(batch, m) to (batch, n)."""
        return tf.matmul(message, self._shared["back"])

    def to_patches(self, values: tf.Tensor) -> tf.Tensor:
        """The average of (batch, m) for each patch, (batch × count, 1)."""
        return tf.reshape(tf.matmul(values, self._shared["to_patches"]), (-1, 1))

    def to_comparators(self, values: tf.Tensor) -> tf.Tensor:
        """The average of (batch, count) for each comparator, (batch, m)."""
        return tf.matmul(values, self._shared["to_comparators"])
