"""What the training loop asks of a kind of model, and the answers for a fixed number of bits."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit.evaluation.scores import mean_error, quiet_bits
from keras_onebit.layers.graphs.sensor import Effort, Rate
from keras_onebit.models import OneBitModel
from keras_onebit.signals.sources import Source
from keras_onebit.training import diagnostics, losses
from keras_onebit.training.batches import Batch, draw_batch
from keras_onebit.training.calibration import calibrate

_PAPER_RATE = 1e-3
_VALIDATION_FRAMES = 512


class Course(ABC):
    """One model's training on one source. A method that takes a model may be given a copy of it.

    Attributes:
        keeps_best: whether the result is the best round on validation, and not the last.
    """

    model: Any
    source: Source
    keeps_best = False

    @abstractmethod
    def calibrate(self, draft: Any, effort: Effort) -> tuple[float, list[np.ndarray]] | None:
        """Fit all that comes before the first gradient step.

        If it began as a trained model, return that one's validation figure and weights.
        """

    def check_fine_tuning(self, draft: Any) -> None:  # noqa: B027
        """Warn if the data does not suit a model that is trained already."""

    @abstractmethod
    def groups(self, model: Any) -> list[Rate]:
        """The weights that learn, in groups, each with its peak rate."""

    @abstractmethod
    def batch(self, size: int, step: int, replica: int) -> Batch:
        """One that depends on the seed, the step and the replica alone, so a run can resume."""

    @abstractmethod
    def loss(self, model: Any, batch: Batch, depth: tf.Tensor, bonus: tf.Tensor) -> tf.Tensor: ...

    def tangent(self, model: Any, weight: keras.Variable, gradient: tf.Tensor) -> tf.Tensor:
        """The part of a gradient that the weight can follow."""
        return gradient

    @abstractmethod
    def validation_db(self, model: Any, depth: int) -> float:
        """The NMSE from real bits, on held-out data."""

    def check_result(self, error_db: float) -> None:  # noqa: B027
        """Warn if training has gained nothing."""


class FixedCourse(Course):
    model: OneBitModel

    def __init__(self, model: OneBitModel, source: Source) -> None:
        self.model, self.source = model, source

    def calibrate(self, draft: OneBitModel, effort: Effort) -> None:
        diagnostics.warn_if_other_shape(draft, self.source)
        calibrate(draft, self.source, effort)

    def check_fine_tuning(self, draft: OneBitModel) -> None:
        diagnostics.warn_if_other_shape(draft, self.source)
        diagnostics.warn_if_other_units(draft, self.source)

    def groups(self, model: OneBitModel) -> list[Rate]:
        decoder, on_data = model.decoder, model.origin.kind == "data"
        factors = [
            weight
            for name, weight in decoder.factors.items()
            if on_data or name not in decoder.per_coefficient
        ]
        groups = [(factors, decoder.rate), *model.sensor_graph.rates(on_data)]
        paper = model.settings.form == "paper"
        groups = [([w for w in weights if w.trainable], rate) for weights, rate in groups]
        return [(weights, _PAPER_RATE if paper else rate) for weights, rate in groups if weights]

    def batch(self, size: int, step: int, replica: int) -> Batch:
        return draw_batch(self.model, self.source, size, step, replica)

    def loss(
        self, model: OneBitModel, batch: Batch, depth: tf.Tensor, bonus: tf.Tensor
    ) -> tf.Tensor:
        with tf.init_scope():
            rotate = self.model.units.rotates()
        return losses.loss(model, model.decoder_tensors(rotate), batch, depth, bonus)

    def tangent(self, model: OneBitModel, weight: keras.Variable, gradient: tf.Tensor) -> tf.Tensor:
        return model.sensor_graph.tangent(weight, gradient)

    def validation_db(self, model: OneBitModel, depth: int) -> float:
        return mean_error(model, self._frames, self._decode(quiet_bits(model, self._frames), depth))

    def check_result(self, error_db: float) -> None:
        diagnostics.warn_if_no_gain(self.model, self._frames, error_db)

    @cached_property
    def _frames(self) -> np.ndarray:
        return self.source.validation_frames(_VALIDATION_FRAMES)

    @cached_property
    def _decode(self) -> Any:
        return self.model.live_decoder()
