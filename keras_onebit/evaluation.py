"""Quality figures. Each comes from packed bits, through a model's `encode` and `decode`."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from keras_onebit import metrics
from keras_onebit.datasets import SPARSE, Track, as_tracks, is_sparse
from keras_onebit.errors import OneBitError, OneBitWarning, warn
from keras_onebit.faults import Faults
from keras_onebit.models import OneBitModel
from keras_onebit.settings import check_sparsity
from keras_onebit.signals import Stream, sparse_signals

TEST_SIGNALS = 2048


def evaluate(
    model: OneBitModel,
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
        `p99_db` (the 99th percentile of the frames) and `worst_db`. `results` lists the same
        for each K or recording, under its `name`.
    """
    faults = Faults(noise, flip)
    if data is None and model.origin.kind == "data":
        raise OneBitError(
            "The model was trained on recordings. Give data that it has not seen to evaluate on."
        )
    if data is None or is_sparse(data):
        levels = model.settings.sparsity if sparsity is None else check_sparsity(sparsity, model.length)
        parts = [_sparse_part(model, k, layers, faults, seed) for k in levels]
    else:
        tracks = as_tracks(data, model.length, channel, "test")
        _warn_about(model, tracks)
        parts = [_track_part(model, track, layers, sparsity, faults, seed) for track in tracks]
    parts = [part for part in parts if len(part[1]) and part[2] > 0]
    if not parts:
        raise OneBitError("The data is constant or has no whole frame, so it has no NMSE.")
    weight = sum(len(errors) * energy for _, errors, energy in parts) / sum(len(p[1]) for p in parts)
    pooled = np.concatenate([errors * energy / weight for _, errors, energy in parts])
    return {
        "measure": "amplitude" if model.recovers_amplitude else "direction",
        **_summary(pooled),
        "noise": noise,
        "flip": flip,
        "results": [labels | _summary(errors) for labels, errors, _ in parts],
    }


#: Labels, each frame's error ratio, and the energy that those ratios are relative to.
_Part = tuple[dict[str, Any], np.ndarray, float]


def unseen_signals(length: int, sparsity: int, seed: int = 0) -> np.ndarray:
    return sparse_signals(Stream.TEST.rng(seed, sparsity), TEST_SIGNALS, length, [sparsity])


def round_trip(
    model: OneBitModel,
    frames: np.ndarray,
    faults: Faults,
    *,
    layers: int | None = None,
    sparsity: Any = None,
    seed: int = 0,
) -> np.ndarray:
    bits = model.encode(frames, noise=faults.noise, flip=faults.flip, seed=seed)
    return model.decode(bits, layers, sparsity if model.decoder.needs_sparsity else None)


def mean_error(model: OneBitModel, frames: np.ndarray, layers: int | None = None) -> float:
    """The NMSE in dB on frames of the kind, and with the faults, that the model is trained for."""
    faults = Faults(model.settings.noise if len(frames) > 1 else None, model.settings.flip)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OneBitWarning)
        estimates = round_trip(model, frames, faults, layers=layers)
    sparse = model.origin.kind == SPARSE
    errors = metrics.frame_errors(frames, estimates, amplitude=model.recovers_amplitude, sparse=sparse)
    return metrics.decibels(errors.mean() if len(errors) else 1.0)


def _sparse_part(model: OneBitModel, k: int, layers: int | None, faults: Faults, seed: int) -> _Part:
    signals = unseen_signals(model.length, k, seed)
    estimates = round_trip(model, signals, faults, layers=layers, sparsity=k, seed=seed)
    errors = metrics.frame_errors(signals, estimates, amplitude=model.recovers_amplitude, sparse=True)
    return {"name": f"K = {k}", "sparsity": k}, errors, 1.0


def _track_part(
    model: OneBitModel, track: Track, layers: int | None, sparsity: Any, faults: Faults, seed: int
) -> _Part:
    labels = {"name": track.name}
    frames = track.frames(model.length)
    counted = frames.copy()
    counted.reshape(-1)[track.values.size :] = np.nan  # the padding
    whole = np.isfinite(frames).all(axis=1)
    if not whole.all():
        warn(f"{track.name}: {np.sum(~whole):,} frames with missing samples are left out.")
    if not whole.any():
        return labels, np.empty(0), 0.0
    estimates = round_trip(model, frames[whole], faults, layers=layers, sparsity=sparsity, seed=seed)
    if not model.recovers_amplitude:
        return labels, metrics.direction_errors(frames[whole], estimates), 1.0
    errors, energy = metrics.recording_energies(counted[whole], estimates)
    if np.nanmin(counted) == np.nanmax(counted):
        warn(f"{track.name} is constant, so it has no NMSE and is left out.")
        return labels, errors, 0.0
    return labels, errors * len(errors) / energy, energy / len(errors)


def _summary(errors: np.ndarray) -> dict[str, Any]:
    return {
        "frames": len(errors),
        "nmse_db": metrics.decibels(errors.mean()),
        "p99_db": metrics.decibels(np.percentile(errors, 99)),
        "worst_db": metrics.decibels(errors.max()),
    }


def _warn_about(model: OneBitModel, tracks: Sequence[Track]) -> None:
    seen = set(model.origin.digests.split())
    if names := [track.name for track in tracks if track.digest in seen]:
        more = f" and {len(names) - 1} more" if len(names) > 1 else ""
        warn(f"Training was given {names[0]}{more}, so this figure is not a held-out one.")
