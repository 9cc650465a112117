"""Training a SAR model: first its rule, and then its decoder on the rule's real bits."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from keras_onebit.codec.stored import Origin, StoredModel
from keras_onebit.errors import OneBitError, warn
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.layers.graphs.sensor import Effort, Rate
from keras_onebit.models.sar import SarModel
from keras_onebit.sensors.sar import credit, fit, running
from keras_onebit.sensors.sar import frames as layout
from keras_onebit.sensors.sar.pieces import Pieces, codes_for, standardised
from keras_onebit.sensors.sar.running import DECODER_ROWS, Trace
from keras_onebit.sensors.sar.sensor import Sar, corrected
from keras_onebit.signals.sources import TrackSource
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.textures import synthetic_recording
from keras_onebit.signals.tracks import Track
from keras_onebit.training.batches import Batch
from keras_onebit.training.course import Candidate, Course

#: The validation figure is the mean NMSE at these bits a sample.
VALIDATION_RATES = (1, 2)
_VALIDATION_TRACKS, _VALIDATION_SAMPLES = 64, 2**19
_SYNTHETIC_SHARE, _SYNTHETIC_PIECES, _SYNTHETIC_SAMPLES = 0.1, 96, 8192
_CUT_SHORT_SHARE = 0.4
_LARGEST_TARGET = 30.0
_LAST_LAYER_WEIGHT = 30.0


class _Validation(NamedTuple):
    """A channel's held-out crops, a mask of the scored samples, and the rule's work at one rate."""

    frames: np.ndarray
    is_scored: np.ndarray
    resolution: float
    rows: np.ndarray
    trace: np.ndarray


class SarCourse(Course):
    """A new model begins as a copy of `start`, if there is one. With the default steps, its rule is
    fitted for so many `rounds`.
    """

    model: SarModel
    source: TrackSource

    def __init__(
        self,
        model: SarModel,
        source: Any,
        start: StoredModel | None,
        rounds: int = fit.USUAL_ROUNDS,
    ) -> None:
        if not isinstance(source, TrackSource):
            raise OneBitError(
                "A SAR sensor trains on recordings. Give it data (--data), or use "
                "pretrained:universal, which needs no training."
            )
        self.model, self.source, self._start, self._rounds = model, source, start, rounds
        self._length, self._noise_power = source.length, model.settings.faults.noise_power
        self._validated: tuple[str, list[_Validation]] = ("", [])
        self._trained = standardised((track.values for track in source.trained), self._length)
        tracks = source.held_out[:: -(-len(source.held_out) // _VALIDATION_TRACKS)]
        most = max(1, _VALIDATION_SAMPLES // (len(tracks) * self._length))
        self._held_out = [each for t in tracks if (each := _held_crops(t, self._length, most))]
        if not (self._trained and self._held_out):
            raise OneBitError(
                "The data, or its held-out tenth, is constant, so there is nothing to learn or to "
                "score. Check the channel, or cut off what is flat."
            )

    def calibrate(self, draft: SarModel, effort: Effort) -> Candidate:
        draft.origin = Origin("data", channel=self.source.tracks[0].channel)
        if self._start is not None:
            for part, layer in draft.parts().items():
                for name, weight in layer.named_weights().items():
                    weight.assign(self._start.weights[part].get(name, weight))
        before = self.candidate(draft)
        self.refit_encoder(draft, effort)
        return before

    def begin_fine_tuning(self, draft: SarModel) -> None:
        """The model takes any rate, and its packets decode at that of its newest data."""
        draft.origin.sample_rate = self.source.sample_rate or draft.origin.sample_rate

    def refit_encoder(self, draft: SarModel, effort: Effort) -> None:
        self.begin_fine_tuning(draft)
        learns = draft.encoder.trainable and "thresholds" not in draft.settings.freeze
        if running.COMPILED is None:
            warn(
                "The SAR sensor's core is not compiled, so training takes a hundred times as "
                "long. Install a C compiler, and then this package again."
            )
        sensor, rng = self._sensor(draft), Stream.CALIBRATION.rng(draft.settings.seed)
        rounds = math.ceil(self._rounds * effort.share) if learns else 0
        pieces = self._pieces(sensor)
        with effort.bar(rounds, "Fitting the sensor") as bar:
            sensor = fit.fit_sar(sensor, pieces, self._rough_db, rng, rounds, bar.update)
        draft.encoder.assign_named(sensor.tables)

    def groups(self, model: SarModel) -> list[Rate]:
        weights = [weight for weight in model.decoder.factors.values() if weight.trainable]
        return [(weights, model.decoder.rate)] if weights else []

    def batch(self, size: int, step: int, replica: int) -> Batch:
        """`size` counts whole frames, and the crops may be shorter."""
        rng = Stream.TRAINING.rng(self.model.settings.seed, step, replica)
        sensor, pieces = self._fitted
        crops = pieces.draw(rng, size * (self.model.length // self._length))
        # A frame ends early when its packet is full.
        ends = rng.integers(round(self._length / _CUT_SHORT_SHARE), size=len(crops.frames))
        trace = sensor.follow(sensor.encode(crops.frames, crops.openings, ends, crops.noise))
        known = Trace(*trace.swapaxes(0, 1))
        misses = crops.frames / layout.resolution_of(crops.openings)[:, None]
        misses = (misses - known.estimate / layout.TICKS).clip(-_LARGEST_TARGET, _LARGEST_TARGET)
        return {
            "trace": trace[:, :DECODER_ROWS],
            "misses": (misses * known.is_free).astype(np.float32),
        }

    def loss(self, model: SarModel, batch: Batch, depth: tf.Tensor, bonus: tf.Tensor) -> tf.Tensor:
        """The root of each crop's squared error, or a few missed onsets would decide everything.

        The corrections are not clipped to the guard, since those beyond it would get no gradient.
        """
        errors = [
            tf.reduce_mean(tf.sqrt(tf.reduce_mean(tf.square(batch["misses"] - each), 1) + 1e-6))
            for each in model.decoder.corrections(model.decoder.factors, batch["trace"])
        ]
        return errors[-1] + tf.add_n(errors) / _LAST_LAYER_WEIGHT

    def validation_db(self, model: SarModel, depth: int) -> float:
        sensor, weights = self._sensor(model), model.decoder.arrays()
        if self._validated[0] != sensor.fingerprint:
            self._validated = sensor.fingerprint, self._validation_runs(sensor)
        figures = []
        for frames, is_scored, _, rows, trace in self._validated[1]:
            correction = model.correction(weights, tf.constant(trace[:, :DECODER_ROWS]), depth)
            estimates = corrected(rows, trace, correction.numpy())
            figures.append(decibels(np.square(estimates - frames)[is_scored].mean()))
        return float(np.mean(figures))

    def _rough_db(self, sensor: Sar) -> float:
        """The same figure with the smoother that stands in for the decoder."""
        figures = []
        for frames, is_scored, resolution, _, trace in self._validation_runs(sensor):
            known = Trace(*trace.swapaxes(0, 1))
            errors = credit.errors(frames / resolution * layout.TICKS, known)
            figures.append(decibels(errors[:, 1:][is_scored[:, 1:]].mean() * resolution**2))
        return float(np.mean(figures))

    def _validation_runs(self, sensor: Sar) -> list[_Validation]:
        groups = [frames for frames, _ in self._held_out]
        runs, rng = [], Stream.VALIDATION.rng()
        for rate in VALIDATION_RATES:
            codes = codes_for(sensor, groups, rate, 10, self._noise_power)
            for (frames, is_scored), code in zip(self._held_out, codes, strict=True):
                noise = sensor.draw_noise(rng, len(frames)) * self._noise_power**0.5
                rows = sensor.encode(frames, layout.opening(code), noise=noise)
                resolution = float(layout.resolution_of(code))
                runs.append(_Validation(frames, is_scored, resolution, rows, sensor.follow(rows)))
        return runs

    def _sensor(self, model: SarModel) -> Sar:
        return Sar(self._length, model.encoder.arrays())

    @cached_property
    def _fitted(self) -> tuple[Sar, Pieces]:
        sensor = self._sensor(self.model)
        return sensor, self._pieces(sensor)

    def _pieces(self, sensor: Sar) -> Pieces:
        """Some synthetic ones keep the model sound on what the data happens to lack."""
        rng = Stream.TUNING.rng(self.model.settings.seed)
        made = (synthetic_recording(rng, _SYNTHETIC_SAMPLES) for _ in range(_SYNTHETIC_PIECES))
        synthetic = standardised(made, self._length)
        sizes = np.array([len(piece) for piece in self._trained])
        weights = np.concatenate(
            [
                (1 - _SYNTHETIC_SHARE) * sizes / sizes.sum(),
                np.full(len(synthetic), _SYNTHETIC_SHARE / len(synthetic)),
            ]
        )
        return Pieces([*self._trained, *synthetic], weights, sensor, self._noise_power)


def _held_crops(track: Track, length: int, most: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Crops that hold scored samples, and a mask of those, whose variance is made 1.

    A held-out piece may be shorter than a crop. The sensor then comes to it as it would in use.
    """
    if (size := track.values.size) < length:
        return None
    places = np.arange(0, size, length).clip(max=size - length)[:, None] + np.arange(length)
    crops, is_scored = track.values[places], track.scored_in_frames(size)[0][places]
    kept = np.flatnonzero(is_scored.any(axis=1) & np.isfinite(crops).all(axis=1))
    kept = kept[:: max(1, -(-len(kept) // most))]
    crops, is_scored = crops[kept], is_scored[kept]
    if not len(kept) or not (span := np.ptp(crops[is_scored])):
        return None
    crops = (crops - crops[0, 0]) / span
    return (crops - crops[is_scored].mean()) / crops[is_scored].std(), is_scored
