"""The samples that a bit file keeps beside its bits: gaps, and values far from all others."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Stretches:
    """The samples from each of `starts` to before its stop all have one value. NaN is a gap.

    Places are flat indices of one channel, in rising order.
    """

    starts: np.ndarray
    stops: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, samples: np.ndarray, is_kept: np.ndarray, first: int = 0) -> "Stretches":
        """Those that `is_kept` marks among `samples`, of which the first has the place `first`."""
        places = np.flatnonzero(is_kept)
        values = samples.reshape(-1)[places].astype(np.float64)
        return cls.joined([cls(first + places, first + places + 1, values)])

    @classmethod
    def joined(cls, parts: Iterable["Stretches"]) -> "Stretches":
        """One after another. Neighbours of the same value become one."""
        columns = zip(*((part.starts, part.stops, part.values) for part in parts), strict=True)
        starts, stops, values = map(np.concatenate, columns)
        if not starts.size:
            return NO_STRETCHES
        is_same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
        is_apart = ~is_same | (starts[1:] != stops[:-1])
        is_first, is_last = np.append(True, is_apart), np.append(is_apart, True)
        return cls(starts[is_first], stops[is_last], values[is_first])

    def __len__(self) -> int:
        return len(self.starts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stretches) and self.as_json() == other.as_json()

    def __hash__(self) -> int:
        return len(self)

    @property
    def missing(self) -> int:
        """The number of samples in gaps."""
        return int(np.sum(self.stops - self.starts, where=np.isnan(self.values)))

    @property
    def has_values(self) -> bool:
        return not np.isnan(self.values).all()

    def without_gaps(self) -> "Stretches":
        is_number = ~np.isnan(self.values)
        return Stretches(self.starts[is_number], self.stops[is_number], self.values[is_number])

    def covers(self, places: np.ndarray) -> np.ndarray:
        """For each place, whether it lies in a stretch."""
        begun = np.searchsorted(self.starts, places, side="right")
        return begun > np.searchsorted(self.stops, places, side="right")

    def restored(self, block: np.ndarray, first: int) -> np.ndarray:
        """The flat `block`, which begins at the place `first`, with the stretches put in."""
        if not len(self):
            return block
        places = first + np.arange(block.size)
        latest = np.searchsorted(self.starts, places, side="right") - 1
        return np.where(self.covers(places), self.values[latest], block)

    def as_json(self) -> dict[str, list]:
        """Lengths and not places, because those of regular gaps repeat, and so compress."""
        edges = np.column_stack([self.starts, self.stops]).ravel()
        values = [None if np.isnan(value) else value for value in self.values.tolist()]
        return {"lengths": np.diff(edges, prepend=0).tolist(), "values": values}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Stretches":
        """Raises `ValueError` for what `as_json` never gives."""
        values = np.array(stored["values"], np.float64).reshape(-1)
        edges = np.cumsum(np.array(stored["lengths"], np.int64))
        if np.any(np.diff(edges, prepend=0) < 0):
            raise ValueError("the stretches are out of order")
        starts, stops = edges.reshape(len(values), 2).T
        return cls(np.ascontiguousarray(starts), np.ascontiguousarray(stops), values)


NO_STRETCHES = Stretches(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
