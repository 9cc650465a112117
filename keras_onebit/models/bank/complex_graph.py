"""The graph form of a complex bank: that of its real comparators, with the bits in their order."""

from typing import Any, cast

import numpy as np
import tensorflow as tf

from keras_onebit.layers.problem import Problem
from keras_onebit.models.bank.complex import ComplexBank, bit_order, firing_order
from keras_onebit.models.bank.graph import BankGraph
from keras_onebit.models.base import Graph, Tensors
from keras_onebit.sensors.sensor import FixedRateSensor
from keras_onebit.signals.sources import Source


class ComplexBankGraph(BankGraph):
    def sense(self, signals: tf.Tensor, noise: Any = None, training: bool = False) -> tf.Tensor:
        return self._as_bits(super().sense(signals, noise, training))

    def fit_start(
        self, signs: np.ndarray, signals: np.ndarray, basis: np.ndarray | None, source: Source
    ) -> None:
        super().fit_start(signs[:, firing_order(self.settings.bits)], signals, basis, source)

    def problem_and_start(
        self, tensors: Tensors, signs: tf.Tensor, sparsity: Any
    ) -> tuple[Problem, tf.Tensor]:
        fired = tf.gather(signs, firing_order(self.settings.bits).astype(np.int32), axis=1)
        return super().problem_and_start(tensors, fired, sparsity)

    def device(self, sensor: FixedRateSensor) -> Graph:
        inner = super().device(cast(ComplexBank, sensor).inner)

        def compare(weights: Tensors, frames: tf.Tensor) -> tf.Tensor:
            return self._as_bits(inner.function(weights, frames))

        return Graph(inner.weights, compare)

    def rounding(self, sensor: FixedRateSensor, frames: np.ndarray) -> np.ndarray:
        distances = super().rounding(cast(ComplexBank, sensor).inner, frames)
        return distances[:, bit_order(self.settings.bits)]

    def _as_bits(self, fired: tf.Tensor) -> tf.Tensor:
        return tf.gather(fired, bit_order(self.settings.bits).astype(np.int32), axis=1)
