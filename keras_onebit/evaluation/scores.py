"""Quality figures. Each comes from packed bits, through a model's `encode` and `decode`."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_onebit.arrays import check_float32
from keras_onebit.codec.description import Description
from keras_onebit.codec.streaming import warn_if_unlike_training
from keras_onebit.errors import OneBitError, OneBitWarning, warn
from keras_onebit.evaluation import metrics
from keras_onebit.limits import MAX_SEED, whole_number
from keras_onebit.sensors.faults import Faults
from keras_onebit.settings import check_sparsity
from keras_onebit.signals.sources import SPARSE, is_synthetic
from keras_onebit.signals.synthetic import unseen_signals
from keras_onebit.signals.tracks import Track, as_tracks


def evaluate(
    model: Description,
    data: Any = None,
    *,
    channel: str | int | None = None,
    sparsity: int | Iterable[int] | None = None,
    layers: int | None = None,
    noise: float | None = None,
    flip: float = 0.0,
    seed: int = 0,
) -> dict[str, Any]:
    """Measure the NMSE from real bits.

    Args:
        data: what `train` takes. None stands for synthetic signals that no training run sees.
        channel: which channel of the files to read.
        sparsity: the K to test on synthetic signals, by default those of training. A BIHT
            decoder is told each K.
        layers: decode with this many layers.
        noise, flip: faults to simulate, as in `model.encode`.
        seed: of the synthetic signals and the faults.

    Returns:
        `measure` ("amplitude" or "direction") and, over all frames, `frames`, `nmse_db`,
        `p99_db` (the 99th percentile of the frames), `worst_db` and `worst_frames` (their
        `name`, `frame` and `nmse_db`). `results` lists the same for each K or recording.
    """
    if not isinstance(model, Description):
        raise OneBitError(f"evaluate takes a model or a codec; got {type(model).__name__}.")
    trial = _Trial(model, Faults(noise, flip), layers, whole_number("seed", seed, 0, MAX_SEED))
    if data is None and model.origin.kind == "data":
        raise OneBitError(
            "The model was trained on recordings. Give it data that it has not seen (--data)."
        )
    if is_synthetic(data, channel):
        levels = model.settings.sparsity if sparsity is None else sparsity
        parts = [trial.on_sparse(k) for k in check_sparsity(levels, model.length)]
    else:
        tracks = as_tracks(data, model.length, channel, "test")
        _warn_about(model, tracks)
        parts = [part for track in tracks if (part := trial.on_track(track, sparsity))]
    if not parts:
        raise OneBitError("The data is constant or has no whole frame, so it has no NMSE.")
    return {
        "measure": model.measure,
        **_summary(parts),
        "noise": None if noise is None else float(noise),
        "flip": float(flip),
        "results": [part.labels | _summary([part]) for part in parts],
    }


def encode_quietly(model: Description, frames: np.ndarray, **faults: Any) -> np.ndarray:
    """A warning about the range of frames that the user never gave would only mislead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OneBitWarning)
        return model.encode(frames, **faults)


def quiet_bits(model: Description, frames: np.ndarray) -> np.ndarray:
    """Bits with the faults that the model is built for, of frames that no user gave as input."""
    noise = model.settings.noise if len(frames) > 1 else None
    return encode_quietly(model, frames, noise=noise, flip=model.settings.flip)


def mean_error(model: Description, frames: np.ndarray, estimates: np.ndarray) -> float:
    """The NMSE in dB, by the measure that suits the model and what it was trained on."""
    errors = metrics.frame_errors(
        frames, estimates, amplitude=model.recovers_amplitude, sparse=model.origin.kind == SPARSE
    )
    return metrics.decibels(errors.mean() if len(errors) else 1.0)


@dataclass(frozen=True)
class _Part:
    """The frames of one K or one recording. Their errors are relative to `energy`."""

    labels: dict[str, Any]
    numbers: np.ndarray
    errors: np.ndarray
    energy: float = 1.0


@dataclass(frozen=True)
class _Trial:
    model: Description
    faults: Faults
    layers: int | None
    seed: int

    def round_trip(self, frames: np.ndarray, sparsity: Any) -> np.ndarray:
        faults = self.faults
        bits = self.model.encode(frames, noise=faults.noise, flip=faults.flip, seed=self.seed)
        return self.model.decode(bits, self.layers, sparsity)

    def on_sparse(self, k: int) -> _Part:
        signals = unseen_signals(self.model.length, k, self.seed)
        estimates = self.round_trip(signals, k if self.model.needs_sparsity else None)
        errors = metrics.frame_errors(
            signals, estimates, amplitude=self.model.recovers_amplitude, sparse=True
        )
        return _Part({"name": f"K = {k}", "sparsity": k}, np.arange(len(errors)), errors)

    def on_track(self, track: Track, sparsity: Any) -> _Part | None:
        frames = track.frames(self.model.length)
        whole = np.isfinite(frames).all(axis=1)
        if not whole.all():
            warn(f"{track.name}: {np.sum(~whole):,} frames with missing samples are left out.")
        amplitude = self.model.recovers_amplitude
        numbers = np.flatnonzero(whole & (amplitude | frames.any(axis=1)))
        if not len(numbers) or (amplitude and np.ptp(frames[numbers]) == 0):
            warn(f"{track.name} is constant or has no whole frame, and is left out.")
            return None
        if amplitude:
            check_float32(track.name, np.abs(frames[numbers]).max())
        estimates, labels = self.round_trip(frames[numbers], sparsity), {"name": track.name}
        if not amplitude:
            return _Part(labels, numbers, metrics.direction_errors(frames[numbers], estimates))
        counted = frames.copy()
        counted.reshape(-1)[track.values.size :] = np.nan  # the padding
        errors, energy = metrics.recording_energies(counted[numbers], estimates)
        return _Part(labels, numbers, errors * len(errors) / energy, energy / len(errors))


def _summary(parts: Sequence[_Part], worst: int = 3) -> dict[str, Any]:
    sizes = [len(part.errors) for part in parts]
    energy = np.average([part.energy for part in parts], weights=sizes)
    errors = np.concatenate([part.errors * part.energy / energy for part in parts])
    owners = np.repeat(np.arange(len(parts)), sizes)
    numbers = np.concatenate([part.numbers for part in parts])
    return {
        "frames": len(errors),
        "nmse_db": metrics.decibels(errors.mean()),
        "p99_db": metrics.decibels(np.percentile(errors, 99)),
        "worst_db": metrics.decibels(errors.max()),
        "worst_frames": [
            {
                "name": parts[owners[index]].labels["name"],
                "frame": int(numbers[index]),
                "nmse_db": metrics.decibels(errors[index]),
            }
            for index in np.argsort(-errors)[:worst]
        ],
    }


def _warn_about(model: Description, tracks: Sequence[Track]) -> None:
    for track in tracks:
        warn_if_unlike_training(model, track.sample_rate, track.unit)
    seen = set(model.origin.digests.split())
    if names := [track.name for track in tracks if track.digest in seen]:
        more = f" and {len(names) - 1} more" if len(names) > 1 else ""
        warn(f"Training was given {names[0]}{more}, so this figure is not a held-out one.")
