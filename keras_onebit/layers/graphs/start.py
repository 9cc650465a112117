"""The decoder's first estimate."""

from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.layers.network.local import Slots
from keras_onebit.layers.network.patches import Patches
from keras_onebit.layers.precision import FullPrecision
from keras_onebit.layers.problem import start_gain
from keras_onebit.sensors.regression import ridge
from keras_onebit.sensors.tracker.rule import MEMORY


class LinearStart(FullPrecision):
    """`z₀ = g ⊙ Φᵀr + Wᵀr + c`.

    On synthetic signals the back-projection is enough, and it follows Φ as that is learned.
    On recordings and with feedback, a least-squares W takes its place.
    """

    def __init__(self, bits: int, length: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        first = np.array(start_gain(bits, length))
        self.base_gain = self.add_array("base_gain", first, trainable=False)
        self.gain = self.add_weight(name="gain", shape=(length,), initializer="ones")
        self.kernel = self.add_weight(name="kernel", shape=(bits, length), initializer="zeros")
        self.bias = self.add_weight(name="bias", shape=(length,), initializer="zeros")
        self.built = True

    def matrix(self, phi: tf.Tensor) -> tf.Tensor:
        """(m, n), so that `z₀ = r @ matrix + bias`."""
        return (phi * self.base_gain + self.kernel) * self.gain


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

    def tensors(self) -> dict[str, tf.Tensor]:
        return tf.nest.map_structure(tf.convert_to_tensor, {"kernel": self.kernel, "law": self.law})

    def estimate(self, tensors: Any, thresholds: tf.Tensor, moves: tf.Tensor) -> tf.Tensor:
        return self._patches.join(tf.matmul(self._windows(thresholds, moves), tensors["kernel"]))

    def log_deviation(self, tensors: Any, steps: tf.Tensor) -> tf.Tensor:
        return tf.math.log(steps) * tensors["law"][0] + tensors["law"][1]

    def fit(
        self, signs: tf.Tensor, thresholds: tf.Tensor, steps: tf.Tensor, signals: np.ndarray
    ) -> None:
        windows = self._windows(thresholds, signs * steps).numpy().astype(np.float64)
        targets = self._patches.cut(signals).numpy()
        kernel = ridge(windows, targets, 1e-6, 1e-9)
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
