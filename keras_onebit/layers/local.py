"""A sensor that reads its frame from start to end: its problem, its reach and its start."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from keras_onebit.layers import tracking
from keras_onebit.layers.patches import Patches
from keras_onebit.layers.precision import FullPrecision
from keras_onebit.layers.reach import squeezed
from keras_onebit.layers.unrolled import Parameters
from keras_onebit.sensors.tracker_rule import MEMORY


class LocalProblem(NamedTuple):
    """Like `Problem`, with a Φ that only interpolates. All are (batch, m)."""

    signs: tf.Tensor
    thresholds: tf.Tensor
    log_spread: tf.Tensor  # the start's error at each comparison, relative to its average

    def margins(self, estimate: tf.Tensor) -> tf.Tensor:
        return tracking.interpolate(estimate, self.signs.shape[1]) - self.thresholds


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


class LocalReach:
    """What `DenseReach` is for a bank. Nothing in it grows faster than the frame."""

    def __init__(self, problem: LocalProblem, patches: Patches, shared: Parameters) -> None:
        self._problem, self._length = problem, len(patches.owners())
        self._slots = Slots(patches, problem.signs.shape[1])
        self.spread = tf.exp(problem.log_spread)
        self.size = self.to_patches(self.spread)

    @staticmethod
    def hint_count(patches: Patches, bits: int) -> int:
        return 3 * Slots(patches, bits).width

    def hints(self, start: tf.Tensor, error: tf.Tensor) -> list[tf.Tensor]:
        """The pattern of the bits tells much that their messages do not."""
        problem = self._problem
        margins = squeezed(problem.margins(start) / (self.spread * error))
        return [self._slots.fill(part) for part in (problem.signs, problem.log_spread, margins)]

    def back(self, message: tf.Tensor) -> tf.Tensor:
        return tracking.spread(message, self._length) * (self._length / message.shape[1]) ** 0.5

    def to_patches(self, values: tf.Tensor) -> tf.Tensor:
        width = self._slots.width  # LiteRT is slow to take means of short rows
        return tf.matmul(self._slots.fill(values), np.full((width, 1), 1 / width, np.float32))

    def to_comparators(self, values: tf.Tensor) -> tf.Tensor:
        return self._slots.to_comparisons(values)


class LocalStart(FullPrecision):
    """Each patch of z₀ from the thresholds and the signed steps of it and its two neighbours."""

    def __init__(self, bits: int, length: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._patches = Patches((length,))
        self._slots = Slots(self._patches, bits)
        size, width = self._patches.size, self._slots.width
        nearest = np.eye(6 * width)[2 * width + np.arange(size) * width // size].T
        self.kernel = self.add_array("kernel", nearest, trainable=False)
        # The logarithm of the error is about `law[0] * log(step) + law[1]`.
        self.law = self.add_array("law", np.array([1.0, 0.0]), trainable=False)
        self.built = True

    def estimate(self, kernel: tf.Tensor, thresholds: tf.Tensor, moves: tf.Tensor) -> tf.Tensor:
        return self._patches.join(tf.matmul(self._windows(thresholds, moves), kernel))

    def fit(
        self, signs: tf.Tensor, thresholds: tf.Tensor, steps: tf.Tensor, signals: np.ndarray
    ) -> None:
        windows = self._windows(thresholds, signs * steps).numpy().astype(np.float64)
        targets = self._patches.cut(signals).numpy()
        gram = windows.T @ windows
        kernel = np.linalg.solve(gram + np.diag(1e-6 * gram.diagonal() + 1e-9), windows.T @ targets)
        powers = np.square(targets - windows @ kernel).mean(axis=1) + 1e-20
        logs = np.log(self._slots.fill(steps).numpy()).mean(axis=1)
        errors = np.log(powers / powers.mean()) / 2
        slope = np.clip(np.cov(logs, errors)[0, 1] / (logs.var() + 1e-3), 0, 1)
        self.kernel.assign(kernel)
        self.law.assign([slope, np.mean(errors - slope * logs)])

    def _windows(self, thresholds: tf.Tensor, moves: tf.Tensor) -> tf.Tensor:
        # The first comparisons search for the level. What they found stands in for them.
        bits = thresholds.shape[1]
        first = min(MEMORY, bits - 1)
        level = thresholds[:, first : first + 1]
        thresholds = tf.concat([level] * first + [thresholds[:, first:]], axis=1)
        moves *= (np.arange(bits) >= first).astype(np.float32)
        own = tf.concat([self._slots.fill(thresholds), self._slots.fill(moves)], axis=1)
        own = tf.reshape(own, (-1, self._patches.count, own.shape[1]))
        padded = tf.concat([own[:, :1], own, own[:, -1:]], axis=1)
        windows = tf.concat([padded[:, :-2], own, padded[:, 2:]], axis=2)
        return tf.reshape(windows, (-1, windows.shape[2]))
