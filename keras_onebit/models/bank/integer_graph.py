"""The graph form of an integer bank: rounded on the way forward, and not on the way back.

The rounding is in float64, which TFLite lacks, so its converter has to work that out beforehand.
It does so only for an operation whose result is about as small as its operands. That rules out
broadcasting two vectors to a matrix, and casting a comparison's result.
"""

from typing import Any, cast

import numpy as np
import tensorflow as tf
from scipy.linalg import hadamard

from keras_onebit import ops
from keras_onebit.layers.encoder import Comparators, SoftSignEncoder
from keras_onebit.layers.unrolled import Recipe
from keras_onebit.models.bank.graph import ROUNDING, BankGraph
from keras_onebit.models.bank.integer import (
    BLOCK,
    LARGEST_ENTRY,
    ROUNDINGS,
    SHIFT_LIMITS,
    IntegerBank,
)
from keras_onebit.models.base import Graph, Tensors
from keras_onebit.models.counting import CountScale, to_counts
from keras_onebit.models.units import Units
from keras_onebit.sensors.counts import fit_counts
from keras_onebit.sensors.matrices import unit_rows
from keras_onebit.sensors.sensor import FixedRateSensor
from keras_onebit.settings import Settings
from keras_onebit.signals.streams import Stream

_EXACT_SUMS = 2.0**24
# At this scale float16 holds every entry exactly, so `quantize` cannot overflow the feedback.
_SHRINK = 2.0**-16


class IntegerEncoder(CountScale, SoftSignEncoder):
    """The counts, and the real weights whose rounded values are built."""


class Int8BankGraph(BankGraph):
    encoder_class = IntegerEncoder

    def whole_rows(self, rows: tf.Tensor) -> tf.Tensor:
        peaks = tf.maximum(tf.reduce_max(tf.abs(rows), axis=1, keepdims=True), 1e-30)
        return tf.round(rows * LARGEST_ENTRY / peaks)

    def buildable(self, rows: np.ndarray) -> np.ndarray:
        return unit_rows(ROUNDINGS[self.settings.matrix](rows))[0]

    def comparators(self) -> Comparators:
        """What `IntegerBank` makes of the weights, for unit rows and variance again."""
        rows, offsets, feedback = super().comparators()
        unit, zero = tf.unstack(self.encoder.counts)
        phi = self.whole_rows(_wide(rows))
        lengths = tf.sqrt(tf.maximum(ops.energy(phi), 1))
        gains = lengths * (self.units.scale / unit)
        centre = tf.linalg.matvec(phi, (self.units.mean - zero) / unit)
        thresholds = tf.math.ceil(_wide(offsets) * gains[:, 0] + centre) - 0.5
        if feedback is not None:
            feedback = _through(feedback, _in_blocks(_wide(feedback) * gains) / gains)
        offsets = _through(offsets, (thresholds - centre) / gains[:, 0])
        return _through(rows, phi / lengths), offsets, feedback

    def sense(self, signals: tf.Tensor, noise: Any = None, training: bool = False) -> tf.Tensor:
        units, (unit, zero) = self.units, tf.unstack(self.encoder.counts)
        counts = _wide(self.encoder.of_signals(signals, units))
        rounded = (counts * unit + (zero - units.mean)) / units.scale
        signals = _through(tf.cast(signals, tf.float32), rounded)
        return super().sense(signals, noise, training)

    def sense_frames(self, frames: tf.Tensor, training: bool) -> tf.Tensor:
        line = self.encoder.to_signals(self.units)
        rounded = self.encoder.of_frames(frames) * line["gain"] + line["shift"]
        signals = _through(tf.cast(self.units.normalise_tensor(frames), tf.float32), rounded)
        return super().sense(signals, None, training)

    def fit_counts(self, signals: np.ndarray, source: Any, rng: np.random.Generator) -> None:
        if self.settings.row.amplitude:
            frames = signals * self.units.scale.numpy() + self.units.mean.numpy()
        else:  # `signals` have lost their size, and a direction is measured from zero
            frames = source.draw(rng, len(signals) // 2 + 1)
            frames = np.concatenate([frames, -frames])
        self.encoder.set_counts(fit_counts(frames))

    def device(self, sensor: FixedRateSensor) -> Graph:
        def compare(weights: Tensors, frames: tf.Tensor) -> tf.Tensor:
            sums = tf.matmul(to_counts(weights, frames), weights["phi"], transpose_b=True)
            margins = sums - weights["thresholds"]
            return ops.fire(margins, weights.get("feedback"), self.settings.stage_starts)

        tables = cast(IntegerBank, sensor).whole.fixed_arrays()
        weights = {name: tf.constant(table * _SHRINK, tf.float32) for name, table in tables.items()}
        return Graph(weights | self.encoder.device_weights(), compare)

    def rounding(self, sensor: FixedRateSensor, frames: np.ndarray) -> np.ndarray:
        bank = cast(IntegerBank, sensor)
        terms = bank.whole.term_sizes(bank.counts.from_values(frames), np.zeros(frames.shape[1]))
        return np.where(terms > _EXACT_SUMS, ROUNDING * terms * bank.counts.unit, 0)


class SignBankGraph(Int8BankGraph):
    def __init__(self, settings: Settings, units: Units, recipe: Recipe) -> None:
        super().__init__(settings, units, recipe)
        # The signs of orthogonal rows overlap as much as random ones. Hadamard's rows do not.
        rng, (bits, length) = Stream.WEIGHTS.rng(settings.seed), self.encoder.sensing_matrix.shape
        square = hadamard(1 << (length - 1).bit_length(), np.int8)
        blocks = [
            rng.permutation(rng.permutation(square)[: bits - first], axis=1)[:, :length]
            * rng.choice([-1, 1], length)
            for first in range(0, bits, len(square))
        ]
        sizes = np.abs(self.encoder.sensing_matrix.numpy())
        self.encoder.sensing_matrix.assign(np.concatenate(blocks) * sizes)

    def whole_rows(self, rows: tf.Tensor) -> tf.Tensor:
        return tf.sign(tf.sign(rows) + 0.5)  # +1 at zero


def _wide(tensor: tf.Tensor) -> tf.Tensor:
    return tf.cast(tf.stop_gradient(tensor), tf.float64)


def _through(real: tf.Tensor, rounded: tf.Tensor) -> tf.Tensor:
    """Exactly `rounded`, with the gradient of `real`."""
    return tf.stop_gradient(tf.cast(rounded, real.dtype)) + (real - tf.stop_gradient(real))


def _in_blocks(feedback: tf.Tensor) -> tf.Tensor:
    bits = feedback.shape[0]
    blocks = tf.reshape(tf.pad(feedback, [(0, 0), (0, -bits % BLOCK)]), (bits, -1, BLOCK))
    peaks, steps = tf.reduce_max(tf.abs(blocks), axis=2, keepdims=True), 1.0
    for limit in SHIFT_LIMITS:
        steps *= 1 + tf.sign(tf.nn.relu(peaks - limit))
    entries = tf.clip_by_value(tf.round(blocks / steps), -LARGEST_ENTRY, LARGEST_ENTRY)
    return tf.reshape(entries * steps, (bits, -1))[:, :bits]
