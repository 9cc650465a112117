"""What the training loop asks of a kind of model, and the answers for a fixed number of bits."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from keras_onebit.evaluation.scores import mean_error, quiet_bits
from keras_onebit.layers.graphs.sensor import Effort, Rate
from keras_onebit.models import OneBitModel
from keras_onebit.signals.pictures import PictureSource
from keras_onebit.signals.sources import Source
from keras_onebit.training import diagnostics, losses
from keras_onebit.training.batches import Batch, draw_batch
from keras_onebit.training.calibration import calibrate

_PAPER_RATE = 1e-3
_VALIDATION_FRAMES = 512


class Candidate(NamedTuple):
    """Weights that training may end with, and their figure on the held-out data."""

    validation_db: float
    weights: list[np.ndarray]


def is_of_encoder(model: Any, weights: list[keras.Variable]) -> bool:
    return any(weights[0] is own for own in model.encoder.weights)


class Course(ABC):
    """One model's training on one source. A method that takes a model may be given a copy of it.

    Attributes:
        keeps_encoder: whether a trained model's encoder must stay as it is.
        is_short: whether the run has fewer steps than the default.
    """

    model: Any
    source: Source | PictureSource
    keeps_encoder = False
    is_short = False

    @abstractmethod
    def calibrate(self, draft: Any, effort: Effort) -> Candidate | None:
        """Fit all that comes before the first gradient step. Return the trained model that it
        began as, if it did.
        """

    def begin_fine_tuning(self, draft: Any) -> None:  # noqa: B027
        """Take in the data's labels, or refuse data that does not suit the trained model."""

    @abstractmethod
    def refit_encoder(self, draft: Any, effort: Effort) -> None:
        """For a trained model, whose encoder no gradient trains."""

    def trains_encoder(self, model: Any) -> bool:
        """Whether gradients change the encoder."""
        return any(is_of_encoder(model, weights) for weights, _ in self.groups(model))

    def candidate(self, model: Any) -> Candidate:
        figure = self.validation_db(model, model.depth)
        return Candidate(figure if math.isfinite(figure) else math.inf, model.get_weights())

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
        """Refuse the model if training has gained nothing."""


class FixedCourse(Course):
    model: OneBitModel
    source: Source

    def __init__(self, model: OneBitModel, source: Source) -> None:
        self.model, self.source = model, source

    def calibrate(self, draft: OneBitModel, effort: Effort) -> None:
        diagnostics.check_shape(draft, self.source)
        calibrate(draft, self.source, effort)

    def begin_fine_tuning(self, draft: OneBitModel) -> None:
        diagnostics.check_shape(draft, self.source)
        diagnostics.check_units(draft, self.source)

    def refit_encoder(self, draft: OneBitModel, effort: Effort) -> None:
        digests = draft.origin.digests
        self.calibrate(draft, effort)
        draft.origin.digests = digests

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
        return [
            (weights, _PAPER_RATE if paper else rate)
            for weights, rate in groups
            if weights and not (self.keeps_encoder and is_of_encoder(model, weights))
        ]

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
        decode = self._decode if model is self.model else model.live_decoder()
        estimates = decode(quiet_bits(model, self._frames), depth)
        return mean_error(model, self._frames, estimates, self._means)

    def check_result(self, error_db: float) -> None:
        diagnostics.check_gain(self.model, self._frames, self._means, error_db, self.is_short)

    @cached_property
    def _frames(self) -> np.ndarray:
        return self.source.validation_frames(_VALIDATION_FRAMES)

    @cached_property
    def _means(self) -> np.ndarray:
        return self.source.validation_means(_VALIDATION_FRAMES)

    @cached_property
    def _decode(self) -> Any:
        return self.model.live_decoder()
