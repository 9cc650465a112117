"""The model that `onebit train` takes when it is given none. docs/choosing.md has the figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from keras_onebit.sensors.bank import Bank
from keras_onebit.settings import DEFAULT_LENGTH, Settings
from keras_onebit.signals.tracks import Track

_TRACKER_LENGTH = 512
_TRACKER_RATE = 2
_FEWEST_FRAMES = 20
_SMOOTH = 0.5  # the correlation of neighbouring samples, below which there is nothing to follow
_EXAMINED = 2**16


def choose(
    tracks: Sequence[Track], given: Mapping[str, Any], hardware: Bank | None
) -> dict[str, Any]:
    """Options of `build_model` for `tracks`, or for sparse signals if there are none."""
    is_staged = given.get("stages", 1) != 1
    has_amplitude = hardware is None or hardware.thresholds.any() or hardware.feedback is not None
    prefix = "lg" if has_amplitude else "l"
    is_image = any(track.values.ndim > 2 for track in tracks)
    samples = np.concatenate([[], *(track.values.ravel()[:_EXAMINED] for track in tracks[:99])])
    samples = samples[np.isfinite(samples)]
    is_sparse = not is_image and (not samples.size or np.mean(samples == np.median(samples)) > 0.5)

    if given.get("paper") or "shrinkage" in given.get("freeze", ()):
        return {"architecture": f"{prefix}_rfpi"}
    if given.get("basis", "auto") not in ("auto", "identity"):
        return {"architecture": f"{prefix}_{'amp' if is_staged or is_sparse else 'rfpi'}"}
    if is_sparse and given.get("encoder") != "tracker":
        return {"architecture": f"{prefix}_{'amp' if hardware is None else 'vamp'}"}

    needs_bank = hardware or is_staged or is_image or given.get("matrix", "float") != "float"
    encoder = given.get("encoder") or ("bank" if needs_bank or _is_rough(samples) else "tracker")
    choice: dict[str, Any] = {"architecture": f"{prefix}_net", "encoder": encoder}
    if encoder == "tracker" and "bits" not in given and not (is_image or hardware):
        # Each frame starts with a search for the level, so long ones are better.
        is_long = all(not track.is_stack for track in tracks) and (
            sum(track.values.size for track in tracks) >= _FEWEST_FRAMES * _TRACKER_LENGTH
        )
        length = given.get("length", _TRACKER_LENGTH if is_long else DEFAULT_LENGTH)
        choice |= {"length": length, "bits": _TRACKER_RATE * length}
    return choice


def as_options(settings: Settings) -> str:
    return (
        f"--arch {settings.architecture} --encoder {settings.encoder} "
        f"--length {settings.length} --bits {settings.bits}"
    )


def _is_rough(samples: np.ndarray) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.mean(np.square(np.diff(samples))) > 2 * (1 - _SMOOTH) * samples.var())
