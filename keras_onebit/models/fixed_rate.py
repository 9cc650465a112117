"""What the models share whose frames all have the same number of bits."""

from abc import abstractmethod
from pkgutil import resolve_name
from typing import Any, cast

import keras
import numpy as np
import tensorflow as tf

from keras_onebit.codec.flaws import Flaws
from keras_onebit.errors import OneBitError
from keras_onebit.models.base import BaseModel, Graph, Tensors
from keras_onebit.models.sensor_graph import SensorGraph
from keras_onebit.models.units import Units
from keras_onebit.sensors.sensor import FixedRateSensor

_MOST_CHECKED_FRAMES = 8192


class FixedRateModel(BaseModel):
    """It has units and a `SensorGraph`. Keras can call, fit and export it as a function of float32
    signals, unless that would give a wrong result.
    """

    refusal = "signal holds NaN, an infinite value or one that is far too large."

    def _add_sensor(self, units: Units) -> None:
        self.units, make_graph = units, resolve_name(self._settings.family.graph)
        self.sensor_graph: SensorGraph = make_graph(self._settings, units, self.recipe)
        self.hardware = self.sensor_graph.hardware
        self.encoder, self.start = self.sensor_graph.encoder, self.sensor_graph.start

    def _weight_groups(self) -> dict[str, list[keras.Variable]]:
        return self.sensor_graph.groups() | {"start": self.start.weights}

    def sensor(self) -> FixedRateSensor:
        return cast(FixedRateSensor, super().sensor())

    def encode(
        self,
        x: Any,
        *,
        noise: float | None = None,
        flip: float = 0.0,
        seed: int = 0,
        noise_variance: float | None = None,
    ) -> np.ndarray:
        """Frames (batch, n) to packed bits, uint8 (batch, ceil(m / 8)); a set bit means +1.

        Args:
            x: frames in the user's units. A single frame (n,) gives a single row of bits.
            noise: simulate Gaussian noise before the comparators, this many dB below the
                variance of Φx over the batch.
            flip: simulate this share of bits inverted after the encoder.
            seed: of those faults.
            noise_variance: in the place of `noise`, the variance of the noise before a
                comparator; with complex bits, of both parts together.
        """
        return self.codec().encode(
            x, noise=noise, flip=flip, seed=seed, noise_variance=noise_variance
        )

    @abstractmethod
    def _signal_shapes(self) -> tuple[tuple[int | None, ...], tuple[int, ...]]:
        """The shape of any signal that `call` takes, and that of the smallest."""

    def _check_float32(self, what: str, remedy: str) -> None:
        """Refuse `what`, which works in float32, if the signal would drown in its offset."""
        signals = self.units.range()
        if not signals.fits_float32:
            raise OneBitError(
                f"{what} works in float32, which cannot hold this model's signal of size "
                f"{signals.scale:.3g} on an offset of {abs(signals.mean).max():.3g}.\n"
                f"{remedy}, or subtract the offset from the data and train again."
            )

    def _check_call(self, training: bool) -> None:
        """`call` begins with this, so that it also holds inside a user's model or loop."""
        with tf.init_scope():
            if not tf.executing_eagerly():  # the weights have no values to look at
                return
            self._check_float32("Keras", "Use the model's encode and decode")
            is_new = self.origin.kind == self.units.calibrated_on() == "nothing"
        if training and is_new and self.trainable_weights:
            raise OneBitError(
                "This model is new, and gradients alone would train it badly: its units, its "
                "comparators and its first estimate have not been fitted to any data.\n"
                "Call ko.train(model, data) first, or instead."
            )

    def export(
        self,
        filepath: Any,
        format: str = "tf_saved_model",
        verbose: bool | None = None,
        input_signature: Any = None,
        **options: Any,
    ) -> None:
        """As in Keras: signals to their reconstructions. `ko.export` writes the two ends apart."""
        shape, smallest = self._signal_shapes()
        self(np.zeros((1, *smallest), np.float32))  # Keras exports only what has been called
        signature = input_signature or [tf.TensorSpec((None, *shape), tf.float32, "signal")]
        super().export(filepath, format, verbose, signature, **options)

    # Keras keeps a traced `call` when the weights change. It asks for these on every use.

    def make_train_function(self, force: bool = False) -> Any:
        self._check_call(training=True)
        return super().make_train_function(force)

    def make_test_function(self, force: bool = False) -> Any:
        self._check_call(training=False)
        return super().make_test_function(force)

    def make_predict_function(self, force: bool = False) -> Any:
        self._check_call(training=False)
        return super().make_predict_function(force)

    def directions(
        self, source: Any, weights: list[keras.Variable], gradients: list[tf.Tensor], limit: float
    ) -> list[tf.Tensor]:
        followed = list(map(self.sensor_graph.tangent, weights, gradients))
        return super().directions(source, weights, followed, limit)

    def received_signs(self, signals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """±1 for signals of unit variance, with the faults that the model is built for."""
        faults, shape = self.settings.faults, (len(signals), self.bits)
        noise = faults.draw_noise(rng, shape).astype(np.float32)
        signs = self.sensor_graph.sense(signals.astype(np.float32), noise).numpy()
        signs *= faults.draw_flips(rng, shape)
        return signs

    def _with_flaws_told(self, frames: np.ndarray) -> np.ndarray:
        """Those of the user's frames that an export is tried on."""
        frames = frames[:: -(-len(frames) // _MOST_CHECKED_FRAMES)]
        if self.recovers_amplitude:
            flaws = Flaws()
            flaws.add(self.units.range().flaws(frames), np.arange(len(frames)))
            flaws.warn()
        return frames

    def as_exported(self, frames: np.ndarray, format: str, fallback: str | None) -> np.ndarray:
        if fallback:
            self._check_float32(f"The {format} format", f"Use the format {fallback}")
        return frames.astype(np.float32 if self.units.range().fits_float32 else np.float64)

    def encoder_graph(self) -> Graph:
        comparators = self.sensor_graph.device(self.sensor())

        def encode(weights: Tensors, signal: tf.Tensor) -> tf.Tensor:
            return _byte_values(comparators.function(weights, signal))

        return Graph(comparators.weights, encode)

    def can_encode(self, signal: tf.Tensor) -> tf.Tensor:
        """Whether the comparators can sum it without overflow."""
        with tf.init_scope():
            largest = min(1e30 * float(self.units.scale.numpy()), float(np.finfo(np.float32).max))
        return tf.abs(signal) <= largest

    def wrong_bits(self, frames: np.ndarray, packed: np.ndarray, expected: np.ndarray) -> int:
        """Every bit has to be right, unless its comparator is within rounding of its threshold.

        With feedback one such tie changes the frame's later bits too. So each bit is judged
        against the threshold that the export's own earlier bits set.
        """
        sensor, frames = self.sensor(), frames.astype(np.float64)
        bits = np.unpackbits(packed, axis=-1, count=self.bits).view(bool)
        margins = sensor.measure(frames) - sensor.thresholds_for(bits)
        is_tie = np.abs(margins) <= self.sensor_graph.rounding(sensor, frames)
        return int(np.count_nonzero((bits != (margins >= 0)) & ~is_tie))

    def decode_in_tensorflow(self, bits: np.ndarray, depth: int, sparsity: int) -> np.ndarray:
        """The layers would add the mean in float32, which does not hold every model's."""
        graph = self.decoder_graph(depth, sparsity)
        centred = graph.function(graph.weights | {"mean": 0.0}, tf.constant(bits)).numpy()
        return self.as_frames(centred) + self.units.mean.numpy() * self.recovers_amplitude

    def export_facts(self) -> dict[str, Any]:
        names = ("complex_bits", "complex_signals")
        return {name: True for name in names if getattr(self.settings, name)}


def in_units(tensors: Tensors, frames: tf.Tensor) -> tf.Tensor:
    """A decoder's estimates in the user's units, less the mean."""
    if "basis" in tensors:
        frames = tf.matmul(frames, tensors["basis"])
    if "scale" not in tensors:
        return frames
    return tf.maximum(tf.minimum(frames, tensors["bound"]), -tensors["bound"]) * tensors["scale"]


def _byte_values(signs: tf.Tensor) -> tf.Tensor:
    """±1 (batch, m) to the int32 values of its bytes, in `np.packbits` order."""
    ones = tf.nn.relu(signs)
    if padding := -signs.shape[-1] % 8:
        ones = tf.pad(ones, [(0, 0), (0, padding)])
    octets = tf.reshape(ones, (-1, ones.shape[-1] // 8, 8))
    return tf.cast(tf.reduce_sum(octets * 2.0 ** np.arange(7, -1, -1), axis=-1), tf.int32)
