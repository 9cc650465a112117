"""Quality figures. Each comes from packed bits, through a model's `encode` and `decode`."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.codec.description import Description
from keras_onebit.codec.matching import warn_if_unlike_training
from keras_onebit.codec.quality import Quality
from keras_onebit.errors import OneBitError, quietly, warn
from keras_onebit.evaluation import metrics
from keras_onebit.evaluation.parts import Part, summary
from keras_onebit.evaluation.picture_scores import PictureTrial
from keras_onebit.evaluation.pictures import check_picture, draw_parts
from keras_onebit.evaluation.trials import Trial
from keras_onebit.files.labels import NO_LABELS, Labels
from keras_onebit.files.outputs import check_output, files_among
from keras_onebit.files.readers.channels import Wanted
from keras_onebit.files.readers.pictures import open_pictures
from keras_onebit.limits import MAX_SEED, whole_number
from keras_onebit.sensors.faults import Faults
from keras_onebit.settings import check_sparsity
from keras_onebit.signals.sources import SPARSE, is_synthetic
from keras_onebit.signals.tracks import Track, as_tracks


def evaluate(
    model: Description,
    data: Any = None,
    *,
    channel: Wanted = None,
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
    sample_rate: float | None = None,
    unit: str | None = None,
    missing: float | Sequence[float] | None = None,
    convert: bool = False,
) -> dict[str, Any]:
    """Measure the NMSE from real bits, and of pictures also the PSNR and the SSIM.

    Args:
        data: what `train` takes. None stands for synthetic signals that no training run sees.
        channel: a name or an index, or a list of those. By default all are scored, each by itself.
        sparsity: the K to test on synthetic signals, by default those of training. A BIHT
            decoder is told each K.
        layers: decode with this many layers.
        noise, flip: faults to simulate, as in `model.encode`. Without `noise`, a model that was
            built with a `noise_variance` is scored in that noise.
        seed: of the synthetic signals and the faults.
        rivals: also score, at the same bits a sample and without faults, a delta modulator, a
            level-crossing converter, and an ADC with a DCT. Each is tuned on each recording.
            For a model with a `block` they are JPEG and a smaller picture.
        plot: a picture file, to show the signal, its reconstruction and the worst frames.
            For a model with a `block` it shows up to three pictures beside the rivals'.
        bits_per_sample, error, max_error: for a SAR model, as in the codec's `compress`. Each
            recording goes through a bit file of its own.
        sample_rate, unit: of data that states none.
        missing: a number that marks a missing sample, such as -9999, or several.
        convert: go through the model's sample rate, as `onebit encode --convert` does.
            The error and `bits_a_sample` are those of the recording's own samples.

    Returns:
        `measure` ("amplitude" or "direction") and, over all frames, `frames`, `nmse_db`,
        `p99_db` (the 99th percentile of the frames), `worst_db` and `worst_frames` (their
        `name`, `frame` and `nmse_db`). `results` lists the same for each K or recording, and
        `mean_db` is the mean of their `nmse_db`. Recordings also have `prd`, the error's RMS in
        percent of the signal's less its mean, and with `rivals` the rivals' figures by name.
        With a SAR model each has the `bits_a_sample` that it took, and its `max_error`.
        For a model with a `block`, each picture in `results` has `psnr_db`, `ssim`, `nmse_db` and
        `bits_a_sample`. The same keys at the top are for all the `pictures` together.
    """
    if not isinstance(model, Description):
        raise OneBitError(f"evaluate takes a model or a codec; got {type(model).__name__}.")
    seed = whole_number("seed", seed, 0, MAX_SEED)
    quality = Quality(bits_per_sample, error, max_error)
    settings, labels = model.settings, Labels(sample_rate, unit, missing)
    faults = Faults(noise, flip, settings.noise_variance if noise is None else None)
    if plot is not None:
        plot = Path(plot)
        check_picture(plot)
        check_output(plot, files_among(data), overwrite=True)
    facts = {"noise": None if noise is None else float(noise), "flip": float(flip)}
    if settings.block:
        quality.refuse_for_fixed_rate()
        if is_synthetic(data) or convert or sparsity is not None or labels != NO_LABELS:
            raise OneBitError(
                "This model is scored on pictures. Give it some (--data), and no sparsity, "
                "sample rate, unit or conversion."
            )
        pictures = PictureTrial(model.codec(), faults, layers, seed, rivals or plot is not None)
        scores = pictures.run(open_pictures(data, channel, "test"), plot)
        return {"measure": model.measure, **facts, **scores}
    if settings.mixture and is_synthetic(data, channel, labels):
        data = model.codec().stored.prior_source().unseen(seed)
    trial = Trial(model, faults, layers, seed, rivals, quality, convert)
    if not model.settings.sensor_row.varies:
        quality.refuse_for_fixed_rate()
    elif is_synthetic(data):
        raise OneBitError("A SAR model is scored on recordings. Give it data (--data).")
    if rivals and (is_synthetic(data) or not model.recovers_amplitude):
        raise OneBitError(
            "The rivals code recordings and images with their amplitude. Give an lg_* model and "
            "data (--data), or leave them out."
        )
    if convert and (is_synthetic(data) or not model.recovers_amplitude):
        raise OneBitError("--convert needs an lg_* model and data (--data). Leave it out.")
    if data is None and model.origin.kind == "data":
        raise OneBitError(
            "The model was trained on recordings. Give it data that it has not seen (--data)."
        )
    if is_synthetic(data, channel, labels):
        levels = model.settings.sparsity if sparsity is None else sparsity
        parts = [trial.on_sparse(k) for k in check_sparsity(levels, model.length)]
    else:
        tracks = as_tracks(data, model.length, channel, "test", labels, settings.complex_signals)
        _warn_about(model, tracks, convert)
        parts = [part for track in tracks if (part := trial.on_track(track, sparsity))]
    if not parts:
        raise OneBitError("The data is constant or missing throughout, so it has no NMSE.")
    results = [part.labels | summary([part]) for part in parts]
    if plot is not None:
        draw_parts(plot, model, parts)
    return {
        "measure": model.measure,
        **summary(parts),
        "mean_db": float(np.mean([result["nmse_db"] for result in results])),
        **_spending(model, parts),
        **facts,
        **({"noise_variance": faults.noise_variance} if faults.noise_variance else {}),
        "results": results,
    }


def _spending(model: Description, parts: Sequence[Part]) -> dict[str, float]:
    if "bits_a_sample" not in parts[0].labels:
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
    faults = model.settings.faults
    faults = faults if len(frames) > 1 else replace(faults, noise=None)
    return encode_quietly(model, frames, **asdict(faults))


def mean_error(
    model: Description, frames: np.ndarray, estimates: np.ndarray, means: Any = 0.0
) -> float:
    """The NMSE in dB, by the measure that suits the model and what it was trained on.

    `means` (count, 1) are those of the frames' channels, if they come from several.
    """
    if model.recovers_amplitude:
        frames, estimates = frames - means, estimates - means
    errors = metrics.frame_errors(
        frames, estimates, amplitude=model.recovers_amplitude, sparse=model.origin.kind == SPARSE
    )
    return metrics.decibels(errors.mean() if len(errors) else 1.0)


def _warn_about(model: Description, tracks: Sequence[Track], convert: bool) -> None:
    for track in () if convert else tracks:
        warn_if_unlike_training(model, track.sample_rate, track.unit, model.recovers_amplitude)
    seen = set(model.origin.digests.split())
    if names := [track.name for track in tracks if track.scored is None and track.digest in seen]:
        more = f" and {len(names) - 1} more" if len(names) > 1 else ""
        warn(f"Training was given {names[0]}{more}, so this figure is not a held-out one.")
