"""The one reading of a whole table, in memory that does not grow with its length."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from keras_onebit.readers.series import Series, landmarks
from keras_onebit.readers.spool import Spool, shared_spool
from keras_onebit.readers.text.columns import Body
from keras_onebit.readers.text.stamps import in_seconds

_KEPT_VALUES, _KEPT_ROWS = 2**18, 256
_BLOCK_VALUES, _BLOCK_ROWS = 2**22, 2**12


@dataclass(frozen=True)
class Samples:
    """A table's rows. Each of the `blocks` is a place in the spool, and a number of rows.

    A block holds one column after another, so that one can be read without the others.
    """

    body: Body
    spool: Spool
    blocks: list[tuple[int, int]]

    @property
    def count(self) -> int:
        return sum(rows for _, rows in self.blocks)

    def column(self, index: int, _: int = 0) -> Iterator[np.ndarray]:
        self.body.check([index])
        return (self.spool.read(place + index * rows, rows) for place, rows in self.blocks)

    def rows(self, wanted: list[int], _: int = 0) -> Iterator[np.ndarray]:
        return map(np.column_stack, zip(*map(self.column, wanted), strict=True))


def surveyed(body: Body, rising: Collection[int]) -> tuple[Samples, list[Series]]:
    """Read the rows, and return each column's first values.

    Later landmarks are added for the first column, the `rising` ones, and those that start empty.
    """
    samples, width = Samples(body, shared_spool(), []), len(body.columns)
    points: list[list[np.ndarray]] = [[np.empty((2, 0))] for _ in range(width)]
    seen, count = np.zeros(width, bool), 0
    for values in in_seconds(_gathered(body.read()), [column.clock for column in body.columns]):
        is_kept = count < _KEPT_ROWS or count * width < _KEPT_VALUES
        for index, (column, lane) in enumerate(zip(body.columns, values, strict=True)):
            if is_kept or column.position in rising or not (index and seen[index]):
                places = np.arange(lane.size) if is_kept else landmarks(lane)
                points[index].append(np.stack([count + places, lane[places]]))
        seen |= np.isfinite(values).any(axis=1)
        samples.blocks.append((samples.spool.append(values), values.shape[1]))
        count += values.shape[1]
    joined = (np.concatenate(each, axis=1) for each in points)
    return samples, [
        Series("", "", values, places, blocks=partial(samples.column, index))
        for index, (places, values) in enumerate(joined)
    ]


def _gathered(pieces: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Join the few rows that a wide table gives at a time."""
    held: list[np.ndarray] = []
    rows = 0
    for piece in pieces:
        held.append(piece)
        rows += piece.shape[1]
        if rows >= _BLOCK_ROWS or rows * len(piece) >= _BLOCK_VALUES:
            yield np.concatenate(held, axis=1)
            held, rows = [], 0
    if rows:
        yield np.concatenate(held, axis=1)
