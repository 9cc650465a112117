"""Files whose channels take turns, so that reading one channel means parsing them all."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.readers.spool import Spool

_FEW_CHANNELS = 8  # So many passes over a file cost less than a temporary copy of it.

#: Goes through a file once, and yields the pieces of the wanted channels, each with its index.
Parse = Callable[[Sequence[int]], Iterable[tuple[int, np.ndarray]]]


def frames_at_a_time(width: int) -> int:
    """For frames of `width` samples. A channel's piece must be long enough to be worth a call."""
    return max(2**12, 2**18 // width)


class Interleaved:
    """The first channel that is asked for is read directly. Many more share one further pass."""

    def __init__(self, parse: Parse, channels: int) -> None:
        self.parse, self.channels = parse, channels
        self._first: int | None = None

    def pieces(self, index: int, _: int) -> Iterator[np.ndarray]:
        if self._first is None:
            self._first = index
        if index != self._first and self.channels > _FEW_CHANNELS and (copy := _spooled(self)):
            return (copy[0].read(*place) for place in copy[1][index])
        return (values for _, values in self.parse([index]))


@lru_cache(maxsize=1)  # Files are read in turn, and a folder must not fill the disk with copies.
def _spooled(file: Interleaved) -> tuple[Spool, dict[int, list[tuple[int, int]]]] | None:
    spool, places = Spool(), defaultdict(list)
    try:
        for index, values in file.parse(range(file.channels)):
            places[index].append((spool.append(values), values.size))
    except OneBitError:  # The fault may be that of a channel which nobody will ask for.
        return None
    return spool, places
