"""Users' signals, from whatever form they come in, held in memory in their own units."""

import hashlib
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from keras_onebit.arrays import as_rows, real_array
from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.in_memory import open_in_memory
from keras_onebit.files.readers import Recording, open_recordings

_MAX_DATASET_SAMPLES = 2**25


@dataclass(frozen=True, eq=False)
class Track:
    """A recording (samples,) or a stack of frames (count, ...). NaN marks a missing sample."""

    name: str
    values: np.ndarray
    sample_rate: float | None = None
    unit: str = ""
    channel: str = ""

    @property
    def is_stack(self) -> bool:
        return self.values.ndim > 1

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(np.ascontiguousarray(self.values).data).hexdigest()[:12]

    def frames(self, length: int) -> np.ndarray:
        """(count, length), cut as `onebit encode` cuts it: the last sample fills the tail."""
        if self.is_stack:
            return as_rows(self.name, self.values, length)
        return np.pad(self.values, (0, -len(self.values) % length), "edge").reshape(-1, length)


def tracks_of(recordings: Sequence[Recording]) -> list[Track]:
    counts = Counter(recording.source for recording in recordings)
    return [
        Track(
            f"{recording.source} ({recording.channel})"
            if counts[recording.source] > 1
            else recording.source,
            real_array(recording.source, recording.read(), allow_missing=True),
            recording.sample_rate,
            recording.unit,
            recording.channel,
        )
        for recording in recordings
    ]


def as_tracks(data: Any, length: int, channel: str | int | None, split: str) -> list[Track]:
    """Tracks from file names, an array, a data frame, a `tf.data.Dataset` or a list of tracks."""
    items = list(data) if isinstance(data, list | tuple) else [data]
    if items and all(isinstance(item, Track) for item in items):
        return items
    if items and all(isinstance(item, str | os.PathLike) for item in items):
        return tracks_of(open_recordings(items, channel, length=length, split=split))
    if hasattr(data, "as_numpy_iterator"):
        data = _drain(data, length)
    if np.isscalar(data) or getattr(data, "shape", None) == ():
        raise OneBitError("data is a single number. Give a recording or an array of frames.")
    return tracks_of(open_in_memory(data, channel, length))


def _drain(dataset: Any, length: int) -> np.ndarray:
    """The frames of a data set whose elements are frames or batches of frames."""
    batches, samples = [], 0
    for element in dataset.as_numpy_iterator():
        if isinstance(element, dict | tuple):
            raise OneBitError(
                "The data set's elements have several parts. Pick the signal with dataset.map."
            )
        batch = real_array("data", element, allow_missing=True)
        if batch.size == length and batch.shape[0] != 1:
            batch = batch[None]
        as_rows("each element of the data set", batch, length)
        if samples >= _MAX_DATASET_SAMPLES:
            warn(f"Only the data set's first {samples // length:,} frames are used.")
            break
        batches.append(batch)
        samples += batch.size
    if not batches:
        raise OneBitError("The data set is empty.")
    return np.concatenate(batches)
