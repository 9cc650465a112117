"""Checks that the data suits an autoencoder, or a run would finish with a poor model."""

from typing import TYPE_CHECKING

import numpy as np

from keras_onebit.codec.matching import warn_if_unlike_training
from keras_onebit.errors import OneBitError, warn
from keras_onebit.settings import Settings
from keras_onebit.signals.sources import Source
from keras_onebit.signals.streams import Stream

if TYPE_CHECKING:
    from keras_onebit.models.autoencoder import OneBitModel

#: How many times smaller and larger than a trained model's signals new data may be.
_MOST_SMALLER, _MOST_LARGER = 16.0, 8.0
_MOST_PRIOR_RATIO = 4.0


def check_shape(settings: Settings, source: Source) -> None:
    shape = source.tracks[0].values.shape[1:] if source.tracks else ()
    sees_images = settings.row.decoder.is_network and "shape" in settings.family.takes
    if not sees_images or len(shape) not in (2, 3) or shape[:2] == settings.shape[:2]:
        return
    if settings.shape:
        raise OneBitError(
            f"The frames are images of the shape {shape}, and the network is laid out for "
            f"{settings.shape}. Build a model with shape={shape}."
        )
    warn(f"The network takes these images as rows of samples. It does better with shape={shape}.")


def check_units(model: "OneBitModel", source: Source) -> None:
    """Fine-tuning keeps the units of the first training."""
    for track in source.tracks:
        warn_if_unlike_training(model, track.sample_rate, track.unit)
    if model.recovers_amplitude:
        _check_size(model, source.draw(Stream.CALIBRATION.rng(), 1024))


def _check_size(model: "OneBitModel", frames: np.ndarray) -> None:
    distance, spread = _distance(model, frames), frames.std() / model.units.scale.numpy()
    if not 1 / _MOST_SMALLER < spread < _MOST_LARGER:
        cause = f"is {spread:.3g} times as large as what the model was trained on"
    elif distance > _MOST_LARGER:
        level = model.units.mean.numpy().mean()
        cause = f"lies around {frames.mean():.4g}, but the model's signals around {level:.4g}"
    else:
        return
    raise OneBitError(
        f"The data {cause}, and fine-tuning keeps the model's units.\n"
        "Say the data's unit with --unit, convert the data, or train a new model."
    )


def check_like_prior(model: "OneBitModel", frames: np.ndarray) -> None:
    ratio = _distance(model, frames)
    if not 1 / _MOST_PRIOR_RATIO < ratio < _MOST_PRIOR_RATIO:
        raise OneBitError(
            f"The data is {ratio:.3g} times as large as the prior's signals. "
            "Fit the prior to examples in the data's units."
        )


def _distance(model: "OneBitModel", frames: np.ndarray) -> float:
    """From the model's mean, in units of its scale."""
    return float(np.sqrt(np.mean(np.square(model.units.normalise(frames)))))
