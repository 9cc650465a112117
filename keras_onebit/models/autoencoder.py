"""The autoencoder: a sensor, and an unrolled decoder of each frame by itself."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.codec.stored import Origin
from keras_onebit.errors import OneBitError, quietly
from keras_onebit.evaluation.metrics import mean_error, quiet_bits
from keras_onebit.layers.named import NamedWeights
from keras_onebit.layers.unrolled import UnrolledLayer
from keras_onebit.losses import layer_weight
from keras_onebit.models import diagnostics, initialising
from keras_onebit.models.base import Batch, Effort, Graph, Rate, Tensors
from keras_onebit.models.fixed_rate import FixedRateModel, in_units
from keras_onebit.models.units import Units
from keras_onebit.pairs import split_if_complex
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.labels import Labels
from keras_onebit.signals.sources import Source, SparseSource
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.synthetic import sparse_signals
from keras_onebit.signals.tracks import as_tracks, in_unit, whole_frames

_VALIDATION_FRAMES, _SYNTHETIC_FRAMES = 512, 2048
_ODD_SHARE, _ODD_WEIGHT, _MOST_FLIPS = 0.125, 0.2, 0.06
_ROUGHNESS = 0.05


@keras.saving.register_keras_serializable(package="keras_onebit")
class OneBitModel(FixedRateModel):
    """A one-bit encoder with its decoder. `build_model` and `load_model` make one.

    Calling it runs both, on real bits and with gradients.
    """

    def _add_parts(self) -> None:
        settings = self._settings
        m, n, row = settings.bits, settings.length, settings.row
        density = float(np.mean(settings.sparsity)) * (1 + settings.complex_signals) / n
        self._add_sensor(Units(n, density, has_basis=settings.basis != "identity", dtype="float32"))
        self.decoder: UnrolledLayer = row.decoder.layer_class().for_model(
            settings, direction_only=not row.amplitude, **self.sensor_graph.decoder_options()
        )
        self.decoder.build([(None, m), (m, n), (m,)])
        self._traced_decode = _TracedOnce(self._decode_signs, m)

    @property
    def prior(self) -> NamedWeights | None:
        """The decoder's fitted prior, which is a part of its own."""
        return self.decoder.prior if self._settings.mixture else None

    def _weight_groups(self) -> dict[str, list[keras.Variable]]:
        groups = super()._weight_groups()
        for name, weight in self.decoder.factors.items():
            groups.setdefault(name.removesuffix("_shape"), []).append(weight)
        return groups

    def codec_graphs(self) -> list[tuple[Any, list[tf.TensorSpec]]]:
        tensors, bits = self.decoder_tensors(), self.bits

        def decode(few: bool, packed: tf.Tensor, depth: tf.Tensor, k: tf.Tensor) -> tf.Tensor:
            return self.codec_output(tensors, ops.unpack_signs(packed, bits), depth, k, few)

        scalar = tf.TensorSpec((), tf.int32)
        specs = [tf.TensorSpec((None, -(-bits // 8)), tf.uint8), scalar, scalar]
        # A branch in one graph would cost large batches a tenth of their speed.
        kinds = (False, True) if self.needs_sparsity else (False,)
        return [(partial(decode, few), specs) for few in kinds]

    def decoder_tensors(self, rotate: bool | None = None) -> Tensors:
        """The weights as `reconstruct` takes them, with all that no bit changes worked out.

        Args:
            rotate: whether to apply the basis. By default an identity is left out, unless a
                graph is being traced, in which the weights could still change.
        """
        units = self.units
        if rotate is None:
            rotate = units.rotates() if tf.executing_eagerly() else units.basis is not None
        tensors: Tensors = {"basis": tf.convert_to_tensor(units.basis)} if rotate else {}
        tensors |= self.sensor_graph.tensors(tensors.get("basis"))
        if self._settings.row.amplitude:
            exact = {"mean": units.mean, "scale": units.scale, "bound": units.output_bound()}
            tensors |= {name: tf.cast(value, tf.float32) for name, value in exact.items()}
        parameters = self.decoder.parameters(tensors.get("phi"))
        shared = self.decoder.shared(tensors.get("phi"), parameters)
        return tensors | {"parameters": parameters, "shared": shared}

    def estimate(
        self, tensors: Tensors, signs: tf.Tensor, depth: Any, sparsity: Any, score: Any = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Signs (batch, m) to coefficients, as `UnrolledLayer.unroll` returns them."""
        problem, start = self.sensor_graph.problem_and_start(tensors, signs, sparsity)
        return self.decoder.unroll(
            problem, start, tensors["parameters"], depth, score, tensors["shared"]
        )

    def codec_output(
        self, tensors: Tensors, signs: tf.Tensor, depth: Any, sparsity: Any, few: bool = False
    ) -> tf.Tensor:
        """Frames less the mean, and in one more column the share of bits that each contradicts."""
        problem, start = self.sensor_graph.problem_and_start(tensors, signs, sparsity)
        problem = problem._replace(few=True) if few else problem
        estimate, _ = self.decoder.unroll(
            problem, start, tensors["parameters"], depth, shared=tensors["shared"]
        )
        shares = self.sensor_graph.contradicted(problem, estimate)
        return tf.concat([in_units(tensors, estimate), shares], axis=-1)

    def reconstruct(
        self, tensors: Tensors, signs: tf.Tensor, depth: Any, sparsity: Any
    ) -> tf.Tensor:
        """Signs (batch, m) to float32 frames in the user's units. It reads no variable."""
        frames = in_units(tensors, self.estimate(tensors, signs, depth, sparsity)[0])
        return frames + tensors["mean"] if "mean" in tensors else frames

    def by_layer(self, bits: np.ndarray, sparsity: int | None = None) -> Iterator[np.ndarray]:
        """What `decode` gives after each layer, from one pass."""
        signs = ops.unpack_signs(tf.constant(bits), self._settings.bits)
        sparsity = sparsity or max(self._settings.sparsity)
        tensors, mean = self.decoder_tensors(), self.units.mean.numpy()
        problem, start = self.sensor_graph.problem_and_start(tensors, signs, tf.constant(sparsity))
        for estimate in self.decoder.each(problem, start, tensors["parameters"], tensors["shared"]):
            yield in_units(tensors, estimate).numpy() + mean

    def live_decoder(self) -> Callable[..., np.ndarray]:
        """`decode` for weights that keep changing, for each of which that would compile anew."""
        settings, rotate = self._settings, self.units.rotates()
        scalar, mean = tf.TensorSpec((), tf.int32), self.units.mean.numpy()

        @tf.function(
            autograph=False, input_signature=[tf.TensorSpec((None, None), tf.uint8), scalar, scalar]
        )
        def graph(packed: tf.Tensor, depth: tf.Tensor, sparsity: tf.Tensor) -> tf.Tensor:
            signs, tensors = ops.unpack_signs(packed, settings.bits), self.decoder_tensors(rotate)
            return in_units(tensors, self.estimate(tensors, signs, depth, sparsity)[0])

        def decode(bits: np.ndarray, layers: int | None = None, sparsity: int | None = None) -> Any:
            return graph(bits, *settings.decoding_options(layers, sparsity)).numpy() + mean

        return decode

    def call(self, x: tf.Tensor, training: bool = False) -> tf.Tensor:
        self._check_call(training)
        length = self._settings.length
        rule = f"x must have the shape (batch, {length})"
        size = x.shape[1:].num_elements()
        if size is None:  # Keras forgets a graph's sizes once it has seen two of them
            check = tf.debugging.assert_equal(tf.reduce_prod(tf.shape(x)[1:]), length, rule)
            with tf.control_dependencies([check]):
                x = tf.identity(x)
        elif size != length:
            raise OneBitError(f"{rule}; got {tuple(x.shape)}.")
        if x.dtype.is_complex:
            raise OneBitError("x is complex. Give its real and imaginary parts separately.")
        # float32 holds every narrower type exactly, and is all that TFLite has.
        is_narrow = x.dtype == tf.float32 or x.dtype.size < 4
        frames = tf.cast(x, tf.float32 if is_narrow else tf.float64)
        frames = tf.reshape(frames, (tf.shape(x)[0], length))
        signs = self.sensor_graph.sense_frames(frames, training)
        # One operation at a time, the replay of a rule would take seconds.
        decode = self._traced_decode if tf.executing_eagerly() else self._decode_signs
        return decode(signs)

    def _decode_signs(self, signs: tf.Tensor) -> tf.Tensor:
        options = self._settings.decoding_options(None, None)
        return self.reconstruct(self.decoder_tensors(), signs, *options)

    def _signal_shapes(self) -> tuple[tuple[int], tuple[int]]:
        return (self.length,), (self.length,)

    def compute_output_shape(self, input_shape: tuple[int | None, ...]) -> tuple[int | None, int]:
        return input_shape[0], self._settings.length

    @property
    def origin(self) -> Origin:
        """Weights that come from another model bring no labels, but show the kind of signal."""
        if self._origin.kind == "nothing" and (kind := self.units.calibrated_on()) != "nothing":
            self._origin = Origin(kind, "stored" if self.units.rotates() else "identity")
        return self._origin

    @origin.setter
    def origin(self, origin: Origin) -> None:
        FixedRateModel.origin.fset(self, origin)  # type: ignore[attr-defined]

    # Training

    def initialise(self, source: Source, effort: Effort) -> None:
        diagnostics.check_shape(self.settings, source)
        initialising.initialise(self, source, effort)

    def begin_fine_tuning(self, source: Source) -> None:
        diagnostics.check_shape(self.settings, source)
        diagnostics.check_units(self, source)

    def rates(self) -> list[Rate]:
        decoder, on_data = self.decoder, self.origin.kind == "data"
        factors = [
            weight
            for name, weight in decoder.factors.items()
            if on_data or name not in decoder.per_coefficient
        ]
        return [(factors, decoder.rate), *self.sensor_graph.rates(on_data)]

    def draw_batch(self, source: Source, rng: np.random.Generator, size: int) -> Batch:
        settings, faults = self.settings, self.settings.faults
        signals, weights = self.sensor_graph.draw(source, rng, size)
        sparsity = np.full((size, 1), max(settings.sparsity))
        if isinstance(source, SparseSource):
            sparsity = np.count_nonzero(signals, axis=1, keepdims=True)
        batch = {"signals": signals, "weights": weights, "sparsity": sparsity}
        batch |= faults.draw(rng, (size, self.bits))
        if self.recipe.needs_odd_frames and isinstance(source, SparseSource):
            is_odd = rng.random((size, 1)) < _ODD_SHARE
            if settings.stages > 1:  # a faint signal overloads the first stages
                gains = np.where(is_odd, rng.random((size, 1)) ** 2, 1)
                batch |= {"odd": is_odd, "signals": signals * gains}
            elif not faults.flip:
                rates = is_odd * rng.uniform(0, _MOST_FLIPS, (size, 1))
                flips = np.where(rng.random((size, self.bits)) < rates, -1, 1)
                batch |= {"odd": is_odd, "flips": flips}
        return {name: value.astype(np.float32) for name, value in batch.items()}

    def batch_loss(self, batch: Tensors, depth: tf.Tensor, bonus: tf.Tensor) -> tf.Tensor:
        """The paper's loss, with a weight for each signal, and `bonus` on the last layer's w.

        Σᵢ wᵢ ‖x - zᵢ‖² + λ Σ relu(-δᵢ) + λ Σ relu(-τᵢ),  wᵢ = log(i + 2)
        """
        n, weights = self.length, batch["weights"]
        tensors, r, x = self.sense_batch(batch)
        if self.origin.kind != "data":
            # The NMSE is relative to each signal's energy, and grows with K. Without these
            # weights the densest signals would decide everything.
            weights = tf.sqrt(np.mean(self.settings.sparsity) / batch["sparsity"])
            if self.recovers_amplitude:
                weights /= ops.energy(batch["signals"]) / n + 0.01
        if not self.recovers_amplitude:
            weights *= n

        def layer_loss(i: tf.Tensor, z: tf.Tensor) -> tf.Tensor:
            errors = self.decoder.loss(weights * ops.energy(x - z))
            if "odd" in batch:
                # The logarithm keeps an odd frame from outweighing all the ordinary ones.
                tamed = _ODD_WEIGHT * n * tf.math.log1p(errors / n)
                errors = tf.where(batch["odd"] > 0, tamed, errors)
            is_last = tf.cast(tf.equal(i, depth - 1), tf.float32)
            return (layer_weight(i) + bonus * is_last) * tf.reduce_mean(errors)

        _, error = self.estimate(tensors, r, depth, batch["sparsity"], layer_loss)
        return error + sum(self.decoder.losses)

    def sense_batch(self, batch: Tensors) -> tuple[Tensors, tf.Tensor, tf.Tensor]:
        """The decoder's tensors, the signs that it gets, and what it should make of them."""
        with tf.init_scope():
            rotate = self.units.rotates()
        tensors, x = self.decoder_tensors(rotate), batch["signals"]
        r = self.sensor_graph.sense(x, batch.get("noise"), training=True) * batch.get("flips", 1.0)
        if rotate:
            x = tf.matmul(x, tensors["basis"], transpose_b=True)
        return tensors, r, x if self.recovers_amplitude else ops.unit(x)

    def validator(self, source: Source) -> Callable[[int], float]:
        (frames, means), decode = source.validation(_VALIDATION_FRAMES), self.live_decoder()
        return lambda depth: mean_error(
            self, frames, decode(quiet_bits(self, frames), depth), means
        )

    def guess_db(self, source: Source) -> float:
        frames, means = source.validation(_VALIDATION_FRAMES)
        usual = (frames - means).mean(axis=0) if len(frames) > 64 else np.zeros(self.length)
        return mean_error(self, frames, means + usual, means)

    # Exports

    def synthetic_frames(self, sparsity: int, asks_for_sparse: bool) -> tuple[str, np.ndarray]:
        settings, rng, count = self.settings, Stream.TEST.rng(), _SYNTHETIC_FRAMES
        if settings.mixture:
            return "synthetic", self.stored().prior_source().draw(rng, count)
        if asks_for_sparse or self.origin.kind != "data":
            levels = [sparsity] if self.needs_sparsity else settings.sparsity
            return "sparse", sparse_signals(
                rng, count, self.length, levels, settings.complex_signals
            )
        # A model keeps none of its training data, but what it decodes looks like that data.
        mean, scale = self.units.mean.numpy(), self.units.scale.numpy()
        noise = mean + scale * rng.normal(size=(count, self.length))
        with quietly():
            frames = split_if_complex(self.decode(self.encode(noise)))
        # As they are, such frames can decode to themselves, and leave no error to compare.
        return "synthetic", frames + _ROUGHNESS * scale * rng.normal(size=frames.shape)

    def given_frames(self, data: Any, channel: Wanted, labels: Labels) -> np.ndarray:
        tracks = as_tracks(
            data, self.length, channel, "test", labels, self.settings.complex_signals
        )
        return self._with_flaws_told(whole_frames(in_unit(tracks, self.unit), self.length))

    def decoder_graph(self, depth: int, sparsity: int) -> Graph:
        weights = self.decoder_tensors()
        weights["parameters"] = {name: each[:depth] for name, each in weights["parameters"].items()}

        def decode(weights: Tensors, packed: tf.Tensor) -> tf.Tensor:
            signs = ops.unpack_signs(packed, self.bits)
            return self.reconstruct(weights, signs, tf.constant(depth), tf.constant(sparsity))

        return Graph(weights, decode)


class _TracedOnce:
    """A function of float32 (batch, width) as a graph, which reads the weights at each call.

    As an attribute of a model, a bare `tf.function` would be written into each SavedModel.
    """

    def __init__(self, function: Callable[[tf.Tensor], tf.Tensor], width: int) -> None:
        signature = [tf.TensorSpec((None, width), tf.float32)]
        self._function = tf.function(function, input_signature=signature, autograph=False)

    def __call__(self, batch: tf.Tensor) -> tf.Tensor:
        return self._function(batch)
