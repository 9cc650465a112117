"""The model of a SAR sensor: the rule's tables, and a network that decodes its trace."""

import math
from collections.abc import Callable
from itertools import islice
from typing import Any, ClassVar, NoReturn, cast

import keras
import numpy as np
import tensorflow as tf

from keras_onebit.codec.stored import Origin, read_model
from keras_onebit.errors import OneBitError, warn
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.layers.named import NamedWeights
from keras_onebit.models.base import BaseModel, Batch, Effort, Graph, Rate, Tensors
from keras_onebit.models.sar import fit, graph, running
from keras_onebit.models.sar import frames as layout
from keras_onebit.models.sar.network import SarNet
from keras_onebit.models.sar.running import DECODER_ROWS, Trace
from keras_onebit.models.sar.sensor import Sar, corrected
from keras_onebit.models.sar.source import SarSource
from keras_onebit.models.sar.textures import synthetic_recording
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.labels import Labels
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.tracks import as_tracks, whole_frames

_CUT_SHORT_SHARE = 0.4
_LARGEST_TARGET = 30.0
_LAST_LAYER_WEIGHT = 30.0
#: The rule's graph takes seconds for a batch, so the check has few frames.
_SYNTHETIC_SAMPLES, _MOST_SAMPLES = 2**16, 2**18
#: Of a frame's standard deviation. More would add an error above -40 dB.
_MOST_ROUNDING = 0.01


class SarTables(NamedWeights):
    """The rule's two layers, in whole numbers. No gradient of the decoder trains them."""

    def __init__(self, seed: int) -> None:
        super().__init__(dtype="float32")
        first = fit.untrained_tables(Stream.WEIGHTS.rng(seed))
        self.tables = {name: self.add_array(name, first[name], trainable=False) for name in first}
        self.built = True


