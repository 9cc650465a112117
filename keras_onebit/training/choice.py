"""The model that `onebit train` takes when it is given none. docs/choosing.md has the figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from keras_onebit.architectures.sensors import SENSORS
from keras_onebit.sensors.bank.given import GivenBank
from keras_onebit.sensors.sar.pieces import SHORTEST_CROP
from keras_onebit.sensors.sar.sensor import LENGTH_STEP
from keras_onebit.settings import DEFAULT_LENGTH, Settings
from keras_onebit.signals.tracks import Track

_STREAM_RATE = 2.0
_FEWEST_FRAMES = 20
_EXAMINED = 2**16


def choose(
    tracks: Sequence[Track], given: Mapping[str, Any], hardware: GivenBank | None
) -> dict[str, Any]:
    """Options of `build_model` for `tracks`, or for sparse signals if there are none."""
    is_staged = given.get("stages", 1) != 1
    has_amplitude = hardware is None or hardware.keeps_amplitude
    prefix = "lg" if has_amplitude else "l"
    is_image = any(track.values.ndim > 2 for track in tracks)
    samples = _examined(tracks)
    is_sparse = not is_image and (not samples.size or np.mean(samples == np.median(samples)) > 0.5)

    if SENSORS[given.get("encoder", "bank"), "float"].varies:
        return {"architecture": "lg_net"}
    if hardware and (
        hardware.complex_bits or hardware.prior or hardware.noise_variance is not None
    ):
        return {"architecture": f"{prefix}_vamp"}
    if given.get("paper") or "shrinkage" in given.get("freeze", ()):
        return {"architecture": f"{prefix}_rfpi"}
    if given.get("basis", "auto") not in ("auto", "identity"):
        return {"architecture": f"{prefix}_{'amp' if is_staged or is_sparse else 'rfpi'}"}

    needs_bank = hardware or is_staged or is_image or given.get("matrix", "float") != "float"
    needs_bank = needs_bank or "sensing_matrix" in given.get("freeze", ())
    if not needs_bank and _suits_sar(tracks, given):
        length = given.get("length", SENSORS["sar", "float"].stream_length)
        return {"architecture": "lg_net", "encoder": "sar", "length": length}
    if is_sparse and not SENSORS[given.get("encoder", "bank"), "float"].stream_length:
        return {"architecture": f"{prefix}_{'amp' if hardware is None else 'vamp'}"}

    encoder = given.get("encoder") or ("bank" if needs_bank else "tracker")
    choice: dict[str, Any] = {"architecture": f"{prefix}_net", "encoder": encoder}
    longest = SENSORS[encoder, "float"].stream_length
    if longest and "bits" not in given and not (is_image or hardware):
        # Each frame starts with a search for the level, so long ones are better.
        is_long = all(not track.is_stack for track in tracks) and (
            sum(track.values.size for track in tracks) >= _FEWEST_FRAMES * longest
        )
        length = given.get("length", longest if is_long else DEFAULT_LENGTH)
        choice |= {"length": length, "bits": round(_STREAM_RATE * length)}
    return choice


def _suits_sar(tracks: Sequence[Track], given: Mapping[str, Any]) -> bool:
    """Whether these are recordings, and no option asks for what only a fixed rate has."""
    length = given.get("length", SHORTEST_CROP)
    return (
        bool(tracks)
        and not any(track.is_stack for track in tracks)
        and not given.keys() & {"encoder", "bits", "flip"}
        and set(given.get("freeze", ())) <= {"thresholds"}
        and length >= SHORTEST_CROP
        and length % LENGTH_STEP == 0
    )


def as_options(settings: Settings) -> str:
    bits = "" if settings.sensor_row.varies else f" --bits {settings.bits}"
    if settings.block:
        return f"--arch lg_net --block {settings.block}{bits} --stages {settings.stages}"
    return (
        f"--arch {settings.architecture} --encoder {settings.encoder} "
        f"--length {settings.length}{bits}"
    )


def _examined(tracks: Sequence[Track]) -> np.ndarray:
    starts = (track.values.ravel()[:_EXAMINED] for track in tracks[:99] if track.varies)
    samples = np.concatenate([[], *starts])
    return samples[np.isfinite(samples)]
