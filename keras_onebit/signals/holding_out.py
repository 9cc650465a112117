"""Which tenth of the data is kept from training."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from keras_onebit.signals.tracks import Track

#: One part in this many is held out.
SHARE = 10
_USUAL_PIECES = 16
_LAYOUTS = 10


class Split(NamedTuple):
    """
    Attributes:
        trained: the stretches between the held-out pieces, and the tracks that have none.
        held_out: the tracks that have such pieces, which their `scored` marks, or are one.
        places: how many separate places of the data are held out, or frames of whole tracks.
    """

    trained: list[Track]
    held_out: list[Track]
    places: int


def split(tracks: Sequence[Track], length: int) -> Split:
    """From ten sources on, every tenth is held out whole, and otherwise pieces from all over each.

    A piece is whole frames of `length`. It is the same time in all channels of a source, since
    training on one channel would show what the others hold.
    """
    sources = _grouped(tracks, [track.source or id(track) for track in tracks])
    if len(sources) >= SHARE:
        kept = sources[SHARE - 1 :: SHARE]
        held_out = [track for channels in kept for track in channels]
        places = sum(channels[0].values.size // length for channels in kept)
        held_ids = set(map(id, held_out))
        return Split([track for track in tracks if id(track) not in held_ids], held_out, places)
    trained, held_out, places = [], [], 0
    for source in sources:
        for channels in _grouped(source, [track.values.shape for track in source]):
            pieces = _pieces(channels, length)
            places += sum(b - a for a, b in pieces) if channels[0].is_stack else len(pieces)
            for track in channels:
                trained += _between(track, pieces)
                held_out += [_marked(track, pieces)] if pieces else []
    return Split(trained, held_out, places)


def _grouped(tracks: Sequence[Track], keys: Sequence[object]) -> list[list[Track]]:
    groups = defaultdict(list)
    for track, key in zip(tracks, keys, strict=True):
        groups[key].append(track)
    return list(groups.values())


def _pieces(channels: Sequence[Track], length: int) -> list[tuple[int, int]]:
    """Evenly spaced starts and stops along the first axis.

    Even spacing can fall in step with the signal, and hit only a foot at rest. So of a few such
    layouts, this is the one whose pieces are as loud and as busy as the whole.
    """
    step = 1 if channels[0].is_stack else length
    frames = len(channels[0].values) // step
    if frames < 2:
        return []
    held = max(frames // SHARE, 1)
    size = max(held // _USUAL_PIECES, 1)
    count = held // size
    period = frames / count
    # A piece in the middle of a very short recording would leave few crops on either side.
    shifts = np.linspace(period - size, 0, _LAYOUTS if frames >= SHARE else 2)
    layouts = (np.arange(count) * period + shifts[:, None] + 1e-6).astype(int)
    activity = np.hstack([_activity(track.values[: frames * step], frames) for track in channels])
    usual = _known_mean(activity)

    def unlikeness(starts: np.ndarray) -> float:
        ours = _known_mean(activity[(starts[:, None] + np.arange(size)).ravel()])
        return round(float(np.abs(np.log((ours + 1e-9) / (usual + 1e-9))).sum()), 6)

    return [
        (start * step, (start + size) * step) for start in min(layouts, key=unlikeness).tolist()
    ]


def _activity(values: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` frames, its power and that of its slopes. NaN if a sample is missing."""
    known = values[np.isfinite(values)]
    centre, span = (known.mean(), np.ptp(known) or 1.0) if known.size else (0.0, 1.0)
    with np.errstate(over="ignore", invalid="ignore"):
        frames = ((values - centre) / span).reshape(count, -1)
        return np.stack(
            [np.square(part).mean(axis=1) for part in (frames, np.diff(frames))], axis=1
        )


def _known_mean(rows: np.ndarray) -> np.ndarray:
    return np.nansum(rows, axis=0) / np.maximum(np.isfinite(rows).sum(axis=0), 1)


def _between(track: Track, pieces: Sequence[tuple[int, int]]) -> list[Track]:
    edges = np.reshape([0, *np.ravel(pieces), len(track.values)], (-1, 2)).astype(int)
    return [
        replace(track, values=track.values[start:stop], scored=None)
        for start, stop in edges
        if stop > start
    ]


def _marked(track: Track, pieces: Sequence[tuple[int, int]]) -> Track:
    scored = np.zeros(track.values.shape, bool)
    for start, stop in pieces:
        scored[start:stop] = True
    return replace(track, scored=scored if track.scored is None else scored & track.scored)
