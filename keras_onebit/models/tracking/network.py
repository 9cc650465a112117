"""How `NetLayer` works behind a sensor that reads its frame from start to end."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from keras_onebit.layers.network.coupling import Arrays, Coupling, Kernel, squeezed
from keras_onebit.layers.network.patches import Patches
from keras_onebit.layers.unrolled import Parameters
from keras_onebit.models.tracking.interpolation import WEIGHT_BITS, taps


class LocalProblem(NamedTuple):
    """Like `Problem`, with a Φ that only interpolates. All are (batch, m)."""

    signs: tf.Tensor
    thresholds: tf.Tensor
    log_deviation: tf.Tensor  # the start's error at each comparison, relative to its average
    hints: tuple[tf.Tensor, ...] = ()  # whatever else the network should know of each comparison
    to_samples: Any = None  # for a network that estimates the signal at the comparisons

    def margins(self, estimate: tf.Tensor) -> tf.Tensor:
        return interpolate(estimate, self.signs.shape[1]) - self.thresholds


class Slots:
    """Each patch gets the same number of slots, and each slot the nearest comparison in time."""

    def __init__(self, patches: Patches, bits: int) -> None:
        self._patches, length = patches, len(patches.owners())
        self.width = -(-patches.size * bits // length)
        times = np.arange(patches.count * self.width) * patches.size / self.width
        self._comparisons = np.minimum(np.rint(times * bits / length).astype(np.int32), bits - 1)
        self._owners = (np.arange(bits) * length // bits // patches.size).astype(np.int32)

    def fill(self, values: tf.Tensor) -> tf.Tensor:
        """(batch, m) to (batch × count, width)."""
        return tf.reshape(_columns(values, self._comparisons), (-1, self.width))

    def to_comparisons(self, values: tf.Tensor) -> tf.Tensor:
        """(batch, count) to (batch, m)."""
        if not np.array_equal(self._comparisons, np.arange(len(self._owners))):
            return _columns(values, self._owners)
        repeated = tf.matmul(tf.reshape(values, (-1, 1)), np.ones((1, self.width), np.float32))
        return tf.reshape(repeated, (-1, len(self._owners)))


def _columns(values: tf.Tensor, indices: np.ndarray) -> tf.Tensor:
    """They are gathered as rows, which LiteRT copies in one piece."""
    if np.array_equal(indices, np.arange(values.shape[1])):
        return values
    return tf.transpose(tf.gather(tf.transpose(values), indices))


class LocalCoupling(Coupling):
    """Each comparison sees a few samples. Nothing in it grows faster than the frame."""

    hint_count = 3

    def __init__(self, problem: LocalProblem, patches: Patches, shared: Parameters) -> None:
        self._problem, self._length = problem, len(patches.owners())
        self._slots = Slots(patches, problem.signs.shape[1])
        self.deviation = tf.exp(problem.log_deviation)
        self.size = self.to_patches(self.deviation)

    @classmethod
    def weights(cls, patches: Patches, bits: int, kernel: Kernel) -> tuple[Arrays, Arrays]:
        return {"hints": kernel(cls.hint_count * Slots(patches, bits).width)}, {}

    @staticmethod
    def fit(errors: np.ndarray) -> Arrays:
        return {}

    @staticmethod
    def shared(phi: tf.Tensor, fitted: Parameters, patches: Patches) -> Parameters:
        return {}

    def first_hidden(self, hidden: tf.Tensor, start: tf.Tensor, shared: Parameters) -> tf.Tensor:
        """The pattern of the bits tells much that their messages do not."""
        problem = self._problem
        margins = squeezed(problem.margins(start) / (self.deviation * shared["error"]))
        parts = problem.signs, problem.log_deviation, margins, *problem.hints
        hints = [self._slots.fill(part) for part in parts]
        return hidden + tf.matmul(tf.concat(hints, -1), shared["hints"])

    def back(self, message: tf.Tensor) -> tf.Tensor:
        return adjoint(message, self._length) * (self._length / message.shape[1]) ** 0.5

    def to_patches(self, values: tf.Tensor) -> tf.Tensor:
        width = self._slots.width  # LiteRT is slow to take means of short rows
        return tf.matmul(self._slots.fill(values), np.full((width, 1), 1 / width, np.float32))

    def to_comparators(self, values: tf.Tensor) -> tf.Tensor:
        return self._slots.to_comparisons(values)


class PacedCoupling(LocalCoupling):
    """The network works along the comparisons, where the signal is about equally busy."""

    hint_count = 5

    @staticmethod
    def width(bits: int, length: int) -> int:
        return bits

    @staticmethod
    def to_samples(problem: LocalProblem, estimate: tf.Tensor) -> tf.Tensor:
        return problem.to_samples(estimate)


def interpolate(frames: tf.Tensor, bits: int) -> tf.Tensor:
    """`frames @ Φᵀ`: (batch, n) to (batch, m)."""
    indices, weights = taps(frames.shape[1], bits)
    return frames if bits == frames.shape[1] else _mix(frames, indices, weights)


def adjoint(values: tf.Tensor, length: int) -> tf.Tensor:
    """`values @ Φ`, the transpose of `interpolate`: (batch, m) to (batch, n)."""
    if length == values.shape[1]:
        return values
    indices, weights = taps(length, values.shape[1])
    comparisons, tap = np.nonzero(weights)
    order = np.argsort(indices[comparisons, tap], kind="stable")
    comparisons, tap = comparisons[order], tap[order]
    samples = indices[comparisons, tap]
    slots = np.arange(len(samples)) - np.searchsorted(samples, samples)
    sources, shares = np.zeros((2, length, slots.max() + 1), np.int32)
    sources[samples, slots], shares[samples, slots] = comparisons, weights[comparisons, tap]
    return _mix(values, sources, shares)


def _mix(values: tf.Tensor, indices: np.ndarray, weights: np.ndarray) -> tf.Tensor:
    """Weighted sums of columns. They are gathered as rows, which LiteRT copies in one piece."""
    shares = (weights.T[..., None] / (1 << WEIGHT_BITS)).astype(np.float32)
    used = weights.any(axis=0)
    rows = tf.gather(tf.transpose(values), indices.T[used])
    return tf.transpose(tf.reduce_sum(rows * shares[used], axis=0))
