"""A model's layers, and the way of a signal through them as a graph."""

from collections.abc import Callable, Iterator
from functools import partial
from pkgutil import resolve_name
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.errors import OneBitError
from keras_onebit.layers.graphs.sensor import SensorGraph, Tensors
from keras_onebit.layers.named import NamedWeights
from keras_onebit.layers.scaling import Units
from keras_onebit.layers.unrolled import UnrolledLayer
from keras_onebit.models.calling import CallableModel
from keras_onebit.models.derived import TracedOnce


class ModelGraph(CallableModel):
    """A model whose frames all have the same number of bits."""

    def _add_parts(self) -> None:
        settings = self._settings
        m, n, row = settings.bits, settings.length, settings.row
        density = float(np.mean(settings.sparsity)) * (1 + settings.complex_signals) / n
        self.units = Units(n, density, has_basis=settings.basis != "identity", dtype="float32")
        self.sensor_graph: SensorGraph = resolve_name(settings.sensor_row.graph)(
            settings, self.units
        )
        self.hardware = self.sensor_graph.hardware
        self.encoder = self.sensor_graph.encoder
        self.start = self.sensor_graph.start
        self.decoder: UnrolledLayer = row.decoder.layer_class().for_model(
            settings, direction_only=not row.amplitude
        )
        self.decoder.build([(None, m), (m, n), (m,)])
        self._traced_decode = TracedOnce(self._decode_signs, m)

    @property
    def prior(self) -> NamedWeights | None:
        """The decoder's fitted prior, which is a part of its own."""
        return self.decoder.prior if self._settings.mixture else None

    def _weight_groups(self) -> dict[str, list[keras.Variable]]:
        groups = self.sensor_graph.groups() | {"start": self.start.weights}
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


def in_units(tensors: Tensors, frames: tf.Tensor) -> tf.Tensor:
    """A decoder's estimates in the user's units, less the mean."""
    if "basis" in tensors:
        frames = tf.matmul(frames, tensors["basis"])
    if "scale" not in tensors:
        return frames
    return tf.maximum(tf.minimum(frames, tensors["bound"]), -tensors["bound"]) * tensors["scale"]
