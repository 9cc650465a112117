"""Quality figures. Each comes from packed bits, through a model's `encode` and `decode`."""

import io
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.arrays import check_float32
from keras_onebit.codec.description import Description
from keras_onebit.codec.frozen import Codec
from keras_onebit.codec.matching import warn_if_unlike_training
from keras_onebit.codec.quality import DEFAULT_RATE, Quality
from keras_onebit.codec.streaming import batch_frames, decoded_blocks, encode_recording
from keras_onebit.errors import ContradictionWarning, OneBitError, quietly, warn
from keras_onebit.evaluation import metrics
from keras_onebit.evaluation.parts import Excerpts, Part, summary
from keras_onebit.evaluation.pictures import check_picture, draw_parts
from keras_onebit.files.bit_file import InMemory, frame_bits, open_bit_file
from keras_onebit.files.readers import Recording
from keras_onebit.limits import MAX_SEED, whole_number
from keras_onebit.sensors.faults import Faults
from keras_onebit.sensors.sar.running import Trace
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
    rivals: bool = False,
    plot: str | os.PathLike[str] | None = None,
    bits_per_sample: float | None = None,
    error: float | None = None,
    max_error: float | None = None,
) -> dict[str, Any]:
    """Measure the NMSE from real bits.

    Args:
        data: what `train` takes. None stands for synthetic signals that no training run sees.
        channel: which channel of the data to read.
        sparsity: the K to test on synthetic signals, by default those of training. A BIHT
            decoder is told each K.
        layers: decode with this many layers.
        noise, flip: faults to simulate, as in `model.encode`.
        seed: of the synthetic signals and the faults.
        rivals: also score, at the same bits a sample and without faults, a delta modulator, a
            level-crossing converter, and an ADC with a DCT. Each is tuned on each recording.
        plot: a picture file, to show the signal, its reconstruction and the worst frames.
        bits_per_sample, error, max_error: for a SAR model, as in the codec's `compress`. Each
            recording goes through a bit file of its own.

    Returns:
        `measure` ("amplitude" or "direction") and, over all frames, `frames`, `nmse_db`,
        `p99_db` (the 99th percentile of the frames), `worst_db` and `worst_frames` (their
        `name`, `frame` and `nmse_db`). `results` lists the same for each K or recording, and
        `mean_db` is the mean of their `nmse_db`. Recordings also have `prd`, the error's RMS in
        percent of the signal's less its mean, and with `rivals` the rivals' figures by name.
        With a SAR model each has the `bits_a_sample` that it took, and its `max_error`.
    """
    if not isinstance(model, Description):
        raise OneBitError(f"evaluate takes a model or a codec; got {type(model).__name__}.")
    seed = whole_number("seed", seed, 0, MAX_SEED)
    quality = Quality(bits_per_sample, error, max_error)
    trial = _Trial(model, Faults(noise, flip), layers, seed, rivals, quality)
    if not model.settings.sensor_row.varies:
        quality.refuse_for_fixed_rate()
    elif is_synthetic(data):
        raise OneBitError("A SAR model is scored on recordings. Give it data (--data).")
    if rivals and (is_synthetic(data) or not model.recovers_amplitude):
        raise OneBitError(
            "The rivals code recordings and images with their amplitude. Give an lg_* model and "
            "data (--data), or leave them out."
        )
    if plot is not None:
        check_picture(Path(plot))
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
    results = [part.labels | summary([part]) for part in parts]
    if plot is not None:
        draw_parts(Path(plot), model, parts)
    return {
        "measure": model.measure,
        **summary(parts),
        "mean_db": float(np.mean([result["nmse_db"] for result in results])),
        **_spending(model, parts),
        "noise": None if noise is None else float(noise),
        "flip": float(flip),
        "results": results,
    }


def _spending(model: Description, parts: Sequence[Part]) -> dict[str, float]:
    if not model.settings.sensor_row.varies:
        return {"bits_a_sample": model.bits / model.length}
    rates, samples = zip(
        *((p.labels["bits_a_sample"], p.labels["samples"]) for p in parts), strict=True
    )
    return {
        "bits_a_sample": float(np.average(rates, weights=samples)),
        "max_error": max(part.labels["max_error"] for part in parts),
    }


