"""One channel of one file: what every reader returns."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.readers.pixels import FLOATS
from keras_onebit.readers.timeline import Timeline

_READ_BLOCK = 2**20


class NoTableError(OneBitError):
    """A text or a sheet holds no column of samples."""


@dataclass(frozen=True, kw_only=True)
class Recording:
    """A signal that is read when it is needed. Missing samples are NaN.

    Attributes:
        source: The file or the example that it came from.
        shape: `(samples,)`, or `(count, *frame_shape)` for a stack of frames or images.
        channel: Its name.
        aliases: Other names by which it can be chosen.
        channels: The names of all channels in the same source.
        sample_rate: In hertz, or None if the source does not say.
        is_rate_guessed: Whether the rate rests on a guess at the unit of a time column.
        timeline: The times of the samples, if the source gives them.
        unit: The physical unit, or "" if the source does not say.
        stored_shape: The shape in the file, where that differs from `shape` by axes of length one.
        is_row: Whether it is a row of an array (channels, samples).
        depth: The bits of its values, as `pixels` counts them.
        pieces: Yields the values in C order, in arrays of any shape and real type. Its argument
            is the number of samples that the caller would like in each.
    """

    source: str
    shape: tuple[int, ...]
    channel: str
    aliases: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    sample_rate: float | None = None
    is_rate_guessed: bool = False
    timeline: Timeline | None = None
    unit: str = ""
    stored_shape: tuple[int, ...] | None = None
    is_row: bool = False
    depth: int = FLOATS
    pieces: Callable[[int], Iterable[np.ndarray]] = field(repr=False, compare=False)

    def blocks(self, samples: int) -> Iterator[np.ndarray]:
        """Yield the values as flat float64 arrays of `samples` each. The last may be shorter."""
        return regrouped(self.pieces(samples), samples)

    def read(self) -> np.ndarray:
        """Return all values as one float64 array of `shape`."""
        return np.concatenate(list(self.blocks(_READ_BLOCK))).reshape(self.shape)

    @property
    def size(self) -> int:
        """The number of samples, over all frames."""
        return math.prod(self.shape)


def unreadable(source: str, channel: str, cause: str) -> Recording:
    """A channel that is refused when it is read, so that it is neither lost nor in others' way."""

    def refuse(_: int) -> NoReturn:
        raise OneBitError(f"{cause} Or choose the other channels, with --channel.")

    return Recording(source=source, shape=(1,), channel=channel, pieces=refuse)


def regrouped(pieces: Iterable[np.ndarray], samples: int) -> Iterator[np.ndarray]:
    """Cut and join `pieces` into new, flat float64 arrays of `samples` values, and a remainder."""
    held: list[np.ndarray] = []
    room = samples
    for piece in pieces:
        rest = np.asarray(piece).reshape(-1)
        while rest.size:
            held.append(rest[:room])
            rest, room = rest[room:], room - held[-1].size
            if room == 0:
                yield np.concatenate(held, dtype=np.float64)
                held, room = [], samples
    if held:
        yield np.concatenate(held, dtype=np.float64)
