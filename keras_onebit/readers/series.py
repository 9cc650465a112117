"""How a column's values move: whether they could be those of a real clock or counter."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

CONVINCING_ROWS = 16
FEW_BREAKS = 4
_UNIX_UNITS = {"s": 1e9, "ms": 1e12, "µs": 1e15, "ns": 1e18}  # what each counted in 2001


@dataclass(frozen=True)
class Series:
    """A column or variable that may be an axis. `name` and `unit` are "" where unknown.

    `places` gives the rows of the `values`, where some are left out. `is_guess` marks an axis that
    only its values give away. `blocks` yields all values, and `is_dated` says that they were dates.
    """

    name: str
    unit: str
    values: np.ndarray
    places: np.ndarray | None = None
    is_guess: bool = False
    is_dated: bool = False
    blocks: Callable[[], Iterable[np.ndarray]] | None = None

    @cached_property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the values that are known."""
        known = np.flatnonzero(np.isfinite(self.values))
        return known if self.places is None else self.places[known], self.values[known]

    @cached_property
    def steps(self) -> np.ndarray:
        """The change for each row, from one known value to the next."""
        places, values = self.points
        return np.diff(values) / np.diff(places)

    @cached_property
    def run(self) -> "Series":
        """The longest stretch in which a clock neither steps back nor pauses, without repeats."""
        return _longest_run(self)

    @property
    def step(self) -> float | None:
        """From one row to the next in that stretch, if the clock ticks often enough to tell."""
        places, values = self.run.points
        step = float((values[-1] - values[0]) / (places[-1] - places[0]))
        has_one_tick = np.count_nonzero(self.steps) == 1 < self.steps.size
        return None if step <= 0 or has_one_tick else step

    def part(self, chosen: slice | np.ndarray) -> "Series":
        places, values = self.points
        return replace(self, values=values[chosen], places=places[chosen])

    def changes(self) -> "Series":
        """Only the first row of each packet that shares a stamp. The first packet may be cut."""
        return self.part(np.flatnonzero(self.steps) + 1) if 0 in self.steps else self


def landmarks(values: np.ndarray) -> np.ndarray:
    """The few places that show a column's span, its extreme steps, and its first step back."""
    series = Series("", "", values)
    places, steps = series.points[0], series.steps
    if not steps.size:
        return places
    last, moves = steps.size - 1, steps != 0
    ends = [0, last, moves.argmax(), last - moves[::-1].argmax()]
    picks = np.array([*ends, steps.argmin(), steps.argmax(), (steps < 0).argmax()])
    return places[sorted({*picks, *(picks + 1)})]


def advances(series: Series) -> bool:
    """Whether the values could be those of a real clock or counter."""
    steps = series.steps
    least = 0 if unix_unit(series) else 0.02
    rises = steps.size and steps.min() >= 0 and np.mean(steps > 0) > least
    return bool(rises) or seldom_falls(series) or counts(series) or ticks(series)


def gains(series: Series) -> bool:
    """Whether the values end far above their start, like stamps that arrive out of order."""
    moves = np.diff(series.points[1])
    return moves.size >= CONVINCING_ROWS and bool(moves.sum() > np.abs(moves).sum() / 2)


def seldom_falls(series: Series) -> bool:
    back = series.changes().steps < 0
    most = min(back.size // CONVINCING_ROWS, max(FEW_BREAKS, back.size // 50))
    return bool(back.size >= 8 and back.sum() <= most and _are_apart(back))


def ticks(series: Series) -> bool:
    """Whether the values rise at a steady pace, apart from repeats and single steps back."""
    steps = series.changes().steps
    back = steps < 0
    if steps.size < (8 if back.any() else 4):
        return False
    if back.sum() > max(1, 0.15 * steps.size) or not _are_apart(back):
        return False
    usual = np.median(steps)
    return bool(np.mean((usual / 2 < steps) & (steps < 2 * usual)) >= 0.75)


def climbs_in_packets(series: Series) -> bool:
    """Whether the values stand still between a few like rises, or one that starts far from 0."""
    rises = series.steps[series.steps != 0]
    if not 0 < 2 * rises.size < series.steps.size or rises.min() < 0:
        return False
    is_steady = rises.size == 1 or is_even(series.changes()) and rises.max() < 2 * rises.min()
    return bool(is_steady and (rises.size > 1 or series.points[1][0] >= 1000))


def _are_apart(back: np.ndarray) -> bool:
    """A clock jumps back in one step, where a signal goes on falling."""
    return not np.any(back[1:] & back[:-1])


def is_even(series: Series) -> bool:
    steps = series.steps
    return bool(steps.size and np.all(np.abs(steps - steps.mean()) < 0.5 * steps.mean()))


def counts(series: Series) -> bool:
    """Whether the values count up by one, perhaps wrapping round."""
    steps = series.steps
    if not steps.size:
        return False
    wraps = (steps == -np.ptp(series.points[1])) & (steps <= -3)
    return bool(np.mean(steps == 1) > 0.7 and np.mean((steps == 1) | wraps) >= 0.85)


def unix_unit(series: Series) -> str | None:
    values = series.points[1]
    low, high = (values.min(), values.max()) if values.size else (0, 0)
    return next((unit for unit, at in _UNIX_UNITS.items() if at < low and high < 4 * at), None)


def _longest_run(axis: Series) -> Series:
    axis = axis.changes() if np.any(axis.changes().steps > 0) else axis
    steps, values = axis.steps, axis.points[1]
    breaks = steps < 0
    if breaks.sum() > FEW_BREAKS and gains(axis):
        return axis
    usual = np.median(steps[steps > 0])
    pauses = steps > 5 * usual
    # Many long steps belong to the pace, as they do where rows arrive in bursts.
    breaks |= pauses & (pauses.sum() <= max(FEW_BREAKS, steps.size / 50))
    skips = steps > 1.6 * usual
    # Skips are breaks if no jitter makes up for them.
    if np.mean(skips) < 0.1 and np.all(steps[~breaks] > 0.6 * usual):
        breaks |= skips
    edges = pairwise([0, *(np.flatnonzero(breaks) + 1), values.size])
    start, stop = max(edges, key=lambda edge: edge[1] - edge[0])
    # The stamp on either side of a break may be the faulty one.
    margin = int(breaks.any() and stop - start > 4)
    run = axis.part(slice(start + margin, stop - margin))
    return run if run.steps.any() else axis
