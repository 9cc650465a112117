"""How a recording's sample rate and unit compare with a model's, and what would convert them."""

from fractions import Fraction

from keras_onebit.codec.description import Description
from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.header import MAX_RATIO, MAX_RATIO_TERM, Channel
from keras_onebit.readers import Recording
from keras_onebit.readers.timeline import RATE_TOLERANCE
from keras_onebit.readers.units import power_of_ten


def warn_if_unlike_training(
    model: Description, rate: float | None, unit: str, can_convert: bool = False
) -> None:
    """Warn of another sample rate, and of another kind of unit."""
    if _rates_differ(rate, model.sample_rate):
        warn(
            f"The input's sample rate is {rate:g} Hz, but the model was trained at "
            f"{model.sample_rate:g} Hz. {'Use --convert' if can_convert else 'Resample it'}, or "
            "expect a larger error."
        )
    if unit and model.unit and power_of_ten(unit, model.unit) is None:
        warn(
            f"The input's unit is {unit}, but the model was trained on {model.unit}. If that is "
            "another kind of signal, expect a larger error."
        )


def rate_ratio(model: Description, recording: Recording) -> Fraction:
    """The model's rate over the recording's, or 1 with a warning if it cannot be converted."""
    rate, trained = recording.sample_rate, model.sample_rate
    if not trained:
        warn("The model states no sample rate, so the input's is not converted.")
    elif not rate:
        warn(
            f"The input states no sample rate, so it is taken to be the model's {trained:g} Hz. "
            "If it is not, give --sample-rate."
        )
    elif _rates_differ(rate, trained):
        if len(recording.shape) > 1 or not 1 / MAX_RATIO <= trained / rate <= MAX_RATIO:
            cause = "a stack of frames" if len(recording.shape) > 1 else f"over {MAX_RATIO} times"
            raise OneBitError(
                f"{recording.source}: --convert cannot resample {cause}, from {rate:g} Hz to the "
                f"model's {trained:g} Hz.\nGive one recording at a nearer rate, or train on it."
            )
        # Decoding uses the same fraction, so its small error shifts no sample.
        ratio = Fraction(min(rate, trained) / max(rate, trained)).limit_denominator(MAX_RATIO_TERM)
        return ratio if trained < rate else 1 / ratio
    return Fraction(1)


def converted_channel(model: Description, recording: Recording) -> Channel:
    """The channel in the model's unit, if the two units differ by a prefix."""
    if exponent := power_of_ten(recording.unit, model.unit):
        return Channel(recording.channel, recording.unit, model.unit, exponent)
    return Channel(recording.channel, recording.unit)


def _rates_differ(rate: float | None, trained: float | None) -> bool:
    return bool(rate and trained and abs(rate / trained - 1) > RATE_TOLERANCE)
