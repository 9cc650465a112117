"""Values such as -9999 or 9.9E37, with which loggers mark a sample that they do not have."""

import math

import numpy as np

from keras_onebit.errors import OneBitError

_KEPT = 32  # different values at each end
_FEWEST_LEVELS = 16  # With fewer, the signal may be a code of events, whose values are arbitrary.
#: A marker lies this many times the span of the real samples beyond them. Less will do for a value
#: that is a usual marker, and one as large as the last constant is never a measurement.
_FAR, _FAR_IF_USUAL, _HUGE = 1000.0, 2.0, 1e30
_USUAL = {10.0**digits - less for digits in range(3, 10) for less in (1, 0.1, 0.01)}
_USUAL |= {2.0**bits - less for bits in (15, 16, 23, 24, 31, 32, 63, 64) for less in (0, 1)}
_USUAL |= {6999.0, 7999.0, 8888.0, 999.25}


class Extremes:
    """The lowest and the highest different values of a signal that comes in blocks."""

    def __init__(self) -> None:
        self._values = np.empty(0)

    def add(self, block: np.ndarray) -> None:
        values = block[np.isfinite(block)]
        if len(self._values) == 2 * _KEPT:
            values = values[(values < self._values[_KEPT - 1]) | (values > self._values[_KEPT])]
        found = np.union1d(self._values, values)
        self._values = np.delete(found, slice(_KEPT, -_KEPT))

    def has_markers(self) -> bool:
        return bool(self._values.size) and self.real_range() != (self._values[0], self._values[-1])

    def real_range(self) -> tuple[float, float]:
        """The lowest and the highest value that is no marker. Any beyond them is one."""
        values = self._values.tolist()
        if not values:
            return 0.0, 0.0
        if len(values) <= _FEWEST_LEVELS:
            return _range_of_levels(values)
        # Grow from the middle outwards, until the next value on both sides is too far away.
        low = len(values) // 2 - _FEWEST_LEVELS // 4
        high = low + _FEWEST_LEVELS // 2 - 1
        while True:
            span = values[high] - values[low]
            if low > 0 and not _is_far(values[low - 1], values[low], span):
                low -= 1
            elif high + 1 < len(values) and not _is_far(values[high + 1], values[high], span):
                high += 1
            else:
                return values[low], values[high]


def _is_usual(value: float) -> bool:
    return abs(value) in _USUAL or abs(value) >= _HUGE


def _is_far(value: float, nearest: float, span: float) -> bool:
    return abs(value - nearest) > span * (_FAR_IF_USUAL if _is_usual(value) else _FAR)


def _range_of_levels(values: list[float]) -> tuple[float, float]:
    """Among a few levels, only a usual marker that is far larger than the others counts."""
    sizes = [abs(value) for value in values if not _is_usual(value)]
    limit = (10 * max(sizes) or _HUGE) if sizes else math.inf
    real = [value for value in values if abs(value) < limit]
    return real[0], real[-1]


def refuse_markers(name: str, values: np.ndarray) -> None:
    """Raise an error that gives the first marker's place, if there is one."""
    extremes = Extremes()
    extremes.add(values)
    low, high = extremes.real_range()
    is_marker = (values < low) | (values > high)
    if is_marker.any():
        place = tuple(map(int, np.unravel_index(is_marker.argmax(), values.shape)))
        raise marker_error(name, f"index {place if place[1:] else place[0]}", values[place])


def marker_error(name: str, place: str, value: float) -> OneBitError:
    shown = repr(float(value)).removesuffix(".0")
    return OneBitError(
        f"{name} has {shown} at {place}, far from all its other values.\n"
        f"If that marks a missing sample, say --missing {shown}. Otherwise correct it."
    )
