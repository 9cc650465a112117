"""The model: comparators, an unrolled decoder and the user's units."""

from dataclasses import asdict, dataclass
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import layers as layer_classes
from keras_onebit import ops
from keras_onebit.architectures import ARCHITECTURES
from keras_onebit.arrays import as_rows, packed_rows, real_array
from keras_onebit.codec.engine import Engine
from keras_onebit.errors import OneBitError, warn
from keras_onebit.layers.unrolled import Problem, UnrolledLayer
from keras_onebit.limits import MAX_SEED, whole_number
from keras_onebit.models.derived import WeightCache
from keras_onebit.models.scaling import Hardware, Units
from keras_onebit.models.start import LinearStart
from keras_onebit.sensors.bank import Sensing
from keras_onebit.sensors.faults import Faults
from keras_onebit.sensors.matrices import exact_product, unit_rows
from keras_onebit.settings import Settings, check_one_sparsity
from keras_onebit.signals.streams import Stream

FORMAT_VERSION = 1

#: Everything that decoding needs, as float32 tensors: see `OneBitModel.decoder_tensors`.
DecoderTensors = dict[str, Any]


@dataclass
class Origin:
    """What a model was trained on."""

    kind: str = "nothing"  # or "sparse" or "data"
    basis: str = "identity"
    sample_rate: float | None = None
    unit: str = ""
    channel: str = ""
    digests: str = ""  # of the training recordings, so that `evaluate` can tell them from new ones


