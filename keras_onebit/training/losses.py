"""The paper's loss: `Σᵢ log(i + 2) ‖x - zᵢ‖² + λ Σ relu(-δᵢ) + λ Σ relu(-τᵢ)`."""

from collections.abc import Iterable

import tensorflow as tf

PENALTY = 1.0


def layer_weight(index: tf.Tensor) -> tf.Tensor:
    """Later layers count more, and every layer counts, so that any prefix is a decoder."""
    return tf.math.log(tf.cast(index, tf.float32) + 2)


def negativity(weights: Iterable[tf.Tensor]) -> tf.Tensor:
    return PENALTY * tf.add_n([0.0] + [tf.reduce_sum(tf.nn.relu(-weight)) for weight in weights])
