"""One export: the model, the checked options, and the frames that the files are tried on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.codec.flaws import Flaws
from keras_onebit.errors import ContradictionWarning, OneBitError, quietly
from keras_onebit.evaluation import metrics
from keras_onebit.evaluation.scores import encode_quietly
from keras_onebit.exporting import graphs
from keras_onebit.exporting.formats import FORMATS
from keras_onebit.files.labels import Labels
from keras_onebit.files.readers.channels import Wanted
from keras_onebit.layers.graphs.sensor import Graph, Tensors
from keras_onebit.pairs import split_if_complex
from keras_onebit.signals.tracks import Track, as_tracks, in_unit

SYNTHETIC_FRAMES = 2048
_MOST_FRAMES = 8192
_ROUGHNESS = 0.05
_COMPLEX = ("complex_bits", "complex_signals")

#: A written encoder or decoder, loaded in its runtime: a batch in, a batch out.
Runner = Callable[[np.ndarray], np.ndarray]


def run_in_batches(runner: Runner, inputs: np.ndarray) -> np.ndarray:
    """Run at several batch sizes, since a converter can fold the first one into a constant."""
    return np.concatenate([runner(part) for part in np.split(inputs, [1, 38]) if len(part)])


def _frames_without_gaps(track: Track, length: int) -> np.ndarray:
    """A recording whose gaps leave no whole frame is closed up, which a check can bear."""
    frames = track.frames(length)
    whole = frames[np.isfinite(frames).all(axis=1)]
    if len(whole) or track.is_stack:
        return whole
    present = track.values[np.isfinite(track.values)]
    return present[: len(present) // length * length].reshape(-1, length)


@dataclass(frozen=True, eq=False)
class Job:
    """The `frames` check the files, and never go into them.

    `signals` says whether they are "sparse", "synthetic" or "data".

    Its methods are those for lone frames of a fixed number of bits. `SarJob` and `PictureJob` have
    the others.
    """

    #: The axes of the decoder's input between the batch and a frame's bytes.
    grid_axes: ClassVar[int] = 0

    model: Any
    format: str
    depth: int
    sparsity: int
    quantize: str | None
    name: str
    signals: str
    frames: np.ndarray

    @staticmethod
    def synthetic_frames(model: Any, rng: np.random.Generator) -> np.ndarray:
        """A model keeps none of its training data, but what it decodes looks like that data."""
        mean, scale = model.units.mean.numpy(), model.units.scale.numpy()
        noise = mean + scale * rng.normal(size=(SYNTHETIC_FRAMES, model.length))
        with quietly(ContradictionWarning):
            frames = split_if_complex(model.decode(encode_quietly(model, noise)))
        # As they are, such frames can decode to themselves, and leave no error to compare.
        return frames + _ROUGHNESS * scale * rng.normal(size=frames.shape)

    @staticmethod
    def given_frames(model: Any, data: Any, channel: Wanted, labels: Labels) -> np.ndarray:
        is_complex = model.settings.complex_signals
        tracks = as_tracks(data, model.length, channel, "test", labels, is_complex)
        tracks = in_unit(tracks, model.unit)
        frames = np.concatenate([_frames_without_gaps(track, model.length) for track in tracks])
        if not len(frames) or frames.min() == frames.max():
            raise OneBitError("The data is constant or has no whole frame. Check on other data.")
        return frames

    @staticmethod
    def checked_frames(model: Any, frames: np.ndarray) -> np.ndarray:
        """Those of the user's frames that the files are tried on."""
        frames = frames[:: -(-len(frames) // _MOST_FRAMES)]
        if model.recovers_amplitude:
            flaws = Flaws()
            flaws.add(model.units.range().flaws(frames), np.arange(len(frames)))
            flaws.warn()
        return frames

    @staticmethod
    def as_run(model: Any, frames: np.ndarray, format: str) -> np.ndarray:
        """The frames in float32, as a device has them, unless that cannot hold the signal."""
        return frames.astype(np.float32 if model.units.range().fits_float32 else np.float64)

    @property
    def width(self) -> int | None:
        """The bytes in each row of the decoder's input, if they are fixed."""
        return self.bits.shape[1]

    def encoder_inputs(self, frames: np.ndarray) -> dict[str, np.ndarray]:
        return {"signal": frames}

    def encoder_specs(self) -> list[tf.TensorSpec]:
        inputs = self.encoder_inputs(self.frames).items()
        return [tf.TensorSpec((None, *each.shape[1:]), tf.float32, name) for name, each in inputs]

    def decoder_spec(self) -> tf.TensorSpec:
        return tf.TensorSpec((None,) * (1 + self.grid_axes) + (self.width,), tf.uint8, "bits")

    def decoder_input(self, bits: np.ndarray) -> np.ndarray:
        """The frames' `bits`, as a written decoder takes them."""
        return bits

    def run_decoder(self, runner: Runner, bits: np.ndarray) -> np.ndarray:
        """What a written decoder makes of the frames' `bits`, as frames."""
        return run_in_batches(runner, bits)

    def output_shape(self, bits: tf.Tensor) -> tuple[Any, ...]:
        return tf.shape(bits)[0], self.model.length

    def warm_up_inputs(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The encoder's and the decoder's, for one frame that is none of the user's data."""
        bits = np.random.default_rng(0).integers(256, size=self.bits[:1].shape, dtype=np.uint8)
        return {"signal": np.zeros((1, self.model.length), np.float32)}, bits

    def can_encode(self, signal: tf.Tensor) -> tf.Tensor:
        """For each sample: whether the comparators can sum it without overflow."""
        with tf.init_scope():
            largest = graphs.largest_sample(self.model)
        return tf.abs(signal) <= largest

    @property
    def refusal(self) -> str:
        return "signal holds NaN, an infinite value or one that is far too large."

    def has_overflowed(self, signal: tf.Tensor) -> tf.Tensor:
        """For each sample that the decoder gives."""
        return ~tf.math.is_finite(signal)

    def encoder(self) -> Graph:
        """From the encoder's inputs to the frames' bytes, as int32. One above 255 is a refusal."""
        comparators = graphs.comparators(self.model)

        def encode(weights: Tensors, signal: tf.Tensor) -> tf.Tensor:
            return graphs.byte_values(comparators.function(weights, signal))

        return Graph(comparators.weights, encode)

    def decoder(self) -> Graph:
        return graphs.decoder(self.model, self.depth, self.sparsity)

    def wrong_bits(self, packed: np.ndarray) -> int:
        """Every bit has to be right, unless its comparator is within rounding of its threshold.

        With feedback one such tie changes the frame's later bits too. So each bit is judged
        against the threshold that the export's own earlier bits set.
        """
        sensor, frames = self.model.sensor(), self.frames.astype(np.float64)
        bits = np.unpackbits(packed, axis=-1, count=self.model.bits).view(bool)
        margins = sensor.measure(frames) - sensor.thresholds_for(bits)
        is_tie = np.abs(margins) <= self.model.sensor_graph.rounding(sensor, frames)
        return int(np.count_nonzero((bits != (margins >= 0)) & ~is_tie))

    def agreement(self, packed: np.ndarray) -> float:
        """The share of bits that are the Keras model's."""
        differing = int(np.unpackbits(packed ^ self.bits).sum())
        return 1 - differing / (len(packed) * self.model.bits)

    @cached_property
    def bits(self) -> np.ndarray:
        """What the Keras model makes of the frames."""
        return encode_quietly(self.model, self.frames)

    def decode(self, bits: np.ndarray) -> np.ndarray:
        """What the Keras model makes of `bits`, with the options of this export."""
        sparsity = self.sparsity if self.model.needs_sparsity else None
        with quietly(ContradictionWarning):  # the report gives the error itself
            estimates = self.model.decode(bits, self.depth, sparsity)
        return split_if_complex(estimates).astype(self.frames.dtype)

    def reconstruct(self, bits: np.ndarray) -> np.ndarray:
        """The same from the layers themselves, with no converter between."""
        signs = ops.unpack_signs(tf.constant(bits), self.model.bits)
        options = tf.constant(self.depth), tf.constant(self.sparsity)
        tensors = self.model.decoder_tensors() | {"mean": 0.0}
        return self._with_mean(self.model.reconstruct(tensors, signs, *options).numpy())

    def _with_mean(self, centred: np.ndarray) -> np.ndarray:
        """The layers would add it in float32, which does not hold every model's."""
        mean = self.model.units.mean.numpy() if self.model.recovers_amplitude else 0.0
        return (centred + mean).astype(self.frames.dtype)

    def errors(self, estimates: np.ndarray) -> np.ndarray:
        """Each frame's share of the NMSE."""
        return metrics.frame_errors(
            self.frames.astype(np.float64),
            estimates,
            amplitude=self.model.recovers_amplitude,
            sparse=self.signals == "sparse",
        )

    def manifest(self) -> dict[str, Any]:
        """What an export says about itself."""
        model, row = self.model, FORMATS[self.format]
        keeps_k = row.has_decoder and model.needs_sparsity
        return {
            "format": self.format,
            "format_version": model.settings.export_version(row.has_decoder, row.holds_rule),
            "fingerprint": model.fingerprint,
            "architecture": model.architecture,
            "length": model.length,
            "bits": model.bits,
            "stages": model.settings.stages,
            "layers": self.depth if row.has_decoder else None,
            "sparsity": self.sparsity if keeps_k else None,
            "quantize": self.quantize,
            "sample_rate": model.sample_rate,
            "unit": model.unit,
            **{name: True for name in _COMPLEX if getattr(model.settings, name)},
        }
