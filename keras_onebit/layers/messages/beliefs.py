"""VAMP's state, and small operations on its columns."""

from typing import NamedTuple

import tensorflow as tf

#: No variance falls below this.
LEAST_VARIANCE = 1e-8


class Beliefs(NamedTuple):
    """The state. Entries whose shape is not given are (batch, 1)."""

    estimate: tf.Tensor  # (batch, n)
    error: tf.Tensor  # the predicted ‖x - estimate‖²
    p: tf.Tensor  # Φx as all but its own bit suggest it, (batch, m)
    v: tf.Tensor  # the variance of p
    a: tf.Tensor  # x as its prior suggests it, (batch, n)
    rotated: tf.Tensor  # what the linear step keeps for its next turn: a in the eigenbasis
    u: tf.Tensor  # the variance of a
    density: tf.Tensor
    noise: tf.Tensor
    flip: tf.Tensor
    log_gain: tf.Tensor
    gain_variance: tf.Tensor  # that of `log_gain`, which is large if the bits hold no amplitude


def clip(x: tf.Tensor, low: float | tf.Tensor, high: float | tf.Tensor) -> tf.Tensor:
    return tf.maximum(tf.minimum(x, high), low)
