"""Normalised mean squared error. Each function gives one ratio for each frame."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from keras_onebit.codec.description import Description
from keras_onebit.errors import quietly
from keras_onebit.sensors.matrices import unit_rows
from keras_onebit.signals.sources import SPARSE

_FLOOR = 1e-30


def decibels(ratio: float | np.floating) -> float:
    return float(10 * np.log10(max(float(ratio), _FLOOR)))


def _energy(frames: np.ndarray) -> np.ndarray:
    return np.nansum(np.square(frames, dtype=np.float64), axis=-1)


def amplitude_errors(signals: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """`‖x - x̂‖² / ‖x‖²`."""
    return _energy(signals - estimates) / _energy(signals)


def direction_errors(signals: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """The same, with both scaled to unit length. Zero signals have no direction and are skipped."""
    keep = signals.any(axis=-1)
    x, x_hat = (unit_rows(frames[keep].astype(np.float64))[0] for frames in (signals, estimates))
    return _energy(x - x_hat)


MEASURES = {"amplitude": amplitude_errors, "direction": direction_errors}


def recording_energies(frames: np.ndarray, estimates: np.ndarray) -> tuple[np.ndarray, float]:
    """Each frame's squared error, and `Σ(x - mean)²` of the recording. NaN samples do not count."""
    return _energy(frames - estimates), float(_energy(frames - np.nanmean(frames)).sum())


def frame_errors(
    frames: np.ndarray, estimates: np.ndarray, *, amplitude: bool, sparse: bool
) -> np.ndarray:
    """The ratios whose mean is the NMSE that suits the model and the kind of signal.

    A quiet frame of a recording has almost no energy of its own, so there each frame's error
    is taken relative to the energy of the recording's average frame.
    """
    if not amplitude:
        return direction_errors(frames, estimates)
    if sparse:
        return amplitude_errors(frames, estimates)
    errors, energy = recording_energies(frames, estimates)
    return errors * len(errors) / max(energy, 1e-300)


def quiet_bits(model: Description, frames: np.ndarray) -> np.ndarray:
    """Bits with the faults that the model is built for, of frames that no user gave as input."""
    faults = model.settings.faults
    faults = faults if len(frames) > 1 else replace(faults, noise=None)
    with quietly():
        return model.encode(frames, **asdict(faults))


def mean_error(
    model: Description, frames: np.ndarray, estimates: np.ndarray, means: Any = 0.0
) -> float:
    """The NMSE in dB, by the measure that suits the model and what it was trained on.

    `means` (count, 1) are those of the frames' channels, if they come from several.
    """
    if model.recovers_amplitude:
        frames, estimates = frames - means, estimates - means
    errors = frame_errors(
        frames, estimates, amplitude=model.recovers_amplitude, sparse=model.origin.kind == SPARSE
    )
    return decibels(errors.mean() if len(errors) else 1.0)
