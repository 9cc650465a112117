"""What the graph form of every sensor can do. The model relies on this alone."""

from abc import ABC, abstractmethod
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.named import NamedWeights
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Recipe
from keras_onebit.models.base import Effort, Graph, Rate, Tensors
from keras_onebit.models.units import Units
from keras_onebit.sensors.sensor import FixedRateSensor
from keras_onebit.settings import Settings
from keras_onebit.signals.sources import Source


class SensorGraph(ABC):
    """A sensor in TensorFlow, for training and the exports. It makes the layers; a model owns them.

    Signals have unit variance, and frames are in the user's units.

    Attributes:
        encoder: the weights from which the NumPy sensor is made.
        start: the weights of the decoder's first estimate.
        hardware: the arrays of comparators that are already built.
    """

    encoder: NamedWeights
    start: NamedWeights
    hardware: NamedWeights | None = None

    def __init__(self, settings: Settings, units: Units, recipe: Recipe) -> None:
        self.settings, self.units, self.recipe = settings, units, recipe

    def decoder_options(self) -> dict[str, Any]:
        """The arguments that the decoder's layer needs behind this sensor."""
        return {}

    @abstractmethod
    def sense(self, signals: tf.Tensor, noise: Any = None, training: bool = False) -> tf.Tensor:
        """±1 (batch, m). `noise` is as the model's faults draw it."""

    def sense_frames(self, frames: tf.Tensor, training: bool) -> tf.Tensor:
        """The same for a call of the model. On float32 frames it must convert to TFLite, which has
        no float64: that may act only on the weights, where the converter works it out.
        """
        return self.sense(self.units.normalise_tensor(frames), training=training)

    def groups(self) -> dict[str, list[keras.Variable]]:
        """The encoder's weights, by the names that `freeze` takes."""
        return {"sensing_matrix": [], "thresholds": []}

    @abstractmethod
    def fit(
        self, signals: np.ndarray, source: Source, rng: np.random.Generator, effort: Effort
    ) -> None:
        """Fit the comparators to `signals`, a sample of `source`, before any gradient step."""

    @abstractmethod
    def fit_start(
        self, signs: np.ndarray, signals: np.ndarray, basis: np.ndarray | None, source: Source
    ) -> None:
        """Fit the first estimate of the coefficients in `basis`."""

    def targets(self, tensors: Tensors, signs: tf.Tensor, coefficients: np.ndarray) -> np.ndarray:
        """What the first estimate is an estimate of."""
        return coefficients

    def draw(self, source: Source, rng: np.random.Generator, count: int) -> tuple[Any, Any]:
        """Signals to train on, and the weight of each one's squared error, (count, 1)."""
        return self.units.normalise(source.draw(rng, count)), np.ones((count, 1))

    def rates(self, on_data: bool) -> list[Rate]:
        """What gradients train."""
        return []

    def tangent(self, weight: keras.Variable, gradient: tf.Tensor) -> tf.Tensor:
        """The part of a gradient that the weight can follow."""
        return gradient

    @abstractmethod
    def tensors(self, basis: tf.Tensor | None) -> Tensors:
        """What `problem_and_start` needs, with all that no bit changes worked out."""

    @abstractmethod
    def problem_and_start(
        self, tensors: Tensors, signs: tf.Tensor, sparsity: Any
    ) -> tuple[Problem, tf.Tensor]:
        """What the decoder knows, and its first estimate."""

    def contradicted(self, problem: Problem, estimate: tf.Tensor) -> tf.Tensor:
        """The share of its bits that each estimate would not give, (batch, 1)."""
        # As in `ops.largest`, a relu6 of magnified values is a fast step.
        wrong = tf.nn.relu6(problem.margins(estimate) * problem.signs * -1e9)
        return ops.mean(wrong) / 6

    @abstractmethod
    def device(self, sensor: FixedRateSensor) -> Graph:
        """float32 frames to signs, as an export computes them."""

    def rounding(self, sensor: FixedRateSensor, frames: np.ndarray) -> np.ndarray | float:
        """Within this distance of a threshold, `device` may give either bit."""
        return 0.0
