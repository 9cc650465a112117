"""The model that `onebit train` takes when it is given none. docs/choosing.md has the figures."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from keras_onebit.limits import MAX_LENGTH
from keras_onebit.models import FAMILIES, family_for
from keras_onebit.models.family import Hardware
from keras_onebit.readers import Recording, pixels
from keras_onebit.settings import DEFAULT_LENGTH
from keras_onebit.signals.tracks import Track

DEFAULT_BLOCK = 16
_STREAM_RATE = 2.0
_FEWEST_FRAMES = 20
_EXAMINED = 2**16


def choose(
    tracks: Sequence[Track], given: Mapping[str, Any], hardware: Hardware | None
) -> dict[str, Any]:
    """Options of `build_model` for `tracks`, or for sparse signals if there are none."""
    is_staged = given.get("stages", 1) != 1
    has_amplitude = hardware is None or hardware.keeps_amplitude
    prefix = "lg" if has_amplitude else "l"
    is_image = any(track.values.ndim > 2 for track in tracks)
    samples = _examined(tracks)
    is_sparse = not is_image and (not samples.size or np.mean(samples == np.median(samples)) > 0.5)

    if hardware and hardware.has_knowledge:
        return {"architecture": f"{prefix}_vamp"}
    if given.get("paper") or "shrinkage" in given.get("freeze", ()):
        return {"architecture": f"{prefix}_rfpi"}
    if given.get("basis", "auto") not in ("auto", "identity"):
        return {"architecture": f"{prefix}_{'amp' if is_staged or is_sparse else 'rfpi'}"}

    needs_bank = hardware or is_staged or is_image or given.get("matrix", "float") != "float"
    needs_bank = needs_bank or "sensing_matrix" in given.get("freeze", ())
    for name in FAMILIES if tracks and not needs_bank else ():
        if (family := family_for(name)).is_first_choice(tracks, given):
            length = given.get("length", family.stream_length)
            return {"architecture": family.architecture, "encoder": name, "length": length}
    if is_sparse and not family_for(given.get("encoder", "bank")).stream_length:
        return {"architecture": f"{prefix}_{'amp' if hardware is None else 'vamp'}"}

    encoder = given.get("encoder") or ("bank" if needs_bank else "tracker")
    choice: dict[str, Any] = {"architecture": f"{prefix}_net", "encoder": encoder}
    longest = family_for(encoder).stream_length
    if longest and "bits" not in given and not (is_image or hardware):
        # Each frame starts with a search for the level, so long ones are better.
        is_long = all(not track.is_stack for track in tracks) and (
            sum(track.values.size for track in tracks) >= _FEWEST_FRAMES * longest
        )
        length = given.get("length", longest if is_long else DEFAULT_LENGTH)
        choice |= {"length": length, "bits": round(_STREAM_RATE * length)}
    return choice


def _examined(tracks: Sequence[Track]) -> np.ndarray:
    starts = (track.values.ravel()[:_EXAMINED] for track in tracks[:99] if track.varies)
    samples = np.concatenate([[], *starts])
    return samples[np.isfinite(samples)]


def needs_blocks(recordings: Sequence[Recording]) -> bool:
    """Whether most values are in pictures that cannot be frames: too large, or of many kinds."""
    stacks = [each for each in recordings if pixels.is_one_picture(each.shape[1:])]
    if 2 * sum(each.size for each in stacks) <= sum(each.size for each in recordings):
        return False
    sizes = {(*each.shape[1:], 1)[:3] for each in stacks}  # grey may have an axis for its plane
    whites = {pixels.white(each.depth) for each in stacks}
    return len(sizes) > 1 or len(whites) > 1 or math.prod(sizes.pop()) > MAX_LENGTH
