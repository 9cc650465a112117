"""One optimiser step, traced once for every depth."""

from functools import partial
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from keras_onebit.training.batches import Batch
from keras_onebit.training.course import Course

_FULL_RATE_DEPTH = 5.0


class Phase(NamedTuple):
    """One round. `decay` is how far the rates' cosine has come at its start and at its end."""

    depth: int
    last_layer_bonus: float = 0.0
    decay: tuple[float, float] = (0.0, 0.0)


class Stepper:
    """Adam steps on `model`, which is the course's or a copy that was made under `strategy`."""

    def __init__(self, course: Course, model: Any, strategy: tf.distribute.Strategy) -> None:
        self._course, self._model, self._strategy = course, model, strategy
        self._groups = course.groups(model)
        self._weights = [weight for weights, _ in self._groups for weight in weights]
        self.optimizers = []
        with strategy.scope():
            for weights, rate in self._groups:
                # A short memory, or a layer that joins late would take far too large first steps.
                optimizer = keras.optimizers.Adam(rate, beta_2=0.99)
                optimizer.build(weights)
                self.optimizers.append(optimizer)
        # XLA cannot compile an exchange between CPU replicas, so then it takes the gradients only.
        alone = strategy is tf.distribute.get_strategy() and not tf.distribute.has_strategy()
        xla = model.length <= model.settings.row.decoder.schedule.longest_compiled
        self._gradients = tf.function(self._local_gradients, jit_compile=xla, autograph=False)
        self._step = tf.function(self._all_replicas, jit_compile=xla and alone, autograph=False)

    @property
    def variables(self) -> list[keras.Variable]:
        """The optimisers' state."""
        return [variable for optimizer in self.optimizers for variable in optimizer.variables]

    def __call__(self, batches: object, phase: Phase, rate_scale: float) -> tf.Tensor:
        """Take one step, with every rate scaled by `rate_scale`, and return the loss."""
        scalars = np.int32(phase.depth), np.float32(phase.last_layer_bonus), np.float32(rate_scale)
        return self._step(batches, *map(tf.constant, scalars))

    def _all_replicas(
        self, batches: object, depth: tf.Tensor, bonus: tf.Tensor, rate_scale: tf.Tensor
    ) -> tf.Tensor:
        # The comparators' gradient passes through every layer, and deep down it is mostly noise.
        encoder_share = tf.square(tf.minimum(_FULL_RATE_DEPTH / tf.cast(depth, tf.float32), 1))
        encoder, paper = self._model.encoder, self._model.settings.form == "paper"
        for optimizer, (weights, rate) in zip(self.optimizers, self._groups, strict=True):
            is_slowed = not paper and any(weights[0] is own for own in encoder.weights)
            optimizer.learning_rate = rate * rate_scale * (encoder_share if is_slowed else 1)
        shares = self._strategy.run(self._one_replica, (batches, depth, bonus))
        return self._strategy.reduce("SUM", shares, axis=None)

    def _one_replica(self, batch: Batch, depth: tf.Tensor, bonus: tf.Tensor) -> tf.Tensor:
        loss, gradients = self._gradients(batch, depth, bonus)
        remaining = iter(gradients)
        for optimizer, (weights, _) in zip(self.optimizers, self._groups, strict=True):
            optimizer.apply([next(remaining) for _ in weights], weights)
        return loss

    def _local_gradients(
        self, batch: Batch, depth: tf.Tensor, bonus: tf.Tensor
    ) -> tuple[tf.Tensor, list[tf.Tensor]]:
        # The optimiser adds up the replicas' gradients, so each gives its share of the batch.
        share = 1 / self._strategy.num_replicas_in_sync
        variables = [weight.value for weight in self._weights]
        with tf.GradientTape() as tape:
            loss = self._course.loss(self._model, batch, depth, bonus) * share
        gradients = tape.gradient(loss, variables, unconnected_gradients="zero")
        gradients = [tf.convert_to_tensor(gradient) for gradient in gradients]
        if self._model.settings.form != "paper":
            gradients = list(
                map(partial(self._course.tangent, self._model), self._weights, gradients)
            )
            gradients, _ = tf.clip_by_global_norm(gradients, share)
        return loss, gradients
