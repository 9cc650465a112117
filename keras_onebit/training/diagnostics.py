"""Checks for a run that would finish, but not with the model that the user hopes for."""

import numpy as np

from keras_onebit.codec.matching import warn_if_unlike_training
from keras_onebit.errors import OneBitError, warn
from keras_onebit.evaluation.scores import mean_error
from keras_onebit.models import OneBitModel
from keras_onebit.signals.sources import Source, TrackSource
from keras_onebit.signals.streams import Stream

#: How many times smaller and larger than a trained model's signals new data may be.
_MOST_SMALLER, _MOST_LARGER = 16.0, 8.0
_MOST_PRIOR_RATIO = 4.0
_LEAST_GAIN_DB = 0.2
_FEWEST_PLACES = 5


def check_shape(model: OneBitModel, source: Source) -> None:
    settings, shape = model.settings, source.tracks[0].values.shape[1:] if source.tracks else ()
    kept = (
        settings.row.decoder.layout(shape, "auto")[0]
        if "shape" in settings.sensor_row.takes
        else ()
    )
    if len(kept) not in (2, 3) or shape[:2] == settings.shape[:2]:
        return
    if settings.shape:
        raise OneBitError(
            f"The frames are images of the shape {shape}, and the network is laid out for "
            f"{settings.shape}. Build a model with shape={shape}."
        )
    warn(f"The network takes these images as rows of samples. It does better with shape={shape}.")


def check_units(model: OneBitModel, source: Source) -> None:
    """Fine-tuning keeps the units of the first training."""
    for track in source.tracks:
        warn_if_unlike_training(model, track.sample_rate, track.unit)
    if model.recovers_amplitude:
        _check_size(model, source.draw(Stream.CALIBRATION.rng(), 1024))


def _check_size(model: OneBitModel, frames: np.ndarray) -> None:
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


def check_like_prior(model: OneBitModel, frames: np.ndarray) -> None:
    ratio = _distance(model, frames)
    if not 1 / _MOST_PRIOR_RATIO < ratio < _MOST_PRIOR_RATIO:
        raise OneBitError(
            f"The data is {ratio:.3g} times as large as the prior's signals. "
            "Fit the prior to examples in the data's units."
        )


def _distance(model: OneBitModel, frames: np.ndarray) -> float:
    """From the model's mean, in units of its scale."""
    return float(np.sqrt(np.mean(np.square(model.units.normalise(frames)))))


def warn_if_little_is_held_out(source: object) -> None:
    if isinstance(source, TrackSource) and source.held_places < _FEWEST_PLACES:
        warn(
            f"Only {source.held_places} piece(s) of the data are held out, which is too few for a "
            "figure that you can trust. Give more data, or check the model on other recordings "
            "with evaluate."
        )


def check_gain(
    model: OneBitModel, frames: np.ndarray, means: np.ndarray, error_db: float, is_short: bool
) -> None:
    guess = means + ((frames - means).mean(axis=0) if len(frames) > 64 else np.zeros(model.length))
    has_no_gain = error_db > mean_error(model, frames, guess, means) - _LEAST_GAIN_DB
    if has_no_gain and model.settings.form == "paper":  # which is a finding, and no fault
        warn(
            f"The paper's training ended at {error_db:+.1f} dB on held-out data, no better than "
            "the mean. Its layers can diverge on real bits. For a model to use, leave out 'paper'."
        )
    elif has_no_gain:
        no_gain(error_db, is_short)


def no_gain(error_db: float, is_short: bool) -> None:
    """Such a model is refused, unless the user cut the run short, as to try a command out."""
    cause = (
        f"Training ended at {error_db:+.1f} dB on held-out data (an error of "
        f"{10 ** (error_db / 10):.3g} times the signal), no better than the mean."
    )
    if not is_short:
        raise OneBitError(f"{cause} Check the channel, or give more bits or data.")
    warn(f"{cause} Give more steps, and if that does not help, more bits or data.")
