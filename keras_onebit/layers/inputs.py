"""What a decoder layer makes of the arrays that a user calls it with."""

from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.errors import OneBitError

_POWER_ITERATIONS = 10


def check_widths(inputs: Sequence[tf.Tensor], built_length: int) -> None:
    bits, length = inputs[1].shape
    widths = {"signs": bits, "phi": built_length, "thresholds": bits, "start": length}
    for (name, width), part in zip(widths.items(), inputs, strict=False):
        is_number = name == "thresholds" and not part.shape.rank
        if not is_number and part.shape[-1] not in (width, None):
            raise OneBitError(f"{name} must have {width} columns; got the shape {part.shape}.")


def as_signs(bits: tf.Tensor) -> tf.Tensor:
    """±1 from 0 and 1, or from a multiple of either pair. A soft sign stays as it is.

    A zero means -1 only in a frame with nothing below it. In others it is a bit that is unknown.
    """
    is_low = tf.equal(bits, 0) & (tf.reduce_min(bits, axis=-1, keepdims=True) >= 0)
    return tf.clip_by_value(bits, -1, 1) - tf.cast(is_low, bits.dtype)


def signal_size(signs: tf.Tensor, thresholds: tf.Tensor) -> tf.Tensor:
    """A guess at each signal's RMS, (batch, 1): 1 or the thresholds', unless the bits show less.

    The weaker a signal of RMS σ, the more the thresholds decide its bits. With β for their RMS,
    `-mean(r b) / β` is about `0.8 β / √(β² + σ²)`, give or take `1 / √m`. A guess that is too
    large costs more than one that is too small, so it is at most 10 β if there are thresholds.
    """
    spread = tf.sqrt(ops.mean(tf.square(tf.stop_gradient(thresholds))))
    at_least = -ops.mean(signs * thresholds) / (spread + ops.TINY) - signs.shape[1] ** -0.5
    share = tf.clip_by_value(tf.stop_gradient(at_least) / 0.8, 0.1, 0.95)
    largest = spread * tf.sqrt(1 - tf.square(share)) / share
    return tf.where(spread > 0, tf.minimum(tf.maximum(spread, 1), largest), 1)


def excess_gain(phi: tf.Tensor) -> tf.Tensor:
    """The largest eigenvalue of ΦᵀΦ over that of Gaussian unit rows, and at least 1."""
    bits, length = phi.shape
    vector = tf.constant(np.random.default_rng(0).normal(size=(1, length)), phi.dtype)
    for _ in range(_POWER_ITERATIONS):
        measured = tf.matmul(ops.unit(vector), phi, transpose_b=True)
        vector = tf.matmul(measured, phi)
    return tf.stop_gradient(tf.maximum(ops.energy(measured) / (1 + (bits / length) ** 0.5) ** 2, 1))
