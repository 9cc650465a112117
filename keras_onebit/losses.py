"""The paper's loss, for a model of your own."""

from typing import Any

from keras_onebit import backend  # noqa: F401

# isort: split
import keras
import tensorflow as tf

from keras_onebit.errors import OneBitError

__all__ = ["log_weighted"]


def layer_weight(index: Any) -> tf.Tensor:
    """wᵢ, for layers that are counted from zero."""
    return tf.math.log(tf.cast(index, tf.float32) + 2)


@keras.saving.register_keras_serializable(package="keras_onebit")
def log_weighted(x: Any, estimates: Any) -> tf.Tensor:
    """Each signal's squared error after every iteration, in which the later ones count more.

        Σᵢ log(i + 2) ‖x - zᵢ‖²,  i = 0, 1, ...

    `compile` takes it as a loss. The paper's penalties on negative step sizes and thresholds are
    in the decoder's `losses`, which `fit` adds.

    Args:
        x: the signals, (batch, n).
        estimates: (batch, iterations, n), from a decoder with `return_sequences=True`.

    Returns:
        float32, (batch,).

    >>> round(float(log_weighted([[1.0, 0.0]], [[[0.0, 0.0], [1.0, 0.0]]])[0]), 3)
    0.693
    """
    x, estimates = tf.cast(x, tf.float32), tf.cast(estimates, tf.float32)
    last_shape = estimates.shape[:1] + estimates.shape[2:]
    if len(estimates.shape) != 3 or not x.shape.is_compatible_with(last_shape):
        raise OneBitError(
            "log_weighted takes x (batch, n) and estimates (batch, iterations, n); got "
            f"{x.shape} and {estimates.shape}. Give the decoder return_sequences=True."
        )
    errors = tf.reduce_sum(tf.square(x[:, None] - estimates), axis=-1)
    return tf.reduce_sum(errors * layer_weight(tf.range(tf.shape(errors)[1])), axis=-1)