@keras.saving.register_keras_serializable(package="keras_onebit")
class SarModel(BaseModel):
    """A model with `encoder="sar"`. Its `codec()` also takes whole recordings."""

    #: What a new model starts from, and for how many rounds the default steps fit its rule.
    shipped_start: ClassVar[str | None] = "pretrained:universal"
    rule_rounds: ClassVar[int] = fit.USUAL_ROUNDS
    refusal = (
        "signal holds NaN, an infinite value or one beyond 2^24 resolutions, or resolution is "
        "not from 2^-64 to 2^64, or is so fine that a frame would take over 32 bits a sample."
    )

    def _add_parts(self) -> None:
        self.encoder = SarTables(self._settings.seed)
        self.decoder = SarNet(self._settings.layers, self._settings.seed)

    def _weight_groups(self) -> dict[str, list[keras.Variable]]:
        return {"thresholds": self.encoder.weights}

    def sensor(self) -> Sar:
        return cast(Sar, super().sensor())

    def encode(self, x: Any, **options: Any) -> np.ndarray:
        """Frames (batch, n) to rows of bytes, with the options of the codec's `encode`."""
        return self.codec().encode(x, **options)

    def correction(self, weights: Any, trace: tf.Tensor, depth: int) -> tf.Tensor:
        """What the first `depth` layers add to the trace's estimates, in resolutions."""
        return list(islice(self.decoder.corrections(weights, trace), depth))[-1]

    def codec_graphs(self) -> list[tuple[Any, list[tf.TensorSpec]]]:
        weights = self.decoder.arrays()

        def decode(trace: tf.Tensor, depth: tf.Tensor) -> tf.Tensor:
            return tf.gather(tf.stack(list(self.decoder.corrections(weights, trace))), depth - 1)

        trace = tf.TensorSpec((None, DECODER_ROWS, self.length), tf.int32)
        return [(decode, [trace, tf.TensorSpec((), tf.int32)])]

    def call(self, *_: Any, **__: Any) -> NoReturn:
        raise OneBitError(
            "A SAR model needs a resolution, and so cannot be called, fitted or exported as a "
            "Keras function of frames. Use its encode and decode, ko.train and ko.export."
        )

    __call__ = fit = export = call

    # Training: first the rule, and then the decoder on the rule's real bits.

    def take_shipped_weights(self, source: SarSource) -> bool:
        if self.shipped_start is None:
            return False
        shipped = read_model(self.shipped_start).weights
        for part, layer in self.parts().items():
            for name, weight in layer.named_weights().items():
                weight.assign(shipped[part].get(name, weight))
        return True

    def initialise(self, source: SarSource, effort: Effort) -> None:
        if self.origin.kind == "nothing":
            self.origin = Origin("data", channel=source.tracks[0].channel)
        self.begin_fine_tuning(source)
        if running.COMPILED is None:
            warn(
                "The SAR sensor's core is not compiled, so training takes a hundred times as "
                "long. Install a C compiler, and then this package again."
            )
        learns = self.encoder.trainable and "thresholds" not in self.settings.freeze
        rounds = math.ceil(self.rule_rounds * effort.share) if learns else 0
        sensor, rng = self._crop_sensor(source), Stream.CALIBRATION.rng(self.settings.seed)
        pieces = source.new_pieces(sensor)
        with effort.bar(rounds, "Fitting the sensor") as bar:
            sensor = fit.fit_sar(sensor, pieces, source.rough_db, rng, rounds, bar.update)
        self.encoder.assign_named(sensor.tables)

    def begin_fine_tuning(self, source: SarSource) -> None:
        """The model takes any rate, and its packets decode at that of its newest data."""
        self.origin.sample_rate = source.sample_rate or self.origin.sample_rate

    def rates(self) -> list[Rate]:
        return [(list(self.decoder.factors.values()), self.decoder.rate)]

    def draw_batch(self, source: SarSource, rng: np.random.Generator, size: int) -> Batch:
        """`size` counts whole frames, and the crops may be shorter."""
        sensor = self._crop_sensor(source)
        crops = source.pieces(sensor).draw(rng, size * (self.length // source.length))
        # A frame ends early when its packet is full.
        ends = rng.integers(round(source.length / _CUT_SHORT_SHARE), size=len(crops.frames))
        trace = sensor.follow(sensor.encode(crops.frames, crops.openings, ends, crops.noise))
        misses = crops.frames / layout.resolution_of(crops.openings)[:, None]
        misses = (misses - trace.estimate / layout.TICKS).clip(-_LARGEST_TARGET, _LARGEST_TARGET)
        return {
            "trace": trace.for_decoder(),
            "misses": (misses * trace.is_free).astype(np.float32),
        }

    def batch_loss(self, batch: Tensors, depth: tf.Tensor, bonus: tf.Tensor) -> tf.Tensor:
        """The root of each crop's squared error, or a few missed onsets would decide everything.

        The corrections are not clipped to the guard, since those beyond it would get no gradient.
        """
        errors = [
            tf.reduce_mean(tf.sqrt(tf.reduce_mean(tf.square(batch["misses"] - each), 1) + 1e-6))
            for each in self.decoder.corrections(self.decoder.factors, batch["trace"])
        ]
        return errors[-1] + tf.add_n(errors) / _LAST_LAYER_WEIGHT

    def validator(self, source: SarSource) -> Callable[[int], float]:
        """No gradient changes the rule, so its work on the held-out crops is done once."""
        runs = source.validation_runs(self._crop_sensor(source))

        def validation_db(depth: int) -> float:
            weights, figures = self.decoder.arrays(), []
            for frames, is_scored, _, rows, trace in runs:
                errors = self._corrected(weights, rows, trace, depth) - frames
                figures.append(decibels(np.square(errors)[is_scored].mean()))
            return float(np.mean(figures))

        return validation_db

    def _crop_sensor(self, source: SarSource) -> Sar:
        return Sar(source.length, self.encoder.arrays())

    def _corrected(self, weights: Any, rows: np.ndarray, trace: Trace, depth: int) -> np.ndarray:
        added = self.correction(weights, tf.constant(trace.for_decoder()), depth)
        return corrected(rows, trace, added.numpy())

    # Exports. The encoder also takes a resolution, and is tried at 2 bits a sample.

    def synthetic_frames(self, sparsity: int, asks_for_sparse: bool) -> tuple[str, np.ndarray]:
        rng, count = Stream.TEST.rng(), _SYNTHETIC_SAMPLES // self.length
        return "synthetic", np.array([synthetic_recording(rng, self.length) for _ in range(count)])

    def given_frames(self, data: Any, channel: Wanted, labels: Labels) -> np.ndarray:
        frames = whole_frames(as_tracks(data, self.length, channel, "test", labels), self.length)
        return frames[:: -(-frames.size // _MOST_SAMPLES)]

    def as_exported(self, frames: np.ndarray, format: str, fallback: str | None) -> np.ndarray:
        """The model takes any offset, so only the data can show that float32 will not do."""
        rounding = (frames - frames.astype(np.float32)).std(axis=1)
        if np.mean(rounding > _MOST_ROUNDING * frames.std(axis=1)) <= 0.5:
            return frames.astype(np.float32)
        if fallback:
            raise OneBitError(
                f"The {format} format works in float32, which cannot hold this data's signal on "
                f"its offset of {np.median(frames):.3g}.\nUse the format {fallback}, or subtract "
                "the offset from all signals that you encode."
            )
        return (frames - frames.mean(axis=1, keepdims=True)).astype(np.float32)

    def encode_options(self, bits: np.ndarray) -> dict[str, float]:
        return {"resolution": float(layout.resolution_of(layout.openings_of(bits[:1]))[0])}

    def encoder_graph(self) -> Graph:
        tables = self.sensor().tables

        def encode(_: Tensors, signal: tf.Tensor, resolution: tf.Tensor) -> tf.Tensor:
            values, is_full = graph.encode(tables, signal, graph.openings_for(resolution))
            return values + 256 * tf.cast(is_full, tf.int32)[:, None]

        return Graph({}, encode)

    def can_encode(self, signal: tf.Tensor, resolution: tf.Tensor) -> tf.Tensor:
        finest, too_coarse = graph.RESOLUTIONS
        is_coded = (resolution >= finest) & (resolution < too_coarse)
        reach = resolution[:, None] * (layout.RANGE / layout.TICKS)
        return (tf.abs(signal) <= reach) & is_coded[:, None]

    def wrong_bits(self, frames: np.ndarray, packed: np.ndarray, expected: np.ndarray) -> int:
        return int(np.unpackbits(packed ^ expected).sum())

    def count_bits(self, packed: np.ndarray) -> int:
        return int(layout.ends_of(packed).sum())

    def decoder_graph(self, depth: int, sparsity: int) -> Graph:
        tables = self.sensor().tables

        def decode(weights: Tensors, rows: tf.Tensor) -> tf.Tensor:
            replay = graph.follow(tables, rows, self.length)
            return graph.corrected(replay, self.correction(weights, replay.trace, depth))

        return Graph(tf.nest.map_structure(tf.constant, self.decoder.arrays()), decode)

    def decode_in_tensorflow(self, bits: np.ndarray, depth: int, sparsity: int) -> np.ndarray:
        return self._corrected(self.decoder.factors, bits, self.sensor().follow(bits), depth)

    @property
    def input_width(self) -> None:
        return None

    def has_overflowed(self, signal: tf.Tensor) -> tf.Tensor:
        """NaN follows the last sample of a frame that ended early."""
        return tf.math.is_inf(signal)
