"""The encoder and the decoder as float32 graphs, which every runtime's file is made from."""

import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.graphs.sensor import Graph, Tensors
from keras_onebit.models import OneBitModel


def decoder(model: OneBitModel, depth: int, sparsity: int) -> Graph:
    """Packed bits to frames."""
    weights = model.decoder_tensors()
    weights["parameters"] = {name: value[:depth] for name, value in weights["parameters"].items()}

    def decode(weights: Tensors, packed: tf.Tensor) -> tf.Tensor:
        signs = ops.unpack_signs(packed, model.bits)
        return model.reconstruct(weights, signs, tf.constant(depth), tf.constant(sparsity))

    return Graph(weights, decode)


def comparators(model: OneBitModel) -> Graph:
    """Frames to signs."""
    return model.sensor_graph.device(model.sensor())


def byte_values(signs: tf.Tensor) -> tf.Tensor:
    """±1 (batch, m) to the int32 values of its bytes, in `np.packbits` order."""
    ones = tf.nn.relu(signs)
    if padding := -signs.shape[-1] % 8:
        ones = tf.pad(ones, [(0, 0), (0, padding)])
    octets = tf.reshape(ones, (-1, ones.shape[-1] // 8, 8))
    return tf.cast(tf.reduce_sum(octets * 2.0 ** np.arange(7, -1, -1), axis=-1), tf.int32)


def largest_sample(model: OneBitModel) -> float:
    """Up to this magnitude, the comparators can sum samples without overflow."""
    return min(1e30 * float(model.units.scale.numpy()), float(np.finfo(np.float32).max))
