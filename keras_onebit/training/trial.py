"""A trial of some seconds between a bank and a tracker, each with a least-squares decoder."""

from collections.abc import Sequence

import numpy as np

from keras_onebit.errors import OneBitError, quietly
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.sensors.bank.fit import fit_stages, from_signs
from keras_onebit.sensors.counts import fit_counts
from keras_onebit.sensors.faults import Faults
from keras_onebit.sensors.tracker.fit import fit_tracker
from keras_onebit.sensors.tracker.smoother import Smoother
from keras_onebit.signals.sources import TrackSource
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.tracks import Track

_MOST_LENGTH, _MOST_BITS = 128, 1024
_FITTED_FRAMES, _SCORED_FRAMES = 8192, 512
_GENERATIONS = 100


def trial(tracks: Sequence[Track], length: int, bits: int, faults: Faults) -> dict[str, float]:
    """Each encoder's NMSE in dB on the held-out data, at this rate. Empty if it cannot be tried."""
    rate = bits / length
    if not tracks[0].is_stack:
        length = max(2, min(length, _MOST_LENGTH, round(_MOST_BITS / rate)))
    bits, rng = max(1, round(rate * length)), Stream.CALIBRATION.rng()
    if max(length, bits) > 4 * _MOST_BITS:
        return {}
    try:
        with quietly():  # training itself says what is wrong with the data
            source = TrackSource(tracks, length)
            fitted, scored = (
                source.draw(rng, _FITTED_FRAMES),
                source.validation_frames(_SCORED_FRAMES),
            )
            energy = np.square(scored - source.validation_means(_SCORED_FRAMES)).mean()
            if not (energy > 0 and fitted.std() > 0):
                return {}
            estimates = {
                "tracker": _by_a_tracker(source, fitted, scored, bits, faults, rng),
                "bank": _by_a_bank(fitted, scored, bits, faults, rng),
            }
    except OneBitError:
        return {}
    return {name: decibels(np.square(x - scored).mean() / energy) for name, x in estimates.items()}


def _by_a_tracker(
    source: TrackSource,
    fitted: np.ndarray,
    scored: np.ndarray,
    bits: int,
    faults: Faults,
    rng: np.random.Generator,
) -> np.ndarray:
    counts = fit_counts(fitted)
    tracker = fit_tracker(
        source.draw, source.length, bits, counts, faults, rng, generations=_GENERATIONS
    )
    known, new = (tracker.follow(faults.received(tracker, x, rng)) for x in (fitted, scored))
    smoother = Smoother.fit(*known, counts.from_values(fitted).astype(float))
    return counts.to_values(smoother(*new))


def _by_a_bank(
    fitted: np.ndarray, scored: np.ndarray, bits: int, faults: Faults, rng: np.random.Generator
) -> np.ndarray:
    mean, scale = fitted.mean(), fitted.std()
    fitted, scored = (fitted - mean) / scale, (scored - mean) / scale
    bank = fit_stages(fitted, bits, (0,), faults, rng)
    known, new = (2.0 * faults.received(bank, x, rng) - 1 for x in (fitted, scored))
    return mean + scale * from_signs(known, fitted)(new)
