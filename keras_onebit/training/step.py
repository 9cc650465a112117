"""One optimiser step, traced once for every depth."""

from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from keras_onebit.layers.graphs.sensor import Rate
from keras_onebit.models.autoencoder import OneBitModel
from keras_onebit.settings import Settings
from keras_onebit.signals.sources import Source, SparseSource
from keras_onebit.signals.streams import Stream
from keras_onebit.training import losses

Batch = dict[str, np.ndarray]

_PAPER_RATE = 1e-3
_FULL_RATE_DEPTH = 5.0
_DAMAGED_SHARE, _MOST_FLIPS = 0.125, 0.06


class Phase(NamedTuple):
    """One round. `decay` is how far the rates' cosine has come at its start and at its end."""

    depth: int
    last_layer_bonus: float = 0.0
    decay: tuple[float, float] = (0.0, 0.0)


def draw_batch(model: OneBitModel, source: Source, size: int, step: int, replica: int) -> Batch:
    """A batch that depends on the seed, the step and the replica alone, so a run can resume."""
    settings, faults = model.settings, model.settings.faults
    rng = Stream.TRAINING.rng(settings.seed, step, replica)
    signals, weights = model.sensor_graph.draw(source, rng, size)
    sparsity = np.full((size, 1), max(settings.sparsity))
    if isinstance(source, SparseSource):
        sparsity = np.count_nonzero(signals, axis=1, keepdims=True)
    batch = {"signals": signals, "weights": weights, "sparsity": sparsity}
    if faults.noise is not None:
        batch["noise"] = faults.draw_noise(rng, (size, model.bits))
    if faults.flip:
        batch["flips"] = faults.draw_flips(rng, (size, model.bits))
    elif _needs_stray_flips(settings) and isinstance(source, SparseSource):
        batch["damaged"] = rng.random((size, 1)) < _DAMAGED_SHARE
        rates = batch["damaged"] * rng.uniform(0, _MOST_FLIPS, (size, 1))
        batch["flips"] = np.where(rng.random((size, model.bits)) < rates, -1, 1)
    return {name: value.astype(np.float32) for name, value in batch.items()}


def _needs_stray_flips(settings: Settings) -> bool:
    """On clean bits alone, LG-RFPI learns steps so bold that one flipped bit makes it diverge."""
    needs_them = settings.row.amplitude and settings.row.decoder.schedule.needs_flips
    return needs_them and settings.form == "stable" and settings.stages == 1


def learning_rates(model: OneBitModel) -> list[Rate]:
    """The weights that learn, in groups, each with its peak rate."""
    decoder, on_data = model.decoder, model.origin.kind == "data"
    factors = [
        w for name, w in decoder.factors.items() if on_data or name not in decoder.per_coefficient
    ]
    groups = [(factors, decoder.rate), *model.sensor_graph.rates(on_data)]
    paper = model.settings.form == "paper"
    groups = [([w for w in weights if w.trainable], rate) for weights, rate in groups]
    return [(weights, _PAPER_RATE if paper else rate) for weights, rate in groups if weights]


class Stepper:
    """Adam steps on `model`, which must have been made under `strategy`."""

    def __init__(self, model: OneBitModel, strategy: tf.distribute.Strategy) -> None:
        self._model, self._strategy = model, strategy
        self._rotate = model.units.rotates()
        self._groups = learning_rates(model)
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
            tensors = self._model.decoder_tensors(self._rotate)
            loss = losses.loss(self._model, tensors, batch, depth, bonus) * share
        gradients = tape.gradient(loss, variables, unconnected_gradients="zero")
        gradients = [tf.convert_to_tensor(gradient) for gradient in gradients]
        if self._model.settings.form != "paper":
            gradients = list(map(self._model.sensor_graph.tangent, self._weights, gradients))
            gradients, _ = tf.clip_by_global_norm(gradients, share)
        return loss, gradients
