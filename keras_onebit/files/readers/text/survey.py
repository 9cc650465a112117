"""What one reading of a whole table keeps, in memory that does not grow with its length."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from keras_onebit.files.readers.series import Series, landmarks
from keras_onebit.files.readers.text.columns import Body
from keras_onebit.files.readers.text.stamps import DAY

_KEPT_VALUES = 2**18
_KEPT_ROWS = 256


@dataclass(frozen=True)
class Samples:
    """A table's `count` rows: in `kept`, a column in each row, or else still in the file."""

    body: Body
    count: int
    kept: np.ndarray | None

    def pieces(self, wanted: list[int], _: int = 0) -> Iterator[np.ndarray]:
        """Yield the rows of the columns with these indices."""
        self.body.check(wanted)
        if self.kept is None:
            return (values.T for values in self.body.pieces(wanted, self.count))
        return iter([self.kept[wanted].T])


def surveyed(body: Body, rising: Collection[int]) -> tuple[Samples, list[Series]]:
    """Count the rows, and return each column's first values.

    Later landmarks are added for the first column, the `rising` ones, and those that start empty.
    """
    kept: list[np.ndarray] = []
    marks: list[list[np.ndarray]] = [[] for _ in body.columns]
    seen = np.zeros(len(marks), bool)
    latest = [np.empty(0)] * len(marks)
    count = size = 0
    for values in body.first_reading():
        is_kept = count == size and (size < _KEPT_ROWS or size * len(marks) < _KEPT_VALUES)
        for index, (column, lane) in enumerate(zip(body.columns, values, strict=True)):
            if column.is_clock:
                latest[index] = _past_midnight(lane, latest[index])
            if not is_kept and (column.position in rising or not (index and seen[index])):
                places = landmarks(lane)
                marks[index].append(np.stack([count + places, lane[places]]))
            seen[index] = seen[index] or np.isfinite(lane).any()
        count += values.shape[1]
        if is_kept:
            kept.append(values)
            size = count
    start, places = np.concatenate(kept, axis=1), np.arange(size)
    series = []
    for lane, later in zip(start, marks, strict=True):
        points = np.concatenate([np.empty((2, 0)), *later], axis=1)
        series.append(Series("", "", np.append(lane, points[1]), np.append(places, points[0])))
    return Samples(body, count, start if size == count else None), series


def _past_midnight(seconds: np.ndarray, latest: np.ndarray) -> np.ndarray:
    """Make times of day go on from `latest`, in place, and return the new latest time."""
    known = np.isfinite(seconds)
    times = np.append(latest, seconds[known])
    times[1:] -= DAY * np.cumsum(np.rint(np.diff(times) / DAY))
    seconds[known] = times[latest.size :].round(9)
    return times[-1:]
