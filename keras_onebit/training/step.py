"""One optimiser step, traced once for every depth."""

from dataclasses import dataclass

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.sensor_graph import Rate, Tensors
from keras_onebit.models.autoencoder import OneBitModel
from keras_onebit.signals.sources import Source, SparseSource, TrackSource
from keras_onebit.signals.streams import Stream
from keras_onebit.training import losses

Batch = dict[str, np.ndarray]

_PAPER_RATE = 1e-3
_CLEAR_DEPTH = 5.0
_GAIN_SPREAD, _LEVEL_SPREAD = 0.5, 0.7
_BALANCE = 0.5


@dataclass(frozen=True)
class Phase:
    """What a round changes in the step."""

    depth: int
    last_layer_bonus: float


def draw_batch(model: OneBitModel, source: Source, size: int, step: int, replica: int) -> Batch:
    """A batch that depends on the seed, the step and the replica alone, so a run can resume."""
    rng = Stream.TRAINING.rng(model.settings.seed, step, replica)
    signals = model.units.normalise(source.draw(rng, size))
    settings, is_recording = model.settings, isinstance(source, TrackSource) and not source.is_stack
    learns_comparators = not (settings.is_local or settings.stages > 1 or settings.fixed_sensing)
    if is_recording and learns_comparators and settings.row.decoder.learns_prior:
        signals = _varied(signals, rng)
    batch = {
        "signals": signals,
        "weights": np.ones((size, 1)),
        "sparsity": np.full((size, 1), max(model.settings.sparsity)),
    }
    if isinstance(source, SparseSource):
        batch["sparsity"] = np.count_nonzero(signals, axis=1, keepdims=True)
        if model.settings.form != "paper":
            # The error is reported relative to each signal's energy, and grows with K. Without
            # these weights the densest signals would decide everything.
            batch["weights"] = (np.mean(source.sparsity) / batch["sparsity"]) ** _BALANCE
            if model.recovers_amplitude:
                batch["weights"] /= np.mean(np.square(signals), axis=1, keepdims=True) + 0.01
    faults = model.settings.faults
    if faults.noise is not None:
        batch["noise"] = faults.draw_noise(rng, (size, model.bits))
    if faults.flip:
        batch["flips"] = faults.draw_flips(rng, (size, model.bits))
    return {name: value.astype(np.float32) for name, value in batch.items()}


def _varied(signals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Other gains and levels, or the comparators settle on those of the few recordings."""
    levels = signals.mean(axis=1, keepdims=True)
    moved = levels + rng.normal(0, _LEVEL_SPREAD * levels.std(), levels.shape)
    return moved + (signals - levels) * rng.lognormal(0, _GAIN_SPREAD, levels.shape)


def batch_loss(
    model: OneBitModel, tensors: Tensors, batch: Batch, depth: tf.Tensor, bonus: tf.Tensor
) -> tf.Tensor:
    """The mean loss of the first `depth` layers, with `bonus` added to the last one's weight."""
    signals = batch["signals"]
    signs = model.front.sense(signals, batch.get("noise"), training=True) * batch.get("flips", 1.0)
    targets = (
        tf.matmul(signals, tensors["basis"], transpose_b=True) if "basis" in tensors else signals
    )
    weights = batch["weights"]
    if not model.recovers_amplitude:
        targets, weights = ops.unit(targets), weights * model.length

    def score(index: tf.Tensor, estimate: tf.Tensor) -> tf.Tensor:
        weight = losses.layer_weight(index) + bonus * tf.cast(
            tf.equal(index, depth - 1), tf.float32
        )
        return weight * tf.reduce_mean(model.decoder.loss(weights * ops.energy(targets - estimate)))

    _, error = model.estimate(tensors, signs, depth, batch["sparsity"], score)
    decoder = model.decoder
    return error + losses.negativity(decoder.factors[name] for name in decoder.non_negative)


def learning_rates(model: OneBitModel) -> list[Rate]:
    """The weights that learn, in groups, each with its peak rate."""
    decoder, on_data = model.decoder, model.origin.kind == "data"
    factors = [
        w for name, w in decoder.factors.items() if on_data or name not in decoder.per_coefficient
    ]
    groups = [(factors, decoder.rate), *model.front.rates(on_data)]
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
        alone = strategy.num_replicas_in_sync == 1 and not _has_cluster(strategy)
        xla = model.length <= model.settings.row.decoder.longest_compiled
        self._gradients = tf.function(self._local_gradients, jit_compile=xla, autograph=False)
        self._step = tf.function(self._all_replicas, jit_compile=xla and alone, autograph=False)

    @property
    def variables(self) -> list[keras.Variable]:
        """The optimisers' state."""
        return [variable for optimizer in self.optimizers for variable in optimizer.variables]

    def __call__(self, batches: object, phase: Phase, decay: float) -> tf.Tensor:
        """Take one step, with every rate scaled by `decay`, and return the loss."""
        scalars = np.int32(phase.depth), np.float32(phase.last_layer_bonus), np.float32(decay)
        return self._step(batches, *map(tf.constant, scalars))

    def _all_replicas(
        self, batches: object, depth: tf.Tensor, bonus: tf.Tensor, decay: tf.Tensor
    ) -> tf.Tensor:
        # The comparators' gradient passes through every layer, and deep down it is mostly noise.
        calm = tf.square(tf.minimum(_CLEAR_DEPTH / tf.cast(depth, tf.float32), 1))
        encoder, paper = self._model.encoder, self._model.settings.form == "paper"
        for optimizer, (weights, rate) in zip(self.optimizers, self._groups, strict=True):
            calmed = not paper and any(weights[0] is own for own in encoder.weights)
            optimizer.learning_rate = rate * decay * (calm if calmed else 1)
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
            loss = batch_loss(self._model, tensors, batch, depth, bonus) * share
        gradients = tape.gradient(loss, variables, unconnected_gradients="zero")
        gradients = [tf.convert_to_tensor(gradient) for gradient in gradients]
        if self._model.settings.form != "paper":
            gradients = list(map(self._model.front.tangent, self._weights, gradients))
            gradients, _ = tf.clip_by_global_norm(gradients, share)
        return loss, gradients


def _has_cluster(strategy: tf.distribute.Strategy) -> bool:
    return strategy is not tf.distribute.get_strategy() or tf.distribute.has_strategy()
