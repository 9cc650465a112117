"""The graph form of a bank of comparators."""

from typing import Any, cast

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.encoder import Comparators, SoftSignEncoder
from keras_onebit.layers.named import FullPrecision
from keras_onebit.layers.problem import Problem, start_gain
from keras_onebit.layers.unrolled import Recipe
from keras_onebit.models.bank.complex import ComplexBank, bit_order, firing_order
from keras_onebit.models.bank.fit import fit_stages, from_signs
from keras_onebit.models.bank.sensor import Bank
from keras_onebit.models.base import Effort, Graph, Rate, Tensors
from keras_onebit.models.sensor_graph import SensorGraph
from keras_onebit.models.units import Units, exact_weight
from keras_onebit.sensors.matrices import unit_rows
from keras_onebit.sensors.sensor import FixedRateSensor
from keras_onebit.settings import DEFAULT_LENGTH, Settings
from keras_onebit.signals.sources import Source, TrackSource

_SPARSE_RATE = 3e-4
_DATA_RATE = 4e-3
_GAIN_RATE = 1e-2
_START_RATE = 3e-4
_GAIN_DEVIATION, _LEVEL_DEVIATION = 0.5, 0.7
_MOST_NOISE = 1e8  # before a comparator that sees nothing
# TFLite's converter folds a product with a vector of zeros into a constant that has no batch.
_NEARLY_ZERO = 1e-12
#: Of the sum of a comparator's terms: 16 units in the last place of float32.
ROUNDING = 2.0**-19


