"""One export: the model, the checked options, and the frames that the files are tried on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.errors import ContradictionWarning, OneBitError, quietly, warn
from keras_onebit.evaluation import metrics
from keras_onebit.evaluation.scores import encode_quietly
from keras_onebit.exporting.formats import DEFAULT_NAME, FORMATS, check_encoder_fits
from keras_onebit.models import OneBitModel
from keras_onebit.signals.sources import is_synthetic
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.synthetic import sparse_signals
from keras_onebit.signals.tracks import as_tracks

_SYNTHETIC_FRAMES = 2048
_MOST_FRAMES = 8192
_ROUGHNESS = 0.05


@dataclass(frozen=True, eq=False)
class Job:
    """`frames` are float32, as a device has them. They are "sparse", "synthetic" or "data"."""

    model: OneBitModel
    format: str
    depth: int
    sparsity: int
    quantize: str | None
    name: str
    signals: str
    frames: np.ndarray

    @cached_property
    def bits(self) -> np.ndarray:
        """What the Keras model makes of the frames."""
        return encode_quietly(self.model, self.frames)

    def decode(self, bits: np.ndarray) -> np.ndarray:
        """What the Keras model makes of `bits`, with the options of this export."""
        sparsity = self.sparsity if self.model.needs_sparsity else None
        with quietly(ContradictionWarning):  # the report gives the error itself
            return self.model.decode(bits, self.depth, sparsity).astype(np.float32)

    def reconstruct(self, bits: np.ndarray) -> np.ndarray:
        """The same from the layers themselves, with no converter between."""
        signs = ops.unpack_signs(tf.constant(bits), self.model.bits)
        options = tf.constant(self.depth), tf.constant(self.sparsity)
        return self.model.reconstruct(self.model.decoder_tensors(), signs, *options).numpy()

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
            "format_version": row.version,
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
        }


def prepare(
    model: OneBitModel,
    format: str,
    layers: int | None,
    sparsity: int | None,
    quantize: str | None,
    data: Any,
    channel: str | int | None,
    name: str = DEFAULT_NAME,
) -> Job:
    if not isinstance(model, OneBitModel):
        raise OneBitError(
            f"export takes a model from build_model or load_model; got {type(model).__name__}."
        )
    check_encoder_fits(format, model.settings)
    model.stored().check_finite()
    if FORMATS[format].in_float32:
        model.units.range().warn_if_coarse(f"The {format} format")
    if not FORMATS[format].has_decoder and (layers is not None or sparsity is not None):
        warn(f"The {format} format holds no decoder, so layers and sparsity are ignored.")
        layers = sparsity = None
    if FORMATS[format].keeps_options and (layers is not None or sparsity is not None):
        raise OneBitError(
            f"The {format} format holds the whole decoder. Give layers and sparsity to decode."
        )
    depth, k = model.settings.decoding_options(layers, sparsity)

    rng = Stream.TEST.rng()
    if not is_synthetic(data, channel):
        signals, frames = "data", _given_frames(model, data, channel)
    elif data is None and model.origin.kind == "data":
        # A model keeps none of its training data, but what it decodes looks like that data.
        noise = rng.normal(size=(_SYNTHETIC_FRAMES, model.length))
        noise = model.units.mean.numpy() + model.units.scale.numpy() * noise
        with quietly(ContradictionWarning):
            signals, frames = "synthetic", model.decode(encode_quietly(model, noise))
        # As they are, such frames can decode to themselves, and leave no error to compare.
        frames = frames + _ROUGHNESS * model.units.scale.numpy() * rng.normal(size=frames.shape)
    else:
        levels = [k] if model.needs_sparsity else model.settings.sparsity
        signals, frames = "sparse", sparse_signals(rng, _SYNTHETIC_FRAMES, model.length, levels)
    if not np.abs(frames).max() <= np.finfo(np.float32).max:
        raise OneBitError("The signals are too large for float32. Use smaller numbers for them.")
    return Job(model, format, depth, k, quantize, name, signals, frames.astype(np.float32))


def _given_frames(model: OneBitModel, data: Any, channel: str | int | None) -> np.ndarray:
    tracks = as_tracks(data, model.length, channel, "test")
    frames = np.concatenate([track.frames(model.length) for track in tracks])
    frames = frames[np.isfinite(frames).all(axis=1)]
    frames = frames[:: max(1, -(-len(frames) // _MOST_FRAMES))]
    if not len(frames) or frames.min() == frames.max():
        raise OneBitError("The data is constant or has no whole frame. Check on other data.")
    if model.recovers_amplitude:
        model.units.range().warn_if_outside(frames)
    return frames
