"""Arrays that the readers take for channels, but that hold bits, or frames of another length."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.readers import Recording
from keras_onebit.readers.shapes import FEW_CHANNELS
from keras_onebit.signals.tracks import Track

#: How the readers name a row or a column that has no heading.
_NUMBERED = re.compile(r"(?:(?P<array>.*)\[)?\d+\]?")
_EXAMINED_SAMPLES = 2048
_OTHERWISE = "If these are channels of a recording, say --channel all."


def hold_frames(recordings: Sequence[Recording], length: int) -> bool:
    """Whether some of these channels are the rows or the columns of a stack of such frames."""
    arrays = defaultdict(list)
    for each in recordings:
        if len(each.channels) > 1 and (match := _NUMBERED.fullmatch(each.channel)):
            arrays[each.source, match["array"], each.size].append(each)

    def is_stack(size: int, channels: list[Recording]) -> bool:
        if size == length or len(channels) != length:
            return size == length
        starts = np.array([next(each.blocks(_EXAMINED_SAMPLES)) for each in channels])
        return _is_rough(starts) or _is_smoother_across(starts)

    return any(is_stack(size, channels) for (_, _, size), channels in arrays.items())


def refuse_bits(tracks: Sequence[Track], bits: int) -> None:
    """Refuse an array that holds frames of so many `bits`, or many channels of bits."""
    for name, channels, size in _arrays(tracks):
        count, levels = len(channels), set(np.unique(channels).tolist())
        are_many, is_rough = count > FEW_CHANNELS, _is_rough(channels)
        are_signs = levels in ({-1, 1}, {0, 1})
        are_bytes = levels <= set(range(256)) and max(levels) > 127
        if (are_signs and (bits in (count, size) or (are_many and is_rough))) or (
            are_bytes and is_rough and (-(-bits // 8) in (count, size) or are_many)
        ):
            raise OneBitError(
                f"{name} looks like {'' if are_signs else 'packed '}bits, and training takes the "
                "signals, from which the model makes its own bits. For bits alone, use solve.\n"
                + _OTHERWISE
            )


def refuse_other_frames(tracks: Sequence[Track], length: int) -> None:
    """Refuse an array that is a stack of frames of another `length`."""
    for name, channels, _ in _arrays(tracks):
        if (count := len(channels)) <= min(FEW_CHANNELS, max(length // 2, 4)):
            continue
        if _is_rough(channels) or (count > FEW_CHANNELS and _is_smoother_across(channels)):
            raise OneBitError(
                f"{name} has the shape of a stack of frames of {count} samples, but the frame "
                f"length is {length}.\nReshape it, or give --length {count}. {_OTHERWISE}"
            )


def _arrays(tracks: Sequence[Track]) -> Iterator[tuple[str, np.ndarray, int]]:
    """Of each array with several channels: its name, their beginnings, and their size."""
    arrays = defaultdict(list)
    for track in tracks:
        if not track.is_stack and (match := _NUMBERED.fullmatch(track.channel)):
            arrays[track.source, match["array"], track.values.size].append(track.values)
    for (source, _, size), channels in arrays.items():
        if len(channels) > 1:
            starts = np.array([values[:_EXAMINED_SAMPLES] for values in channels])
            yield f"{source} ({size} × {len(channels)} values)", starts, size


def _is_rough(channels: np.ndarray) -> bool:
    """Whether neighbouring samples correlate below a half, as those of separate frames do."""
    known = np.ma.masked_invalid(channels)
    return bool(np.square(np.diff(known)).mean() > known.var(axis=1).mean())


def _is_smoother_across(channels: np.ndarray) -> bool:
    """In a stack, the samples follow each other across what was taken for the channels."""
    known = np.ma.masked_invalid(channels)
    return bool(np.square(np.diff(known)).mean() > 4 * np.square(np.diff(known, axis=0)).mean())
