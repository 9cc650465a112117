"""One export: the model, the checked options, and the frames that the files are tried on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.errors import ContradictionWarning, OneBitError, quietly, warn
from keras_onebit.evaluation import metrics
from keras_onebit.exporting.formats import DEFAULT_NAME, FORMATS, check_encoder_fits
from keras_onebit.models.base import BaseModel
from keras_onebit.pairs import split_if_complex
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.labels import NO_LABELS, Labels
from keras_onebit.signals.sources import is_synthetic

#: A written encoder or decoder, loaded in its runtime: a batch in, a batch out.
Runner = Callable[[np.ndarray], np.ndarray]


def run_in_batches(runner: Runner, inputs: np.ndarray) -> np.ndarray:
    """Run at several batch sizes, since a converter can fold the first one into a constant."""
    return np.concatenate([runner(part) for part in np.split(inputs, [1, 38]) if len(part)])


@dataclass(frozen=True, eq=False)
class Job:
    """The `frames` check the files, and never go into them.

    `signals` says whether they are "sparse", "synthetic" or "data".
    """

    model: BaseModel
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
        with quietly():
            return self.model.encode(self.frames)

    @cached_property
    def options(self) -> dict[str, float]:
        return self.model.encode_options(self.bits)

    def encoder_inputs(self, frames: np.ndarray) -> dict[str, np.ndarray]:
        return _inputs(frames, self.options)

    def encoder_specs(self) -> list[tf.TensorSpec]:
        inputs = self.encoder_inputs(self.frames).items()
        return [tf.TensorSpec((None, *each.shape[1:]), tf.float32, name) for name, each in inputs]

    def decoder_spec(self) -> tf.TensorSpec:
        """Any axes between the batch and a frame's bytes are those of a grid of frames."""
        axes = self.model.decoder_input(self.bits).ndim - 1
        return tf.TensorSpec((None,) * axes + (self.model.input_width,), tf.uint8, "bits")

    def warm_up_inputs(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The encoder's and the decoder's, for one frame that is none of the user's data."""
        silence = np.zeros(self.frames.shape, np.float32)
        with quietly():
            bits = self.model.encode(silence)
        options = self.model.encode_options(bits)
        return _inputs(silence[:1], options), self.model.decoder_input(bits)[:1]

    def agreement(self, packed: np.ndarray) -> float:
        """The share of bits that are the Keras model's."""
        return 1 - int(np.unpackbits(packed ^ self.bits).sum()) / self.model.count_bits(self.bits)

    def decode(self, bits: np.ndarray) -> np.ndarray:
        """What the Keras model makes of `bits`, with the options of this export."""
        model, sparsity = self.model, self.sparsity if self.model.needs_sparsity else None
        with quietly(ContradictionWarning):  # the report gives the error itself
            estimates = model.decode(model.decoder_input(bits), self.depth, sparsity)
        return model.as_frames(split_if_complex(estimates)).astype(self.frames.dtype)

    def reconstruct(self, bits: np.ndarray) -> np.ndarray:
        """The same from the layers themselves, with no converter between."""
        given = self.model.decoder_input(bits)
        frames = self.model.decode_in_tensorflow(given, self.depth, self.sparsity)
        return frames.astype(self.frames.dtype)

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
            "format_version": model.settings.family.export_version(row.has_decoder, row.holds_rule),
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
            **model.export_facts(),
        }


def _inputs(frames: np.ndarray, options: dict[str, float]) -> dict[str, np.ndarray]:
    """An exported encoder takes each option once for each frame."""
    each = {name: np.full(len(frames), value, np.float32) for name, value in options.items()}
    return {"signal": frames, **each}


def prepare(
    model: BaseModel,
    format: str,
    layers: int | None,
    sparsity: int | None,
    quantize: str | None,
    data: Any,
    channel: Wanted,
    name: str = DEFAULT_NAME,
    labels: Labels = NO_LABELS,
) -> Job:
    """From the arguments of `export`."""
    if not isinstance(model, BaseModel):
        raise OneBitError(
            f"export takes a model from build_model or load_model; got {type(model).__name__}."
        )
    check_encoder_fits(format, model.settings)
    model.stored().check_finite()
    row, has_options = FORMATS[format], layers is not None or sparsity is not None
    if has_options and not row.has_decoder:
        warn(f"The {format} format holds no decoder, so layers and sparsity are ignored.")
        layers = sparsity = None
    elif has_options and row.keeps_options:
        raise OneBitError(
            f"The {format} format holds the whole decoder. Give layers and sparsity to decode."
        )
    depth, k = model.settings.decoding_options(layers, sparsity)
    if is_synthetic(data, channel, labels):
        signals, frames = model.synthetic_frames(k, asks_for_sparse=data is not None)
    else:
        signals, frames = "data", model.given_frames(data, channel, labels)
    if not np.abs(frames).max() <= np.finfo(np.float32).max:
        raise OneBitError("The signals are too large for float32. Use smaller numbers for them.")
    frames = model.as_exported(frames, format, row.fallback)
    return Job(model, format, depth, k, quantize, name, signals, frames)