class HardwareArrays(FullPrecision):
    """The arrays of fixed comparators, exactly as the user gave them."""

    def __init__(self, bits: int, length: int, has_feedback: bool, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.phi = exact_weight(self, "phi", np.zeros((bits, length)))
        self.thresholds = exact_weight(self, "thresholds", np.zeros(bits))
        self.feedback = (
            exact_weight(self, "feedback", np.zeros((bits, bits))) if has_feedback else None
        )
        self.built = True

    def write(self, sensing: Bank) -> None:
        self.phi.assign(sensing.phi)
        self.thresholds.assign(sensing.thresholds)
        if self.feedback is not None:
            self.feedback.assign(sensing.feedback)

    def read(self) -> Bank:
        feedback = None if self.feedback is None else self.feedback.numpy()
        return Bank(self.phi.numpy(), self.thresholds.numpy(), feedback)


class LinearStart(FullPrecision):
    """`z₀ = g ⊙ Φᵀr + Wᵀr + c`.

    On synthetic signals the back-projection is enough, and it follows Φ as that is learned.
    On recordings and with feedback, a least-squares W takes its place.
    """

    def __init__(self, bits: int, length: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        first = np.array(start_gain(bits, length))
        self.base_gain = self.add_array("base_gain", first, trainable=False)
        self.gain = self.add_weight(name="gain", shape=(length,), initializer="ones")
        self.kernel = self.add_weight(name="kernel", shape=(bits, length), initializer="zeros")
        self.bias = self.add_weight(name="bias", shape=(length,), initializer="zeros")
        self.built = True

    def matrix(self, phi: tf.Tensor) -> tf.Tensor:
        """(m, n), so that `z₀ = r @ matrix + bias`."""
        return (phi * self.base_gain + self.kernel) * self.gain

    def fit(self, signs: np.ndarray, targets: np.ndarray) -> None:
        if self.kernel.trainable:
            start = from_signs(signs, targets)
            self.base_gain.assign(0.0)
            self.kernel.assign(start.matrix)
            self.bias.assign(start.bias)


class FixedEncoder(SoftSignEncoder):
    """Comparators that are built. No `trainable = True` sets them learning."""

    def add_weight(self, *arguments: Any, **options: Any) -> keras.Variable:
        return super().add_weight(*arguments, **options | {"trainable": False})


class BankGraph(SensorGraph):
    encoder_class = SoftSignEncoder
    hardware: HardwareArrays | None

    def __init__(self, settings: Settings, units: Units, recipe: Recipe) -> None:
        super().__init__(settings, units, recipe)
        m, n = settings.bits, settings.length
        if settings.fixed_sensing:
            self.hardware = HardwareArrays(m, n, settings.stages > 1, dtype="float32")
        self.encoder = (FixedEncoder if settings.fixed_sensing else self.encoder_class)(
            m,
            use_thresholds=settings.row.amplitude,
            slope=recipe.slope,
            stage_starts=settings.stage_starts,
            seed=settings.seed,
            dtype="float32",
        )
        self.encoder.build((None, n))
        # The decoder takes Φ as it is.
        self.encoder.sensing_matrix.constraint = keras.constraints.UnitNorm(axis=1)
        self.start = LinearStart(m, n, dtype="float32")

    def adopt(self, bank: Bank) -> None:
        """Set the comparators from arrays in the user's units."""
        if self.hardware is not None:
            self.hardware.write(bank)
        scale = self.units.scale.numpy()
        centred = bank.thresholds - bank.phi @ self.units.mean.numpy()
        feedback = None if bank.feedback is None else bank.feedback / scale
        self.encoder.assign_comparators(bank.phi, centred / scale, feedback)

    def comparators(self) -> Comparators:
        """As they will be built."""
        return self.encoder.comparators()

    def buildable(self, rows: np.ndarray) -> np.ndarray:
        """The nearest unit rows that can be built."""
        return rows

    def sense(self, signals: tf.Tensor, noise: Any = None, training: bool = False) -> tf.Tensor:
        phi, thresholds, feedback = self.comparators()
        if noise is not None and self.settings.noise_variance:
            thresholds, noise = thresholds - noise * tf.sqrt(self._noise_variances()), None
        margins = tf.matmul(tf.cast(signals, phi.dtype), phi, transpose_b=True) - thresholds
        if noise is not None:
            margins = ops.add_noise(margins, tf.cast(noise, phi.dtype))
        return self.encoder.fire(margins, feedback, training)

    def _noise_variances(self) -> tf.Tensor:
        """The known noise, for unit rows and signals of unit variance, (m,)."""
        assert self.hardware is not None
        variance = (self.settings.noise_variance or 0.0) / (1 + self.settings.complex_bits)
        energies = tf.reduce_sum(tf.square(self.hardware.phi * self.units.scale), axis=1)
        return tf.cast(variance / (energies + variance / _MOST_NOISE + 1e-300), tf.float32)

    def groups(self) -> dict[str, list[keras.Variable]]:
        encoder = self.encoder
        feedback = [] if encoder.feedback is None else [encoder.feedback]
        return {
            "sensing_matrix": [encoder.sensing_matrix],
            "thresholds": [encoder.thresholds, *feedback],
        }

    def fit(
        self, signals: np.ndarray, source: Source, rng: np.random.Generator, effort: Effort
    ) -> None:
        self.fit_counts(signals, source, rng)
        if self.hardware is not None or self._is_fitted(source):
            self.fit_comparators(signals, rng)

    def fit_counts(self, signals: np.ndarray, source: Any, rng: np.random.Generator) -> None:
        """For a bank that rounds its frames to whole numbers."""

    def fit_comparators(
        self, signals: np.ndarray, rng: np.random.Generator, keeps_rows: bool = False
    ) -> None:
        """With `keeps_rows`, only the thresholds and the feedback are fitted, to Φ as it is."""
        encoder, settings = self.encoder, self.settings
        if self.hardware is not None:
            self.adopt(self.hardware.read())  # the units have changed
        elif encoder.sensing_matrix.trainable or (keeps_rows and encoder.thresholds.trainable):
            fit = fit_stages(
                signals,
                settings.bits,
                settings.stage_starts,
                settings.faults,
                rng,
                use_thresholds=settings.row.amplitude,
                buildable=self.buildable,
                rows=self.comparators()[0].numpy() if keeps_rows else None,
            )
            if not keeps_rows:
                encoder.sensing_matrix.assign(fit.phi)
            if encoder.thresholds.trainable:
                encoder.thresholds.assign(fit.thresholds)
            if encoder.feedback is not None:
                encoder.feedback.assign(fit.feedback)
        elif encoder.thresholds.trainable:  # recordings vary more in level than sparse signals do
            encoder.thresholds.assign(rng.normal(size=settings.bits))

    def fit_start(
        self, signs: np.ndarray, signals: np.ndarray, basis: np.ndarray | None, source: Source
    ) -> None:
        if self.hardware is not None or self._is_fitted(source):
            self.start.fit(signs, signals if basis is None else signals @ basis.T)

    def _is_fitted(self, source: Source) -> bool:
        return isinstance(source, TrackSource) or self.settings.stages > 1

    def draw(self, source: Source, rng: np.random.Generator, count: int) -> tuple[Any, Any]:
        signals, weights = super().draw(source, rng, count)
        learns = self.settings.stages == 1 and self.hardware is None
        if (
            learns
            and self.recipe.varied
            and isinstance(source, TrackSource)
            and not source.is_stack
        ):
            levels = signals.mean(axis=1, keepdims=True)
            moved = levels + rng.normal(0, _LEVEL_DEVIATION * levels.std(), levels.shape)
            signals = moved + (signals - levels) * rng.lognormal(0, _GAIN_DEVIATION, levels.shape)
        return signals, weights

    def rates(self, on_data: bool) -> list[Rate]:
        # With feedback the fit stays: each stage is tuned to the errors of those before.
        if self.settings.stages > 1:
            return []
        # Adam moves every entry of a row by about the rate, which turns a longer row further.
        slower = min(1, DEFAULT_LENGTH / self.settings.length)
        if not on_data:
            return [(self.encoder.weights, _SPARSE_RATE * slower)]
        return [
            (self.encoder.weights, min(_DATA_RATE * slower, self.recipe.highest_rate)),
            ([self.start.gain], _GAIN_RATE),
            ([self.start.kernel, self.start.bias], _START_RATE),
        ]

    def tangent(self, weight: keras.Variable, gradient: tf.Tensor) -> tf.Tensor:
        if weight is not self.encoder.sensing_matrix:
            return gradient
        # The rows' lengths are fixed.
        return gradient - tf.reduce_sum(gradient * weight, axis=1, keepdims=True) * weight

    def tensors(self, basis: tf.Tensor | None) -> Tensors:
        phi, thresholds, feedback = self.comparators()
        if basis is not None:
            phi = tf.matmul(phi, basis, transpose_b=True)
        optional = {} if feedback is None else {"feedback": feedback}
        if self.settings.noise_variance is not None:
            optional["noise"] = self._noise_variances()
        return optional | {
            "phi": phi,
            "thresholds": thresholds - _NEARLY_ZERO,
            "start_matrix": self.start.matrix(phi),
            "start_bias": tf.convert_to_tensor(self.start.bias),
        }

    def problem_and_start(
        self, tensors: Tensors, signs: tf.Tensor, sparsity: Any
    ) -> tuple[Problem, tf.Tensor]:
        thresholds = ops.moved_thresholds(tensors["thresholds"], tensors.get("feedback"), signs)
        start = tf.matmul(signs, tensors["start_matrix"]) + tensors["start_bias"]
        paired, noise = self.settings.complex_signals, tensors.get("noise")
        problem = Problem(signs, tensors["phi"], thresholds, sparsity, paired=paired, noise=noise)
        return problem, start

    def device(self, sensor: FixedRateSensor) -> Graph:
        """The offset is taken off first, so that it costs no precision.

        Up to the comparison, all scaling is by powers of two: whole-number samples that meet a
        whole-number threshold exactly still do so in float32.
        """
        bank, scale = cast(Bank, sensor), float(self.units.scale.numpy())
        step, centre = _power_of_two(scale), self._centre()
        lengths = unit_rows(bank.phi)[1] if self.hardware else np.ones(len(bank.phi))
        rows = _power_of_two(lengths)
        arrays = {
            "zoom": 1 / step,
            "centre": centre / step,
            "phi": bank.phi / rows[:, None],
            "thresholds": (bank.thresholds - bank.phi @ centre) / (rows * step),
        }
        if bank.feedback is not None:
            # The decoder's own G serves, so a file with both ends holds that large matrix once.
            arrays["feedback"] = self.encoder.feedback_matrix()
            arrays["gain"] = rows * step / (lengths * scale)

        def compare(weights: Tensors, frames: tf.Tensor) -> tf.Tensor:
            centred = frames * weights["zoom"] - weights["centre"]
            margins = tf.matmul(centred, weights["phi"], transpose_b=True) - weights["thresholds"]
            if "gain" in weights:
                margins *= weights["gain"]
            return ops.fire(margins, weights.get("feedback"), self.settings.stage_starts)

        weights = {name: tf.constant(np.asarray(a, np.float32)) for name, a in arrays.items()}
        return Graph(weights, compare)

    def rounding(self, sensor: FixedRateSensor, frames: np.ndarray) -> np.ndarray:
        return ROUNDING * cast(Bank, sensor).term_sizes(frames, self._centre())

    def _centre(self) -> np.ndarray:
        """What `device` takes off each frame: the mean, rounded to a number of few digits."""
        step = _power_of_two(self.units.scale.numpy())
        return np.round(self.units.mean.numpy() / step).astype(np.float32).astype(float) * step


def _power_of_two(value: Any) -> Any:
    return np.exp2(np.round(np.log2(value)))


class ComplexBankGraph(BankGraph):
    """That of the real comparators, with the bits in the order of a `ComplexBank`."""

    def sense(self, signals: tf.Tensor, noise: Any = None, training: bool = False) -> tf.Tensor:
        return self._as_bits(super().sense(signals, noise, training))

    def fit_start(
        self, signs: np.ndarray, signals: np.ndarray, basis: np.ndarray | None, source: Source
    ) -> None:
        super().fit_start(signs[:, firing_order(self.settings.bits)], signals, basis, source)

    def problem_and_start(
        self, tensors: Tensors, signs: tf.Tensor, sparsity: Any
    ) -> tuple[Problem, tf.Tensor]:
        fired = tf.gather(signs, firing_order(self.settings.bits).astype(np.int32), axis=1)
        return super().problem_and_start(tensors, fired, sparsity)

    def device(self, sensor: FixedRateSensor) -> Graph:
        inner = super().device(cast(ComplexBank, sensor).inner)

        def compare(weights: Tensors, frames: tf.Tensor) -> tf.Tensor:
            return self._as_bits(inner.function(weights, frames))

        return Graph(inner.weights, compare)

    def rounding(self, sensor: FixedRateSensor, frames: np.ndarray) -> np.ndarray:
        distances = super().rounding(cast(ComplexBank, sensor).inner, frames)
        return distances[:, bit_order(self.settings.bits)]

    def _as_bits(self, fired: tf.Tensor) -> tf.Tensor:
        return tf.gather(fired, bit_order(self.settings.bits).astype(np.int32), axis=1)
