"""The picture of an evaluation: a stretch of signal, its reconstruction and the worst frames."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from keras_onebit.codec.description import Description
from keras_onebit.errors import OneBitError
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.evaluation.parts import Excerpts, Part, worst_frames
from keras_onebit.sensors.matrices import unit_rows

_NAME_LETTERS = 24


def draw_parts(path: Path, model: Description, parts: Sequence[Part]) -> None:
    from keras_onebit.evaluation import plots  # Matplotlib is slow to load

    def shown(pair: np.ndarray) -> np.ndarray:
        if model.recovers_amplitude:
            return pair
        rows = unit_rows(np.nan_to_num(pair).reshape(-1, model.length))[0]
        return np.where(np.isnan(pair), np.nan, rows.reshape(pair.shape))

    def name(part: Part) -> str:
        return Path(part.labels["name"]).name[-_NAME_LETTERS:]

    def unit(part: Part) -> str:
        return part.excerpts.unit if model.recovers_amplitude else "frames of unit length"

    first, worst = parts[0].excerpts, worst_frames(parts)
    spent = f"{model.bits} bits for {model.length} samples"
    if "bits_a_sample" in parts[0].labels:
        spent = f"{parts[0].labels['bits_a_sample']:.3g} bits a sample"
    title = f"{name(parts[0])}: {model.architecture}, {spent}"
    typical, bad = (
        shown(first.typical),
        [shown(p.excerpts.worst[:, rank]) for _, p, _, rank in worst],
    )
    if typical.ndim > 3:
        bad = [pair.reshape(2, 1, *typical.shape[2:]) for pair in bad]
        images, estimates = np.concatenate([typical, *bad], axis=1)
        plots.images(path, images, estimates, f"{title}. The last {len(bad)} are the worst.")
        return
    plots.reconstruction(
        path,
        *typical.reshape(2, -1),
        title=title,
        unit=unit(parts[0]),
        sample_rate=first.sample_rate,
        times=_times(model, first),
        used=None if first.used is None else first.used.ravel(),
        worst=[
            plots.Frame(
                f"{name(part)}, frame {number}: {decibels(error):.1f} dB",
                pair[0],
                pair[1],
                unit(part),
                part.excerpts.sample_rate,
            )
            for (error, part, number, _), pair in zip(worst, bad, strict=True)
        ],
    )


def _times(model: Description, excerpts: Excerpts) -> np.ndarray | None:
    """When the typical frames' comparisons fell, if the sensor chose that itself."""
    if excerpts.bits is None:
        return None
    try:
        times = model.times_for(excerpts.bits)
    except OneBitError:  # a bank has no times
        return None
    if np.allclose(times, np.arange(model.bits) * model.length / model.bits, atol=0.1):
        return None
    times = (times + np.arange(len(times))[:, None] * model.length).ravel()
    return times[times < np.isfinite(excerpts.typical[0]).sum()]
