"""The loss of a batch."""

import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.graphs.sensor import Tensors
from keras_onebit.losses import layer_weight
from keras_onebit.models import OneBitModel

_ODD_WEIGHT = 0.2


def loss(
    model: OneBitModel, tensors: Tensors, batch: Tensors, depth: tf.Tensor, bonus: tf.Tensor
) -> tf.Tensor:
    """The paper's loss of the first `depth` layers, as a mean over a batch from `draw_batch`.

        Σᵢ wᵢ ‖x - zᵢ‖² + λ Σ relu(-δᵢ) + λ Σ relu(-τᵢ),  wᵢ = log(i + 2)

    The last layer's w gets `bonus` added, and the penalties act on the multipliers of δ and τ.
    """
    decoder, n = model.decoder, model.length
    x, weights = batch["signals"], batch["weights"]
    r = model.sensor_graph.sense(x, batch.get("noise"), training=True) * batch.get("flips", 1.0)
    if model.origin.kind != "data" and model.settings.form != "paper":
        # The NMSE is relative to each signal's energy, and grows with K. Without these weights
        # the densest signals would decide everything.
        weights = tf.sqrt(np.mean(model.settings.sparsity) / batch["sparsity"])
        if model.recovers_amplitude:
            weights /= ops.energy(x) / n + 0.01
    if "basis" in tensors:
        x = tf.matmul(x, tensors["basis"], transpose_b=True)
    if not model.recovers_amplitude:
        x, weights = ops.unit(x), weights * n

    def layer_loss(i: tf.Tensor, z: tf.Tensor) -> tf.Tensor:
        errors = decoder.loss(weights * ops.energy(x - z))
        if "odd" in batch:
            # The logarithm keeps an odd frame from outweighing all the ordinary ones.
            tamed = _ODD_WEIGHT * n * tf.math.log1p(errors / n)
            errors = tf.where(batch["odd"] > 0, tamed, errors)
        is_last = tf.cast(tf.equal(i, depth - 1), tf.float32)
        return (layer_weight(i) + bonus * is_last) * tf.reduce_mean(errors)

    _, error = model.estimate(tensors, r, depth, batch["sparsity"], layer_loss)
    return error + sum(decoder.losses)
