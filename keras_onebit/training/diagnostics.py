"""Warnings about a run that will finish, but not with the model that the user hopes for."""

from collections.abc import Sequence

import numpy as np

from keras_onebit.codec.streaming import warn_if_unlike_training
from keras_onebit.errors import warn
from keras_onebit.evaluation.scores import mean_error
from keras_onebit.models import OneBitModel
from keras_onebit.models.pictures import PictureModel
from keras_onebit.signals.sources import Source, TrackSource
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.tracks import Track

_MOST_MARKS = 3
_MOST_MARKED = 0.05
_FEWEST_LEVELS = 16
_GAP = 4.0
_MOST_RATIO = 4.0
_LEAST_GAIN_DB = 0.2
_FEWEST_PLACES = 5


def warn_of_outliers(tracks: Sequence[Track]) -> None:
    """A logger's mark for a bad sample, like -9999, is one value far beyond all real ones."""
    values = np.concatenate([np.empty(0), *(track.values.ravel() for track in tracks)])
    values = values[np.isfinite(values)]
    if not values.size:
        return
    median = np.median(values[:: len(values) // 2**20 + 1])
    distances = np.abs(values - median)
    rest, limit = distances, None
    for _ in range(_MOST_MARKS):
        farthest = rest.max()
        rest = rest[rest < farthest]
        if rest.size < (1 - _MOST_MARKED) * values.size:
            break
        if farthest > _GAP * rest.max() and len(np.unique(rest[: 2**20])) > _FEWEST_LEVELS:
            limit = rest.max()
    if limit is None:
        return
    track = next(t for t in tracks if (np.abs(t.values - median) > limit).any())
    place = np.argwhere(np.abs(track.values - median) > limit)[0].tolist()
    value = track.values[tuple(place)]
    warn(
        f"{track.name} has {value:g} at index {place[0] if len(place) == 1 else tuple(place)}, "
        f"{abs(value - median) / limit:.3g} times as far out as the rest of the data "
        f"({np.count_nonzero(distances > limit):,} such samples in all). That distorts the "
        "model's range. If it marks a missing sample, replace it with NaN."
    )


def warn_if_other_shape(model: OneBitModel, source: Source) -> None:
    settings, shape = model.settings, source.tracks[0].values.shape[1:] if source.tracks else ()
    kept = (
        settings.row.decoder.layout(shape, "auto")[0]
        if "shape" in settings.sensor_row.takes
        else ()
    )
    if len(kept) in (2, 3) and shape[:2] != settings.shape[:2]:
        warn(
            f"The frames are images of the shape {shape}, and the network is not laid out for "
            f"that. Build the model with shape={shape}."
        )


def warn_if_other_units(model: OneBitModel, source: Source) -> None:
    """Fine-tuning keeps the units of the first training."""
    for track in source.tracks:
        warn_if_unlike_training(model, track.sample_rate, track.unit)
    warn_if_other_size(model, source.draw(Stream.CALIBRATION.rng(), 1024))


def warn_if_other_size(model: OneBitModel | PictureModel, frames: np.ndarray) -> None:
    signals = model.units.normalise(frames)
    ratio = float(np.sqrt(np.mean(np.square(signals))))
    if ratio < _MOST_RATIO and model.recovers_amplitude:
        # Data that is far too small can hide behind the model's own mean.
        ratio = float(np.std(signals + model.units.mean.numpy() / model.units.scale.numpy()))
    if not 1 / _MOST_RATIO**2 < ratio < _MOST_RATIO:
        warn(
            f"The data is {ratio:.3g} times as large as what the model was trained on, and "
            "fine-tuning keeps the model's units. Convert the data, or train a new model."
        )


def warn_if_unlike_prior(model: OneBitModel, frames: np.ndarray) -> None:
    ratio = float(np.sqrt(np.mean(np.square(model.units.normalise(frames)))))
    if not 1 / _MOST_RATIO < ratio < _MOST_RATIO:
        warn(
            f"The data is {ratio:.3g} times as large as the prior's signals. "
            "Fit the prior to examples in the data's units."
        )


def warn_if_little_is_held_out(source: object) -> None:
    if isinstance(source, TrackSource) and source.held_places < _FEWEST_PLACES:
        warn(
            f"Only {source.held_places} piece(s) of the data are held out, which is too few for a "
            "figure that you can trust. Give more data, or check the model on other recordings "
            "with evaluate."
        )


def warn_if_no_gain(
    model: OneBitModel, frames: np.ndarray, means: np.ndarray, error_db: float
) -> None:
    guess = means + ((frames - means).mean(axis=0) if len(frames) > 64 else np.zeros(model.length))
    if error_db > mean_error(model, frames, guess, means) - _LEAST_GAIN_DB:
        warn(
            f"Training ended at {error_db:+.1f} dB on held-out data (an error of "
            f"{10 ** (error_db / 10):.3g} times the signal), no better than the mean. Check the "
            "channel and the data's extreme values, or give more bits, data or steps."
        )
