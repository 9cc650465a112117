"""Where training draws its frames from, and what it holds out."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from keras_onebit.arrays import as_rows
from keras_onebit.errors import OneBitError
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.labels import NO_LABELS, Labels
from keras_onebit.signals.components import Components
from keras_onebit.signals.holding_out import split
from keras_onebit.signals.ranges import Range
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.synthetic import TEST_SIGNALS, sparse_signals
from keras_onebit.signals.tracks import Track

SPARSE = "sparse"


def is_synthetic(data: Any, channel: Wanted = None, labels: Labels = NO_LABELS) -> bool:
    """Whether `data` asks for synthetic sparse signals."""
    synthetic = data is None or (isinstance(data, str) and data == SPARSE)
    if synthetic and channel is not None:
        raise OneBitError("channel picks a channel of the data. Give data, or leave it out.")
    if synthetic and labels != NO_LABELS:
        raise OneBitError(
            "A sample rate, a unit and a missing value describe data. Give data, or leave them out."
        )
    return synthetic


class TrainingData:
    """What a model trains on. Each family's model knows how to draw from its own kind.

    Attributes:
        kind: "data", or "sparse" for synthetic sparse signals.
        tracks: the recordings or stacks of frames, if it has any.
        digests: of all that it draws from.
    """

    kind = "data"
    tracks: Sequence[Track] = ()
    digests: Sequence[str] = ()


class DrawnSource(TrainingData, ABC):
    """Fresh synthetic signals for every batch."""

    mean = 0.0

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray: ...

    def validation(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Frames that training does not draw, and the mean of each one's channel, (count, 1)."""
        return self.draw(Stream.VALIDATION.rng(), count), np.full((count, 1), self.mean)


class SparseSource(DrawnSource):
    kind = SPARSE

    def __init__(self, length: int, sparsity: Sequence[int], paired: bool = False) -> None:
        self.length, self.sparsity, self.paired = length, sparsity, paired

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return sparse_signals(rng, count, self.length, self.sparsity, self.paired)


class PriorSource(DrawnSource):
    """Signals from a model's fitted prior, which stand in for the data that it was fitted to."""

    def __init__(self, components: Components, units: Range) -> None:
        self.components, self.units, self.mean = components, units, units.mean.mean()

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.units.mean + self.units.scale * self.components.sample(rng, count)

    def unseen(self, seed: int = 0) -> Track:
        return Track("drawn from the prior", self.draw(Stream.TEST.rng(seed), TEST_SIGNALS))


class TrackSource(TrainingData):
    """Random crops of recordings and random frames of stacks, apart from a held-out tenth.

    No frame with a missing sample is drawn. The held-out pieces are whole frames of `held_length`,
    which is `length` unless it is given.
    """

    def __init__(self, tracks: Sequence[Track], length: int, held_length: int = 0) -> None:
        self.length, self._held_length = length, held_length or length
        self.tracks = tracks
        _check_alike(tracks, length)
        self.trained, self.held_out, self.held_places = split(tracks, self._held_length)
        self.digests = [track.digest for track in tracks if track not in self.held_out]
        self.frame_shape = tracks[0].values.shape[1:] or (length,)
        self.is_stack = all(track.is_stack for track in tracks)
        # A NaN between tracks keeps a crop from spanning two of them.
        gap = np.full(length, np.nan)
        pieces = [part for track in self.trained for part in (track.values.ravel(), gap)]
        self._samples = np.concatenate(pieces)
        self._stride = length if self.is_stack else 1
        self._firsts, counts = self._whole_runs()
        self._ends = np.cumsum(counts)
        if counts.sum() < 2 or not len(self.validation(1)[0]):
            total = sum(int(np.isfinite(track.values).sum()) for track in tracks)
            raise OneBitError(
                f"The data ({total:,} samples) has too few whole frames of {length} samples to "
                "train on and to hold some out. Give more data, use a shorter length, or take "
                "pretrained:universal, which needs no training."
            )

    def _whole_runs(self) -> tuple[np.ndarray, np.ndarray]:
        """For each stretch with nothing missing: where its first frame starts, and how many fit."""
        stride = self._stride
        whole = np.isfinite(self._samples).reshape(-1, stride).all(axis=1)
        edges = np.flatnonzero(np.diff(whole, prepend=False, append=False)).reshape(-1, 2)
        counts = edges[:, 1] - edges[:, 0] - (self.length // stride - 1)
        return edges[counts > 0, 0] * stride, counts[counts > 0]

    @property
    def sample_rate(self) -> float | None:
        """That of all the tracks that state one, if they agree."""
        rates = [track.sample_rate for track in self.tracks if track.sample_rate]
        return rates[0] if rates and max(rates) <= min(rates) * 1.001 else None

    @property
    def unit(self) -> str:
        return next((track.unit for track in self.tracks if track.unit), "")

    @property
    def size(self) -> int:
        """The number of different frames that can be drawn."""
        return int(self._ends[-1])

    def take(self, picks: np.ndarray) -> np.ndarray:
        run = np.searchsorted(self._ends, picks, side="right")
        within = picks - np.where(run > 0, self._ends[run - 1], 0)
        firsts = self._firsts[run] + within * self._stride
        return self._samples[firsts[:, None] + np.arange(self.length)]

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.take(rng.integers(self.size, size=count))

    def validation(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Up to `count` held-out frames, and the mean of what is held out of each one's channel."""
        frames, means = self._validation
        step = max(1, -(-len(frames) // count))
        return frames[::step], means[::step]

    @cached_property
    def _validation(self) -> tuple[np.ndarray, np.ndarray]:
        length = self._held_length
        all_frames, means = [np.empty((0, length))], [np.empty((0, 1))]
        for track in self.held_out:
            frames = track.frames(length)[track.scored_in_frames(length).any(axis=1)]
            if len(frames := frames[np.isfinite(frames).all(axis=1)]):
                all_frames.append(frames)
                means.append(np.full((len(frames), 1), frames.mean()))
        return np.concatenate(all_frames), np.concatenate(means)


Source = SparseSource | PriorSource | TrackSource


def _check_alike(tracks: Sequence[Track], length: int) -> None:
    for track in tracks:
        if track.is_stack:
            as_rows(track.name, track.values, length)
    if len({track.is_stack for track in tracks}) > 1:
        raise OneBitError(
            "The data mixes recordings with stacks of frames. Give one kind, or choose its arrays "
            "with --channel."
        )
