"""What a SAR model trains on: crops of any size and level, and some synthetic ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.models.sar import credit
from keras_onebit.models.sar import frames as layout
from keras_onebit.models.sar.pieces import (
    SHORTEST_CROP,
    Pieces,
    codes_for,
    crop_length,
    standardised,
)
from keras_onebit.models.sar.running import Trace
from keras_onebit.models.sar.sensor import Sar
from keras_onebit.models.sar.textures import synthetic_recording
from keras_onebit.settings import Settings
from keras_onebit.signals.holding_out import split
from keras_onebit.signals.preparing import with_short_bridges
from keras_onebit.signals.sources import TrackSource
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.tracks import Track

#: The validation figure is the mean NMSE at these bits a sample.
VALIDATION_RATES = (1, 2)
_VALIDATION_TRACKS, _VALIDATION_SAMPLES = 64, 2**19
_SYNTHETIC_SHARE, _SYNTHETIC_PIECES, _SYNTHETIC_SAMPLES = 0.1, 96, 8192


class _Validation(NamedTuple):
    """A channel's held-out crops, a mask of the scored samples, and the rule's work at one rate."""

    frames: np.ndarray
    is_scored: np.ndarray
    resolution: float
    rows: np.ndarray
    trace: Trace


class SarSource(TrackSource):
    """It takes a stack as one recording, and crops may be shorter than the model's frames."""

    def __init__(self, tracks: Sequence[Track], settings: Settings) -> None:
        tracks = [replace(track, values=track.values.ravel(), unit="") for track in tracks]
        stretches = [track.values.size for track in split(tracks, SHORTEST_CROP).trained]
        length = crop_length(stretches, settings.length)
        super().__init__(
            [with_short_bridges(each, length) for each in tracks], length, SHORTEST_CROP
        )
        self._seed, self._noise_power = settings.seed, settings.faults.noise_power
        self._trained = standardised((track.values for track in self.trained), length)
        tracks = self.held_out[:: -(-len(self.held_out) // _VALIDATION_TRACKS)]
        most = max(1, _VALIDATION_SAMPLES // (len(tracks) * length))
        self._held_out = [each for t in tracks if (each := _held_crops(t, length, most))]
        if not (self._trained and self._held_out):
            raise OneBitError(
                "The data, or its held-out tenth, is constant, so there is nothing to learn or to "
                "score. Check the channel, or cut off what is flat."
            )
        self._pieces: dict[str, Pieces] = {}  # by the sensor's fingerprint

    def rough_db(self, sensor: Sar) -> float:
        """The validation figure, with the smoother that stands in for the decoder."""
        figures = []
        for frames, is_scored, resolution, _, trace in self.validation_runs(sensor):
            errors = credit.errors(frames / resolution * layout.TICKS, trace)
            figures.append(decibels(errors[:, 1:][is_scored[:, 1:]].mean() * resolution**2))
        return float(np.mean(figures))

    def validation_runs(self, sensor: Sar) -> list[_Validation]:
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

    def pieces(self, sensor: Sar) -> Pieces:
        """What the decoder's crops are drawn from. A fit changes its own, and takes new ones."""
        if sensor.fingerprint not in self._pieces:
            self._pieces = {sensor.fingerprint: self.new_pieces(sensor)}
        return self._pieces[sensor.fingerprint]

    def new_pieces(self, sensor: Sar) -> Pieces:
        """Some synthetic ones keep the model sound on what the data happens to lack."""
        rng = Stream.TUNING.rng(self._seed)
        made = (synthetic_recording(rng, _SYNTHETIC_SAMPLES) for _ in range(_SYNTHETIC_PIECES))
        synthetic = standardised(made, self.length)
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