@keras.saving.register_keras_serializable(package="keras_onebit")
class OneBitModel(keras.Model):
    """A one-bit encoder with its decoder. `build_model` and `load_model` make one.

    Calling it runs both, on real bits and with gradients.
    """

    def __init__(self, settings: Settings, origin: Origin | None = None, **kwargs: Any) -> None:
        super().__init__(**{**kwargs, "dtype": "float32"})
        self.settings, self.origin = settings, origin or Origin()
        self.length, self.bits, self.depth = settings.length, settings.bits, settings.layers
        self.architecture = settings.architecture
        row = ARCHITECTURES[settings.architecture]
        self.recovers_amplitude = row.amplitude
        self.measure = row.measure
        m, n = self.bits, self.length

        density = float(np.mean(settings.sparsity)) / n
        self.units = Units(n, density, has_basis=settings.basis != "identity", dtype="float32")
        self.hardware = Hardware(m, n, settings.stages > 1) if settings.fixed_sensing else None
        self.encoder = layer_classes.SoftSignEncoder(
            m,
            use_thresholds=row.amplitude,
            paper=settings.form == "paper",
            stage_starts=settings.stage_starts,
            seed=settings.seed,
            dtype="float32",
        )
        self.encoder.build((None, n))
        self.start = LinearStart(m, n, dtype="float32")
        self.decoder: UnrolledLayer = getattr(layer_classes, row.decoder.layer).for_model(
            settings, direction_only=not row.amplitude
        )
        self.decoder.build([(None, m), (m, n), (m,)])
        self.built = True
        for weight in self._frozen_weights():
            weight.trainable = False

        self._derived = WeightCache(self.weights)

    def _frozen_weights(self) -> list[keras.Variable]:
        encoder = self.encoder
        groups = {
            "sensing_matrix": [encoder.sensing_matrix],
            "thresholds": [w for w in (encoder.thresholds, encoder.feedback) if w is not None],
            "start": self.start.weights,
            **{name: [weight] for name, weight in self.decoder.factors.items()},
        }
        for name in self.settings.freeze:
            if name not in groups:
                raise OneBitError(f"{self.architecture} has no {name} to freeze. Leave it out.")
        fixed = ("sensing_matrix", "thresholds") if self.hardware else ()
        return [weight for name in (*self.settings.freeze, *fixed) for weight in groups[name]]

    def encode(
        self, x: Any, *, noise: float | None = None, flip: float = 0.0, seed: int = 0
    ) -> np.ndarray:
        """Frames (batch, n) to packed bits, uint8 (batch, ceil(m / 8)); a set bit means +1.

        Args:
            x: frames in the user's units. A single frame (n,) gives a single row of bits.
            noise: simulate Gaussian noise before the comparators, this many dB below the
                variance of Φx over the batch.
            flip: simulate this share of bits inverted after the encoder.
            seed: of those faults.
        """
        x = real_array("x", x)
        frames, faults = as_rows("x", x, self.length), Faults(noise, flip)
        if noise is not None and len(frames) < 2:
            raise OneBitError("noise is relative to the variance over frames. Give several frames.")
        if self.recovers_amplitude:
            self.units.warn_if_out_of_range(frames)
        sensing = self.sensing()
        margins = tf.constant(frames @ sensing.phi.T - sensing.thresholds)
        rng = Stream.FAULTS.rng(whole_number("seed", seed, 0, MAX_SEED))
        if noise is not None:
            margins = ops.add_noise(margins, faults.draw_noise(rng, margins.shape))
        signs = ops.fire(margins, sensing.feedback, self.settings.stage_starts).numpy()
        if flip:
            signs *= faults.draw_flips(rng, signs.shape)
        packed = np.packbits(signs > 0, axis=-1)
        return packed[0] if x.ndim == 1 else packed

    def decode(
        self, bits: Any, layers: int | None = None, sparsity: int | None = None
    ) -> np.ndarray:
        """Packed bits to frames, float32 (batch, n): unit vectors from an `l_*` model.

        Args:
            bits: as `encode` returns them.
            layers: stop after this many layers.
            sparsity: K for a BIHT model; by default the largest that it was built for.
        """
        packed = packed_rows(bits, self.bits)
        options = self.decoding_options(layers, sparsity)
        frames = self._derived.get("engine", self._compile_decoder)(packed, *options)
        return frames[0] if np.ndim(bits) == 1 else frames

    def decoding_options(self, layers: int | None, sparsity: int | None) -> tuple[int, int]:
        """The checked depth and K."""
        depth = self.depth if layers is None else whole_number("layers", layers, 1, self.depth)
        if sparsity is None:
            return depth, max(self.settings.sparsity)
        if not self.decoder.needs_sparsity:
            warn(f"{self.architecture} takes no sparsity level, so it is ignored.")
        return depth, check_one_sparsity(sparsity, self.length)

    def _compile_decoder(self) -> Engine:
        tensors = self.decoder_tensors()
        if not all(np.isfinite(tensor).all() for tensor in tf.nest.flatten(tensors)):
            raise OneBitError("The model's weights are not finite. Train it again.")

        def decode(packed: tf.Tensor, depth: tf.Tensor, sparsity: tf.Tensor) -> tf.Tensor:
            return self.reconstruct(tensors, ops.unpack_signs(packed, self.bits), depth, sparsity)

        scalar = tf.TensorSpec((), tf.int32)
        return Engine(decode, [tf.TensorSpec((None, -(-self.bits // 8)), tf.uint8), scalar, scalar])

    def decoder_tensors(self) -> DecoderTensors:
        """The weights as `reconstruct` takes them, with all that no bit changes worked out."""
        phi = tf.convert_to_tensor(self.encoder.sensing_matrix)
        tensors: DecoderTensors = {"thresholds": tf.convert_to_tensor(self.encoder.thresholds)}
        if self.origin.basis != "identity":
            tensors["basis"] = tf.convert_to_tensor(self.units.basis)
            phi = tf.matmul(phi, tensors["basis"], transpose_b=True)
        if self.encoder.feedback is not None:
            tensors["feedback"] = self.encoder.feedback_matrix()
        if self.recovers_amplitude:
            units = self.units
            for name, value in (("mean", units.mean), ("scale", units.scale)):
                tensors[name] = tf.cast(value, tf.float32)
            tensors["bound"] = tf.cast(units.output_bound(), tf.float32)
        return tensors | {
            "phi": phi,
            "start_matrix": self.start.matrix(phi),
            "start_bias": tf.convert_to_tensor(self.start.bias),
            "parameters": self.decoder.parameters(phi),
        }

    def estimate(
        self,
        tensors: DecoderTensors,
        signs: tf.Tensor,
        depth: Any,
        sparsity: Any,
        score: Any = None,
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Signs (batch, m) to coefficients, as `UnrolledLayer.unroll` returns them."""
        thresholds = ops.moved_thresholds(tensors["thresholds"], tensors.get("feedback"), signs)
        start = tf.matmul(signs, tensors["start_matrix"]) + tensors["start_bias"]
        problem = Problem(signs, tensors["phi"], thresholds, sparsity)
        return self.decoder.unroll(problem, start, tensors["parameters"], depth, score)

    def reconstruct(
        self, tensors: DecoderTensors, signs: tf.Tensor, depth: Any, sparsity: Any
    ) -> tf.Tensor:
        """Signs (batch, m) to frames in the user's units. It reads no variable."""
        frames, _ = self.estimate(tensors, signs, depth, sparsity)
        if "basis" in tensors:
            frames = tf.matmul(frames, tensors["basis"])
        if not self.recovers_amplitude:
            return frames
        frames = tf.maximum(tf.minimum(frames, tensors["bound"]), -tensors["bound"])
        return frames * tensors["scale"] + tensors["mean"]

    def call(self, x: tf.Tensor, training: bool = False) -> tf.Tensor:
        tensors = self.decoder_tensors()
        signals = (x - tensors.get("mean", 0.0)) / tf.cast(self.units.scale, tf.float32)
        signs = self.encoder(signals, training=training)
        return self.reconstruct(tensors, signs, *self.decoding_options(None, None))

    def sensing(self) -> Sensing:
        """The comparators in the user's units."""
        return self._derived.get("sensing", self._derive_sensing)

    def _derive_sensing(self) -> Sensing:
        if self.hardware is not None:
            return self.hardware.read()
        phi = self.encoder.sensing_matrix.numpy().astype(np.float64)
        scale, feedback = self.units.scale.numpy(), self.encoder.feedback_matrix()
        offsets = exact_product(phi, self.units.mean.numpy())
        thresholds = self.encoder.thresholds.numpy().astype(np.float64) * scale + offsets
        if feedback is not None:
            feedback = feedback.numpy().astype(np.float64) * scale
        return Sensing(phi, thresholds, feedback)

    def adopt(self, sensing: Sensing) -> None:
        """Set the comparators from arrays in the user's units: the inverse of `sensing`."""
        if self.hardware is not None:
            self.hardware.write(sensing)
        phi, lengths = unit_rows(sensing.phi)
        divisor = lengths * self.units.scale.numpy()
        centred = sensing.thresholds - sensing.phi @ self.units.mean.numpy()
        self.encoder.sensing_matrix.assign(phi)
        self.encoder.thresholds.assign(centred / divisor)
        if sensing.feedback is not None and self.encoder.feedback is not None:
            self.encoder.feedback.assign(sensing.feedback / divisor[:, None])

    @property
    def sensing_matrix(self) -> np.ndarray:
        """Φ, (m, n). Without feedback, `bit = x @ sensing_matrix.T >= thresholds`."""
        return self.sensing().phi.copy()

    @property
    def thresholds(self) -> np.ndarray:
        """b, (m,), in the user's units."""
        return self.sensing().thresholds.copy()

    @property
    def feedback(self) -> np.ndarray:
        """G, (m, m), in the user's units: `r = sign(Φx - b - G r)`. Zero with one stage."""
        feedback = self.sensing().feedback
        return np.zeros((self.bits, self.bits)) if feedback is None else feedback.copy()

    @property
    def fingerprint(self) -> str:
        """Equal for models with the same comparators, which can decode each other's bits."""
        return self.sensing().fingerprint

    @property
    def sample_rate(self) -> float | None:
        return self.origin.sample_rate

    @property
    def unit(self) -> str:
        return self.origin.unit

    def describe(self) -> dict[str, Any]:
        """The facts that `onebit inspect` prints."""
        facts = self.settings.as_json()
        del facts["stage_starts"]
        origin = asdict(self.origin)
        del origin["digests"]
        return facts | {
            "stages": self.settings.stages,
            "recovers": self.measure,
            "trained_on": origin.pop("kind"),
            **origin,
            "fingerprint": self.fingerprint,
            "format_version": FORMAT_VERSION,
        }

    def get_config(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "format_version": FORMAT_VERSION,
            "settings": self.settings.as_json(),
            "origin": asdict(self.origin),
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "OneBitModel":
        if config["format_version"] != FORMAT_VERSION:
            raise OneBitError(
                f"The model has format version {config['format_version']}, and this release reads "
                f"up to {FORMAT_VERSION}. Upgrade keras-onebit."
            )
        return cls(Settings(**config["settings"]), Origin(**config["origin"]), name=config["name"])
