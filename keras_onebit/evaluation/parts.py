"""The errors of one K or one recording, and the figures of several together."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from keras_onebit.evaluation.metrics import decibels
from keras_onebit.signals.tracks import Track

WORST = 3
_SHOWN_SAMPLES = 1024
_SHOWN_IMAGES = 7


@dataclass(frozen=True)
class Excerpts:
    """What a picture needs. Each array holds frames and then their estimates: (2, count, ...)."""

    typical: np.ndarray
    worst: np.ndarray
    sample_rate: float | None = None
    unit: str = ""
    bits: np.ndarray | None = None  # of the typical frames
    used: np.ndarray | None = None  # the comparisons of each of their samples, if those vary

    @classmethod
    def of(
        cls,
        frames: np.ndarray,
        estimates: np.ndarray,
        errors: np.ndarray,
        track: Track | None = None,
        bits: np.ndarray | None = None,
        used: np.ndarray | None = None,
    ) -> "Excerpts":
        shape, first, count = frames.shape[1:], 0, 1
        if track is not None and track.values.ndim > 2:
            shape, count = track.values.shape[1:], _SHOWN_IMAGES
        elif track is not None and not track.is_stack:
            # The start of a recording is often silence.
            count = max(1, _SHOWN_SAMPLES // frames.shape[1])
            first = max(0, int(np.nanstd(frames[: 50 * count], axis=1).argmax()) - count // 2)
        estimates = np.where(np.isnan(frames), np.nan, estimates)  # a last frame's padding
        rows = slice(first, first + count)
        typical, worst = (
            np.array([frames[some], estimates[some]]).reshape(2, -1, *shape)
            for some in (rows, np.argsort(-errors, kind="stable")[:WORST])
        )
        if track is None:
            return cls(typical, worst)
        bits, used = (None if each is None else each[rows] for each in (bits, used))
        return cls(typical, worst, track.sample_rate, track.unit, bits, used)


@dataclass(frozen=True)
class Part:
    """`errors` of the frames `numbers`, and those of `rivals`, relative to a frame's `energy`.

    Without `energy`, each frame's error is relative to the frame itself.
    """

    labels: dict[str, Any]
    numbers: np.ndarray
    errors: np.ndarray
    excerpts: Excerpts
    energy: float | None = None
    rivals: dict[str, float] = field(default_factory=dict)


def relative_energies(parts: Sequence[Part]) -> np.ndarray:
    """The factor that puts each part's errors on the scale of all."""
    energies = np.array([part.energy or 1.0 for part in parts])
    return energies / np.average(energies, weights=[len(part.errors) for part in parts])


def worst_frames(parts: Sequence[Part]) -> list[tuple[float, Part, int, int]]:
    """Each one's error, its part, its number, and its rank within the part."""
    found = [
        (float(part.errors[index] * factor), part, int(part.numbers[index]), rank)
        for part, factor in zip(parts, relative_energies(parts), strict=True)
        for rank, index in enumerate(np.argsort(-part.errors, kind="stable")[:WORST])
    ]
    return sorted(found, key=lambda entry: -entry[0])[:WORST]


def summary(parts: Sequence[Part]) -> dict[str, Any]:
    factors = relative_energies(parts)
    errors = np.concatenate([part.errors * f for part, f in zip(parts, factors, strict=True)])
    weights = factors * [len(part.errors) for part in parts]

    def figures(error: float) -> dict[str, Any]:
        prd = {"prd": 100 * float(error) ** 0.5} if parts[0].energy else {}
        return {"nmse_db": decibels(error), **prd}

    rivals = {
        name: figures(np.average([part.rivals[name] for part in parts], weights=weights))
        for name in parts[0].rivals
    }
    return {
        "frames": len(errors),
        **figures(errors.mean()),
        "p99_db": decibels(np.percentile(errors, 99)),
        "worst_db": decibels(errors.max()),
        "worst_frames": [
            {"name": part.labels["name"], "frame": number, "nmse_db": decibels(error)}
            for error, part, number, _ in worst_frames(parts)
        ],
        **({"rivals": rivals} if rivals else {}),
    }
