"""Where training draws its frames from, and what it holds out."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from keras_onebit.arrays import as_rows
from keras_onebit.errors import OneBitError, warn
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.synthetic import sparse_signals
from keras_onebit.signals.tracks import Track

SPARSE = "sparse"
_HELD_OUT_SHARE = 10  # one part in this many


def is_synthetic(data: Any, channel: str | int | None = None) -> bool:
    """Whether `data` asks for synthetic sparse signals."""
    synthetic = data is None or (isinstance(data, str) and data == SPARSE)
    if synthetic and channel is not None:
        raise OneBitError("channel picks a channel of the data. Give data, or leave it out.")
    return synthetic


class SparseSource:
    """Fresh synthetic signals for every batch."""

    kind = SPARSE
    tracks: Sequence[Track] = ()
    digests: Sequence[str] = ()

    def __init__(self, length: int, sparsity: Sequence[int]) -> None:
        self.length, self.sparsity = length, sparsity

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return sparse_signals(rng, count, self.length, self.sparsity)

    def validation_frames(self, count: int) -> np.ndarray:
        return self.draw(Stream.VALIDATION.rng(), count)


class TrackSource:
    """Random crops of recordings and random frames of stacks, apart from a held-out tenth.

    From ten tracks on, every tenth is held out whole. With fewer, the end of each is.
    No frame with a missing sample is drawn.
    """

    kind = "data"

    def __init__(self, tracks: Sequence[Track], length: int) -> None:
        self.length = length
        self.tracks = tracks
        _check_alike(tracks, length)
        self.trained, self.held_out = _split(tracks, length)
        self.frame_shape = tracks[0].values.shape[1:] or (length,)
        self.is_stack = all(track.is_stack for track in tracks)
        # A NaN between tracks keeps a crop from spanning two of them.
        gap = np.full(length, np.nan)
        pieces = [part for track in self.trained for part in (track.values.ravel(), gap)]
        self._samples = np.concatenate(pieces)
        self._stride = length if self.is_stack else 1
        self._firsts, counts = self._whole_runs()
        self._ends = np.cumsum(counts)
        if counts.sum() < 2 or not len(self.validation_frames(1)):
            total = sum(int(np.isfinite(track.values).sum()) for track in tracks)
            raise OneBitError(
                f"The data ({total:,} samples) has too few whole frames of {length} samples to "
                "train on and to hold some out. Give more data, or use a shorter length."
            )

    def _whole_runs(self) -> tuple[np.ndarray, np.ndarray]:
        """For each stretch with nothing missing: where its first frame starts, and how many fit."""
        stride = self._stride
        whole = np.isfinite(self._samples).reshape(-1, stride).all(axis=1)
        edges = np.flatnonzero(np.diff(whole, prepend=False, append=False)).reshape(-1, 2)
        counts = edges[:, 1] - edges[:, 0] - (self.length // stride - 1)
        return edges[counts > 0, 0] * stride, counts[counts > 0]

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

    def validation_frames(self, count: int) -> np.ndarray:
        """Up to `count` held-out frames, evenly spread."""
        return self._held_out_frames[:: max(1, -(-len(self._held_out_frames) // count))]

    @cached_property
    def _held_out_frames(self) -> np.ndarray:
        frames = np.concatenate(
            [np.empty((0, self.length))] + [t.frames(self.length) for t in self.held_out]
        )
        return frames[np.isfinite(frames).all(axis=1)]

    @property
    def digests(self) -> list[str]:
        """Of the tracks that are drawn from."""
        return [track.digest for track in self.tracks if track not in self.held_out]


Source = SparseSource | TrackSource


def _split(tracks: Sequence[Track], length: int) -> tuple[list[Track], list[Track]]:
    if len(tracks) >= _HELD_OUT_SHARE:
        held_out = list(tracks[_HELD_OUT_SHARE - 1 :: _HELD_OUT_SHARE])
        names = set(map(id, held_out))
        return [track for track in tracks if id(track) not in names], held_out
    trained, held_out = [], []
    for track in tracks:
        size, frame = len(track.values), 1 if track.is_stack else length
        tail = max(size // frame // _HELD_OUT_SHARE, 1) * frame if size >= 2 * frame else 0
        trained.append(replace(track, values=track.values[: size - tail]))
        if tail:
            held_out.append(replace(track, values=track.values[size - tail :]))
    return trained, held_out


def _check_alike(tracks: Sequence[Track], length: int) -> None:
    for track in tracks:
        if track.is_stack:
            as_rows(track.name, track.values, length)
    if len({track.is_stack for track in tracks}) > 1:
        raise OneBitError("The data mixes recordings with stacks of frames. Train on one kind.")
    if len(units := {track.unit for track in tracks} - {""}) > 1:
        warn(
            f"The recordings have different units ({', '.join(sorted(units))}); none is converted."
        )
    rates = sorted({track.sample_rate for track in tracks if track.sample_rate})
    if rates and rates[-1] > rates[0] * 1.001:
        warn(f"The sample rates differ ({rates[0]:g} to {rates[-1]:g} Hz); nothing is resampled.")
    if missing := sum(int(np.isnan(track.values).sum()) for track in tracks):
        warn(f"{missing:,} missing samples are left out of training.")
