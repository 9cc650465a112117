"""Users' signals, from whatever form they come in, held in memory in their own units."""

import hashlib
import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from keras_onebit.arrays import as_rows, real_array
from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.framing import Framing
from keras_onebit.readers import Recording
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.complex_frames import as_frames, open_signals
from keras_onebit.readers.in_memory import open_in_memory
from keras_onebit.readers.labels import NO_LABELS, Labels
from keras_onebit.readers.markers import refuse_markers
from keras_onebit.readers.units import power_of_ten

#: What is read of a `tf.data.Dataset` that has no end, and at most of any other.
_ENDLESS_SAMPLES, _MOST_SAMPLES = 2**25, 2**28
_ENDLESS = -1  # tf.data.INFINITE_CARDINALITY, which this module must not load


def digest_of(values: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()[:12]


@dataclass(frozen=True, eq=False)
class Track:
    """A recording (samples,) or a stack of frames (count, ...). NaN marks a missing sample.

    Attributes:
        source: what it shares with the other channels of its recording.
        scored: a mask of the values that count in a figure, if some do not.
        first_digest: that of the values as they were read, if they have been changed since.
    """

    name: str
    values: np.ndarray
    sample_rate: float | None = None
    unit: str = ""
    channel: str = ""
    source: str = ""
    scored: np.ndarray | None = None
    first_digest: str = ""

    @property
    def is_stack(self) -> bool:
        return self.values.ndim > 1

    @cached_property
    def varies(self) -> bool:
        """Whether it has two different samples."""
        known = self.values[np.isfinite(self.values)]
        return bool((known != known[:1]).any())

    @cached_property
    def digest(self) -> str:
        return self.first_digest or digest_of(self.values)

    def with_values(self, values: np.ndarray, **changes: Any) -> "Track":
        """It keeps its digest, by which a model knows the recordings that it was trained on."""
        return replace(self, values=values, first_digest=self.digest, **changes)

    def frames(self, length: int) -> np.ndarray:
        """(count, length), cut as `onebit encode` cuts it: the last sample fills the tail."""
        if self.is_stack:
            return as_rows(self.name, self.values, length)
        return Framing((length,)).cut(self.values)

    def scored_in_frames(self, length: int) -> np.ndarray:
        """For each sample of `frames`, whether it counts. The tail's filling does not."""
        scored = np.ones(self.values.size, bool) if self.scored is None else self.scored.ravel()
        return Framing((length,)).cut(scored, repeat=False)

    def excerpt(self, length: int, most_frames: int) -> "Track":
        """The frames with scored samples, and their neighbours, so that no joint is scored."""
        scored = self.scored_in_frames(length)
        is_kept = scored.any(axis=1)
        if not self.is_stack:
            is_kept = np.convolve(is_kept, np.ones(3))[1:-1] > 0
        numbers = np.flatnonzero(is_kept)[:: -(-int(is_kept.sum()) // most_frames)]
        places = (numbers[:, None] * length + np.arange(length)).ravel()
        places, shape = places[places < self.values.size], (-1, *self.values.shape[1:])
        values, scored = (part.ravel()[places].reshape(shape) for part in (self.values, scored))
        return replace(self, values=values, scored=scored)


def tracks_of(recordings: Sequence[Recording], labels: Labels = NO_LABELS) -> list[Track]:
    """Read the recordings. A logger's mark that `labels` does not name as missing is refused."""
    counts, tracks = Counter(recording.source for recording in recordings), []
    for each in map(labels.fill, recordings):
        name = f"{each.source} ({each.channel})" if counts[each.source] > 1 else each.source
        values = real_array(name, each.read(), allow_missing=True)
        refuse_markers(name, values)
        tracks.append(Track(name, values, each.sample_rate, each.unit, each.channel, each.source))
    return tracks


def in_unit(tracks: Sequence[Track], unit: str) -> list[Track]:
    """The tracks in `unit`. One stays as it is if it states no unit, or none that converts."""

    def converted(track: Track) -> Track:
        power = power_of_ten(track.unit, unit) if track.unit and unit else None
        if power is None:
            return track
        values = track.values * 10.0**power if power else track.values
        return track.with_values(values, unit=unit)

    return [converted(track) for track in tracks]


def as_tracks(
    data: Any,
    length: int,
    channel: Wanted,
    split: str,
    labels: Labels = NO_LABELS,
    is_complex: bool = False,
) -> list[Track]:
    """Tracks from file names, an array, a data frame, a `tf.data.Dataset` or a list of tracks."""
    items = list(data) if isinstance(data, list | tuple) else [data]
    if items and all(isinstance(item, Track) for item in items):
        return items
    if items and all(isinstance(item, str | os.PathLike) for item in items):
        recordings = open_signals(items, channel, length=length, split=split, is_complex=is_complex)
        return tracks_of(recordings, labels)
    if _is_pair(items, length):
        raise OneBitError(
            "data is a pair, like (bits, signals). Give the signals alone, since the model makes "
            "its own bits. If yours come from hardware, give its arrays to build_model as sensing=."
        )
    if hasattr(data, "as_numpy_iterator"):
        data = _drain(data, length)
    if is_complex:
        data = as_frames("data", data, length).reshape(-1, length)
    if np.isscalar(data) or getattr(data, "shape", None) == ():
        raise OneBitError("data is a single number. Give a recording or an array of frames.")
    return tracks_of(open_in_memory(data, channel, length), labels)


def _is_pair(items: list[Any], length: int) -> bool:
    """Whether these are inputs and targets, as Keras's `fit` takes them, and not two images."""
    shapes = [tuple(getattr(item, "shape", ())) for item in items[:3]]
    if len(shapes) != 2 or min(map(len, shapes)) < 2 or shapes[0][0] != shapes[1][0]:
        return False
    return any(math.prod(shape) != length for shape in shapes)


def _drain(dataset: Any, length: int) -> np.ndarray:
    """The frames of a data set whose elements are frames or batches of frames."""
    batches, samples, is_endless = [], 0, dataset.cardinality() == _ENDLESS
    for element in dataset.as_numpy_iterator():
        if isinstance(element, dict | tuple):
            raise OneBitError(
                "The data set's elements have several parts. Pick the signal with dataset.map."
            )
        batch = real_array("data", element, allow_missing=True)
        if batch.size == length and batch.shape[0] != 1:
            batch = batch[None]
        as_rows("each element of the data set", batch, length)
        if is_endless and samples >= _ENDLESS_SAMPLES:
            warn(f"The data set has no end, so its first {samples // length:,} frames are used.")
            break
        if samples >= _MOST_SAMPLES:
            raise OneBitError(
                f"The data set has more than {_MOST_SAMPLES:,} values, or no end. "
                "Shorten it with dataset.take."
            )
        batches.append(batch)
        samples += batch.size
    if not batches:
        raise OneBitError("The data set is empty.")
    return np.concatenate(batches)


def whole_frames(tracks: Sequence[Track], length: int) -> np.ndarray:
    """Those with no gap, for a check. A recording whose gaps leave none is closed up."""
    parts = []
    for track in tracks:
        frames = track.frames(length)
        whole = frames[np.isfinite(frames).all(axis=1)]
        if not (len(whole) or track.is_stack):
            present = track.values[np.isfinite(track.values)]
            whole = present[: len(present) // length * length].reshape(-1, length)
        parts.append(whole)
    frames = np.concatenate(parts)
    if not len(frames) or frames.min() == frames.max():
        raise OneBitError("The data is constant or has no whole frame. Check on other data.")
    return frames
