"""The decoder's first estimate."""

from typing import Any

import keras
import tensorflow as tf

from keras_onebit.layers.problem import start_gain


class LinearStart(keras.layers.Layer):
    """`z₀ = g ⊙ Φᵀr + Wᵀr + c`.

    On synthetic signals the back-projection is enough, and it follows Φ as that is learned.
    On recordings and with feedback, a least-squares W takes its place.
    """

    def __init__(self, bits: int, length: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.base_gain = self.add_weight(
            name="base_gain",
            shape=(),
            initializer=keras.initializers.Constant(start_gain(bits, length)),
            trainable=False,
        )
        self.gain = self.add_weight(name="gain", shape=(length,), initializer="ones")
        self.kernel = self.add_weight(name="kernel", shape=(bits, length), initializer="zeros")
        self.bias = self.add_weight(name="bias", shape=(length,), initializer="zeros")
        self.built = True

    def matrix(self, phi: tf.Tensor) -> tf.Tensor:
        """(m, n), so that `z₀ = r @ matrix + bias`."""
        return (phi * self.base_gain + self.kernel) * self.gain
