"""The graph form of `Counts`."""

from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.layers.named import FullPrecision
from keras_onebit.models.base import Tensors
from keras_onebit.models.units import Units
from keras_onebit.sensors.counts import HIGHEST, LOWEST, Counts

UNTRAINED_UNIT = 2.0**-12


class CountScale(FullPrecision):
    """A layer whose weight `counts` holds the unit and the zero of its counts."""

    def __init__(self, *arguments: Any, **kwargs: Any) -> None:
        super().__init__(*arguments, **kwargs)
        first = np.array([UNTRAINED_UNIT, 0.0])
        self.counts = self.add_array("counts", first, dtype="float64", trainable=False)

    def set_counts(self, counts: Counts) -> None:
        self.counts.assign(np.array([counts.unit, counts.zero]))

    def of_signals(self, signals: tf.Tensor, units: Units) -> tf.Tensor:
        """Signals of unit variance to whole counts, as float32."""
        unit, zero = tf.unstack(self.counts)
        counts = (tf.cast(signals, tf.float64) * units.scale + (units.mean - zero)) / unit
        return tf.cast(tf.round(tf.clip_by_value(counts, LOWEST, HIGHEST)), tf.float32)

    def of_frames(self, frames: tf.Tensor) -> tf.Tensor:
        """Frames in the user's units to whole counts, as float32."""
        return tf.cast(to_counts(self.device_weights(frames.dtype), frames), tf.float32)

    def to_signals(self, units: Units) -> Tensors:
        """The `gain` and the `shift` (n,) that turn counts into signals of unit variance."""
        unit, zero = tf.unstack(self.counts)
        return {
            "gain": tf.cast(unit / units.scale, tf.float32),
            "shift": tf.cast((zero - units.mean) / units.scale, tf.float32),
        }

    def device_weights(self, dtype: tf.DType = tf.float32) -> Tensors:
        """What `to_counts` takes, for frames of this type."""
        unit, zero = tf.unstack(self.counts)
        return {"zoom": tf.cast(1 / unit, dtype), "zero": tf.cast(zero / unit, dtype)}


def to_counts(weights: Tensors, frames: tf.Tensor) -> tf.Tensor:
    """Frames to counts. With the unit and the zero of `fit_counts`, it is exact in float32."""
    counts = tf.round(frames * weights["zoom"]) - weights["zero"]
    return tf.minimum(tf.maximum(counts, float(LOWEST)), float(HIGHEST))