def encode_quietly(model: Description, frames: np.ndarray, **faults: Any) -> np.ndarray:
    with quietly():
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
class _Trial:
    model: Description
    faults: Faults
    layers: int | None
    seed: int
    rivals: bool
    quality: Quality

    def round_trip(self, frames: np.ndarray, sparsity: Any) -> tuple[np.ndarray, np.ndarray]:
        faults = self.faults
        bits = self.model.encode(frames, noise=faults.noise, flip=faults.flip, seed=self.seed)
        with quietly(ContradictionWarning):  # the error itself is about to be shown
            return bits, self.model.decode(bits, self.layers, sparsity)

    def through_a_file(self, name: str, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray, dict]:
        """The estimates, each sample's comparisons, and figures. The frames may end in NaN."""
        codec: Any = self.model if isinstance(self.model, Codec) else self.model.codec()  # type: ignore[attr-defined]
        is_sample, file = np.isfinite(counted), io.BytesIO()
        values = counted[is_sample]
        recording = Recording(
            source=name, shape=values.shape, channel="", pieces=lambda _: [values]
        )
        encode_recording(
            codec, recording, file, quality=self.quality, faults=self.faults, seed=self.seed
        )
        source, estimates = open_bit_file(InMemory(file.getvalue())), np.zeros(counted.shape)
        estimates[is_sample] = np.concatenate(
            list(decoded_blocks(codec, source, layers=self.layers))
        )
        batches = source.batches(batch_frames(codec))
        used = [Trace(*codec.sensor().follow(rows).swapaxes(0, 1)).used.copy() for rows in batches]
        figures = {
            "samples": values.size,
            "bits_a_sample": frame_bits(source) / values.size,
            "max_error": float(np.abs(estimates[is_sample] - values).max()),
        }
        return estimates, np.concatenate(used), figures

    def on_sparse(self, k: int) -> Part:
        signals = unseen_signals(self.model.length, k, self.seed)
        _, estimates = self.round_trip(signals, k if self.model.needs_sparsity else None)
        errors = metrics.frame_errors(
            signals, estimates, amplitude=self.model.recovers_amplitude, sparse=True
        )
        labels, numbers = {"name": f"K = {k}", "sparsity": k}, np.arange(len(errors))
        return Part(labels, numbers, errors, Excerpts.of(signals, estimates, errors))

    def on_track(self, track: Track, sparsity: Any) -> Part | None:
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
        counted = np.where(whole[:, None], frames, np.nan)
        counted.reshape(-1)[track.values.size :] = np.nan  # the padding
        frames, labels = frames[numbers], {"name": track.name}
        rate, bits, used = self.model.bits / self.model.length, None, None
        if self.model.settings.sensor_row.varies:
            estimates, used, figures = self.through_a_file(track.name, counted[numbers])
            labels |= figures
            # The rivals get all the bits that were allowed.
            rate = figures["bits_a_sample"]
            if self.quality.error is None and self.quality.max_error is None:
                rate = max(rate, self.quality.bits_per_sample or DEFAULT_RATE)
        else:
            bits, estimates = self.round_trip(frames, sparsity)
        if not amplitude:
            errors = metrics.direction_errors(frames, estimates)
            return Part(
                labels, numbers, errors, Excerpts.of(counted[numbers], estimates, errors, track)
            )
        errors, energy = metrics.recording_energies(counted[numbers], estimates)
        excerpts, errors = (
            Excerpts.of(counted[numbers], estimates, errors, track, bits, used),
            errors * len(errors) / energy,
        )
        values = counted.reshape(-1)[: track.values.size].reshape(track.values.shape)
        others = rival_errors(values, rate) if self.rivals else {}
        return Part(labels, numbers, errors, excerpts, energy / len(errors), others)


def rival_errors(values: np.ndarray, rate: float) -> dict[str, float]:
    """Each rival's squared error on `values`, relative to their energy about their mean."""
    from keras_onebit.evaluation import rivals  # SciPy's signal package takes a second to load

    energy = np.nansum(np.square(values - np.nanmean(values)))
    return {
        rival.__name__: float(np.nansum(np.square(rival(values, rate) - values)) / energy)
        for rival in (rivals.delta_modulation, rivals.level_crossing, rivals.transform_coding)
    }


def _warn_about(model: Description, tracks: Sequence[Track]) -> None:
    for track in tracks:
        warn_if_unlike_training(model, track.sample_rate, track.unit)
    seen = set(model.origin.digests.split())
    if names := [track.name for track in tracks if track.digest in seen]:
        more = f" and {len(names) - 1} more" if len(names) > 1 else ""
        warn(f"Training was given {names[0]}{more}, so this figure is not a held-out one.")
