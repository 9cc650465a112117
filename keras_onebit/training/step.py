"""One optimiser step, traced once for every depth."""

import math
from collections.abc import Callable

import keras
import numpy as np
import tensorflow as tf

from keras_onebit.models.base import BaseModel, Batch, Rate, Round
from keras_onebit.signals.sources import TrainingData
from keras_onebit.training.progress import Progress


def is_of_encoder(model: BaseModel, weights: list[keras.Variable]) -> bool:
    return any(weights[0] is own for own in model.encoder.weights)


def learning_groups(model: BaseModel, keeps_encoder: bool) -> list[Rate]:
    """The model's `rates`, without the weights that must stay as they are."""
    groups = [([w for w in weights if w.trainable], rate) for weights, rate in model.rates()]
    return [
        (weights, rate)
        for weights, rate in groups
        if weights and not (keeps_encoder and is_of_encoder(model, weights))
    ]


class Stepper:
    """Adam steps on `model`, which was made under `strategy`."""

    def __init__(
        self,
        model: BaseModel,
        source: TrainingData,
        keeps_encoder: bool,
        strategy: tf.distribute.Strategy,
    ) -> None:
        self._model, self._source, self._strategy = model, source, strategy
        self._groups = learning_groups(model, keeps_encoder)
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
        xla = model.recipe.compiled
        self._gradients = tf.function(self._local_gradients, jit_compile=xla, autograph=False)
        self._step = tf.function(self._all_replicas, jit_compile=xla and alone, autograph=False)

    @property
    def variables(self) -> list[keras.Variable]:
        """The optimisers' state."""
        return [variable for optimizer in self.optimizers for variable in optimizer.variables]

    def __call__(self, batches: object, current: Round, rate_scale: float) -> tf.Tensor:
        """Take one step, with every rate scaled by `rate_scale`, and return the loss."""
        depth, bonus = np.int32(current.depth), np.float32(current.last_layer_bonus)
        return self._step(batches, *map(tf.constant, (depth, bonus, np.float32(rate_scale))))

    def train_round(
        self, current: Round, batch: Callable[[int], object], steps: int, progress: Progress
    ) -> float:
        """Take so many `steps`, each on its `batch`, and return the mean loss."""
        total = 0.0
        for step, decayed in enumerate(np.linspace(*current.decay, steps, endpoint=False)):
            progress.callbacks.on_train_batch_begin(step)
            total += float(self(batch(step), current, (1 + math.cos(math.pi * decayed)) / 2))
            if not math.isfinite(total):
                break
            progress.end_step(step, current.depth, total / (step + 1))
        return total / steps

    def _all_replicas(
        self, batches: object, depth: tf.Tensor, bonus: tf.Tensor, rate_scale: tf.Tensor
    ) -> tf.Tensor:
        encoder_share = self._model.encoder_rate_share(depth)
        for optimizer, (weights, rate) in zip(self.optimizers, self._groups, strict=True):
            share = encoder_share if is_of_encoder(self._model, weights) else 1
            optimizer.learning_rate = rate * rate_scale * share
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
            loss = self._model.batch_loss(batch, depth, bonus) * share
        gradients = tape.gradient(loss, variables, unconnected_gradients="zero")
        gradients = [tf.convert_to_tensor(gradient) for gradient in gradients]
        return loss, self._model.directions(self._source, self._weights, gradients, share)
