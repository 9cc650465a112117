"""The export of a SAR model. Its encoder also takes a resolution, and its rows may be cut short."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.errors import OneBitError
from keras_onebit.exporting.formats import FORMATS
from keras_onebit.exporting.job import Job
from keras_onebit.layers.graphs import sar as rule
from keras_onebit.layers.graphs.sensor import Graph, Tensors
from keras_onebit.sensors.sar import frames as layout
from keras_onebit.sensors.sar.running import DECODER_ROWS
from keras_onebit.sensors.sar.sensor import corrected
from keras_onebit.signals.textures import synthetic_recording

#: The rule's graph takes seconds for a batch, so the check has few frames.
_SYNTHETIC_SAMPLES, _MOST_SAMPLES = 2**16, 2**18
#: Of a frame's standard deviation. More would add an error above -40 dB.
_MOST_ROUNDING = 0.01


@dataclass(frozen=True, eq=False)
class SarJob(Job):
    """The frames are encoded at 2 bits a sample."""

    @staticmethod
    def synthetic_frames(model: Any, rng: np.random.Generator) -> np.ndarray:
        count = _SYNTHETIC_SAMPLES // model.length
        return np.array([synthetic_recording(rng, model.length) for _ in range(count)])

    @staticmethod
    def checked_frames(model: Any, frames: np.ndarray) -> np.ndarray:
        return frames[:: -(-frames.size // _MOST_SAMPLES)]

    @staticmethod
    def as_run(model: Any, frames: np.ndarray, format: str) -> np.ndarray:
        """The model takes any offset, so only the data can show that float32 will not do."""
        rounding = (frames - frames.astype(np.float32)).std(axis=1)
        if np.mean(rounding > _MOST_ROUNDING * frames.std(axis=1)) <= 0.5:
            return frames.astype(np.float32)
        if FORMATS[format].in_float32:
            raise OneBitError(
                f"The {format} format works in float32, which cannot hold this data's signal on "
                f"its offset of {np.median(frames):.3g}.\n"
                "Use the format codec, or subtract the offset from all signals that you encode."
            )
        return (frames - frames.mean(axis=1, keepdims=True)).astype(np.float32)

    @cached_property
    def resolution(self) -> float:
        return float(layout.resolution_of(layout.openings_of(self.bits[:1]))[0])

    @property
    def width(self) -> None:
        return None

    def encoder_inputs(self, frames: np.ndarray) -> dict[str, np.ndarray]:
        return {"signal": frames, "resolution": np.full(len(frames), self.resolution, np.float32)}

    def warm_up_inputs(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        silence = np.zeros((1, self.model.length), np.float32)
        bits = self.model.encode(silence, resolution=1)
        inputs = {"signal": silence, "resolution": np.ones(1, np.float32)}
        return inputs, bits[:, : layout.sizes_of(bits)[0]]

    def can_encode(self, signal: tf.Tensor, resolution: tf.Tensor) -> tf.Tensor:  # type: ignore[override]
        finest, too_coarse = rule.RESOLUTIONS
        is_coded = (resolution >= finest) & (resolution < too_coarse)
        reach = resolution[:, None] * (layout.RANGE / layout.TICKS)
        return (tf.abs(signal) <= reach) & is_coded[:, None]

    @property
    def refusal(self) -> str:
        return (
            "signal holds NaN, an infinite value or one beyond 2^24 resolutions, or resolution is "
            "not from 2^-64 to 2^64, or is so fine that a frame would take over 32 bits a sample."
        )

    def has_overflowed(self, signal: tf.Tensor) -> tf.Tensor:
        """NaN follows the last sample of a frame that ended early."""
        return tf.math.is_inf(signal)

    def encoder(self) -> Graph:
        tables = self.model.sensor().tables

        def encode(_: Tensors, signal: tf.Tensor, resolution: tf.Tensor) -> tf.Tensor:
            values, is_full = rule.encode(tables, signal, rule.openings_for(resolution))
            return values + 256 * tf.cast(is_full, tf.int32)[:, None]

        return Graph({}, encode)

    def decoder(self) -> Graph:
        model, tables = self.model, self.model.sensor().tables

        def decode(weights: Tensors, rows: tf.Tensor) -> tf.Tensor:
            replay = rule.follow(tables, rows, model.length)
            return rule.corrected(replay, model.correction(weights, replay.trace, self.depth))

        return Graph(tf.nest.map_structure(tf.constant, model.decoder.arrays()), decode)

    def reconstruct(self, bits: np.ndarray) -> np.ndarray:
        trace, weights = self.model.sensor().follow(bits), self.model.decoder.factors
        added = self.model.correction(weights, tf.constant(trace[:, :DECODER_ROWS]), self.depth)
        return corrected(bits, trace, added.numpy()).astype(np.float32)

    def wrong_bits(self, packed: np.ndarray) -> int:
        return int(np.unpackbits(packed ^ self.bits).sum())

    def agreement(self, packed: np.ndarray) -> float:
        return 1 - self.wrong_bits(packed) / int(layout.ends_of(self.bits).sum())
