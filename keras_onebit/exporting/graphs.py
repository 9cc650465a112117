"""The encoder and the decoder as float32 graphs, which every runtime's file is made from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.models import OneBitModel
from keras_onebit.sensors.matrices import unit_rows

Weights = dict[str, Any]


@dataclass(frozen=True)
class Graph:
    """`function(weights, batch)`. The weights are apart, for each format to store in its way."""

    weights: Weights
    function: Callable[[Weights, tf.Tensor], tf.Tensor]

    def __call__(self, batch: tf.Tensor) -> tf.Tensor:
        return self.function(self.weights, batch)


def decoder(model: OneBitModel, depth: int, sparsity: int) -> Graph:
    """Packed bits to frames."""
    weights = model.decoder_tensors()
    weights["parameters"] = {name: value[:depth] for name, value in weights["parameters"].items()}

    def decode(weights: Weights, packed: tf.Tensor) -> tf.Tensor:
        signs = ops.unpack_signs(packed, model.bits)
        return model.reconstruct(weights, signs, tf.constant(depth), tf.constant(sparsity))

    return Graph(weights, decode)


def comparators(model: OneBitModel) -> Graph:
    """Frames to signs.

    The offset is taken off first, so that it costs no precision. Up to the comparison, all
    scaling is by powers of two: whole-number samples that meet a whole-number threshold
    exactly still do so in float32.
    """
    sensing, scale = model.sensing(), float(model.units.scale.numpy())
    step, centre = _power_of_two(scale), centre_of(model)
    lengths = unit_rows(sensing.phi)[1] if model.settings.fixed_sensing else np.ones(model.bits)
    rows = _power_of_two(lengths)
    arrays = {
        "zoom": 1 / step,
        "centre": centre / step,
        "phi": sensing.phi / rows[:, None],
        "thresholds": (sensing.thresholds - sensing.phi @ centre) / (rows * step),
    }
    if sensing.feedback is not None:
        # The decoder's own G serves, so a file with both ends holds that large matrix once.
        arrays["feedback"] = model.encoder.feedback_matrix()
        arrays["gain"] = rows * step / (lengths * scale)

    def compare(weights: Weights, frames: tf.Tensor) -> tf.Tensor:
        centred = frames * weights["zoom"] - weights["centre"]
        margins = tf.matmul(centred, weights["phi"], transpose_b=True) - weights["thresholds"]
        if "gain" in weights:
            margins *= weights["gain"]
        return ops.fire(margins, weights.get("feedback"), model.settings.stage_starts)

    return Graph({k: tf.constant(np.asarray(v, np.float32)) for k, v in arrays.items()}, compare)


def centre_of(model: OneBitModel) -> np.ndarray:
    """What `comparators` takes off each frame: the mean, rounded to a number of few digits."""
    step = _power_of_two(model.units.scale.numpy())
    return np.round(model.units.mean.numpy() / step).astype(np.float32).astype(np.float64) * step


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


def _power_of_two(value: Any) -> Any:
    return np.exp2(np.round(np.log2(value)))
