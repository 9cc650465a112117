"""The model that `onebit train` takes when it is given none. docs/choosing.md has the figures."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from keras_onebit.architectures.sensors import SENSORS
from keras_onebit.sensors.bank.given import GivenBank
from keras_onebit.sensors.faults import Faults
from keras_onebit.settings import DEFAULT_BITS, DEFAULT_LENGTH, Settings
from keras_onebit.signals.tracks import Track
from keras_onebit.training.trial import trial

#: Is told what the data decided.
Note = Callable[[str], None]

_STREAM_RATE = 2.0
_FEWEST_FRAMES = 20
_SMOOTH = 0.5  # the correlation of neighbouring samples, below which a bank may do better
_BURSTY = 6.0
_EXAMINED = 2**16


def choose(
    tracks: Sequence[Track], given: Mapping[str, Any], hardware: GivenBank | None, note: Note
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
    if is_sparse and not SENSORS[given.get("encoder", "bank"), "float"].stream_length:
        return {"architecture": f"{prefix}_{'amp' if hardware is None else 'vamp'}"}

    needs_bank = hardware or is_staged or is_image or given.get("matrix", "float") != "float"
    encoder, rate = given.get("encoder") or ("bank" if needs_bank else "tracker"), _STREAM_RATE
    bank_length, bank_bits = given.get("length", DEFAULT_LENGTH), given.get("bits", DEFAULT_BITS)
    has_few_bits = "bits" in given and bank_bits < bank_length
    is_in_doubt = samples.size > 1 and (has_few_bits or _is_rough(samples))
    if is_in_doubt and not needs_bank and "encoder" not in given:
        faults, rate = Faults(given.get("noise"), given.get("flip", 0.0)), bank_bits / bank_length
        if figures := trial(tracks, bank_length, bank_bits, faults):
            encoder = min(figures, key=figures.__getitem__)
            note(
                f"In a short trial at {rate:g} bits a sample, a tracker gave "
                f"{figures['tracker']:.1f} dB and a bank {figures['bank']:.1f}."
            )
    choice: dict[str, Any] = {"architecture": f"{prefix}_net", "encoder": encoder}
    longest = SENSORS[encoder, "float"].stream_length
    if longest and "bits" not in given and not (is_image or hardware):
        # Each frame starts with a search for the level, so long ones are better.
        is_long = all(not track.is_stack for track in tracks) and (
            sum(track.values.size for track in tracks) >= _FEWEST_FRAMES * longest
        )
        length = given.get("length", longest if is_long else DEFAULT_LENGTH)
        choice |= {"length": length, "bits": round(rate * length)}
    return choice


def advice(settings: Settings, tracks: Sequence[Track]) -> str:
    """When another encoder than the one that was chosen may be much better."""
    if not settings.sensor_row.stream_length:
        return ""
    slopes = np.abs(np.diff(_examined(tracks)))
    # Bursts put much of a signal's slope into few of its samples. Gaussian noise gives 3.2.
    times = np.quantile(slopes, 0.99) / (slopes.mean() or 1.0) if slopes.size else 0.0
    verdict = "as this one does" if times > _BURSTY else "but this one is fairly even"
    return (
        "--encoder sar is usually far better, if you have a sample-and-hold and a link that bears "
        "a varying rate. --encoder paced, which also needs a timer, is worth trying on a signal "
        f"that comes in bursts, {verdict}."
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
    samples = np.concatenate([[], *(track.values.ravel()[:_EXAMINED] for track in tracks[:99])])
    return samples[np.isfinite(samples)]


def _is_rough(samples: np.ndarray) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.mean(np.square(np.diff(samples))) > 2 * (1 - _SMOOTH) * samples.var())
