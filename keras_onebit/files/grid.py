"""Samples on an even grid as whole counts, and back, bit for bit. See docs/bit-file.md."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.files import grid_search
from keras_onebit.files.grid_search import MOST_STEPS, Fit

LOWEST, HIGHEST = -(2**23), 2**23 - 1
_LARGEST_FLOAT = float(np.finfo(float).max)


@dataclass(frozen=True)
class Grid:
    """The value of a count is `(count + shift) * scale / divisor * factor + offset`, in float64.

    A `bend` first adds that share of its square to the count, as a strain gauge's bridge does. The
    value is rounded as by the format `printed`, such as ".4f", and then to float32 if `single`.
    A few values may still differ from the samples. `corrected` holds their counts, each less the
    one before it, and `corrections` what to add to their 64 bits, read as an integer.
    """

    shift: float = 0.0
    scale: float = 1.0
    divisor: float = 1.0
    factor: float = 1.0
    offset: float = 0.0
    bend: float = 0.0
    printed: str = ""
    single: bool = False
    corrected: tuple[int, ...] = ()
    corrections: tuple[int, ...] = ()

    @property
    def step(self) -> float:
        return self.scale / self.divisor * self.factor

    def counts(self, values: np.ndarray) -> np.ndarray:
        """The nearest count to each value."""
        with np.errstate(over="ignore"):
            counts = (np.asarray(values, float) - self.offset) / self.step - self.shift
            if self.bend:
                counts = counts.clip(2 * LOWEST, 2 * HIGHEST)
                counts = 2 * counts / (1 + np.sqrt((1 + 4 * self.bend * counts).clip(0)))
        return np.clip(np.rint(counts), LOWEST, HIGHEST)

    def values(self, counts: np.ndarray) -> np.ndarray:
        counts = np.asarray(counts, float)
        with np.errstate(over="ignore"):
            bent = counts + self.bend * counts * counts
            values = (bent + self.shift) * self.scale / self.divisor * self.factor + self.offset
            values = grid_search.rounded(values, self.printed, self.single)
        if self.corrected:
            corrected = np.cumsum(self.corrected)
            at = np.searchsorted(corrected, counts).clip(max=len(corrected) - 1)
            corrections = np.where(corrected[at] == counts, np.array(self.corrections)[at], 0)
            values = (values.view(np.int64) + corrections).view(float)
        return np.nan_to_num(values)

    def as_json(self) -> dict[str, Any]:
        """The fields that are not at their defaults."""
        return {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in vars(self).items()
            if value != getattr(Grid, key)
        }

    @classmethod
    def from_json(cls, stored: Any) -> "Grid":
        fields = asdict(cls(**stored))
        for key in ("shift", "scale", "divisor", "factor", "offset", "bend"):
            if type(fields[key]) not in (int, float) or not abs(fields[key]) <= _LARGEST_FLOAT:
                raise ValueError(f"a grid's {key} must be a finite number")
            fields[key] = float(fields[key])
        for key, limit in (("corrected", 2**24), ("corrections", 2**63)):
            is_whole = all(type(x) is int and -limit <= x < limit for x in fields[key])
            if not (is_whole and isinstance(fields[key], list | tuple)):
                raise ValueError(f"a grid's {key} must be a list of whole numbers")
            fields[key] = tuple(fields[key])
        grid = cls(**fields)
        if not (grid.divisor > 0 and 0 < grid.step < math.inf):
            raise ValueError("a grid's step must be finite and above 0")
        if not (re.fullmatch(r"(\.1?[0-9][fg])?", grid.printed) and type(grid.single) is bool):
            raise ValueError("a grid's rounding is unknown")
        if len(grid.corrected) != len(grid.corrections) or min(grid.corrected[1:], default=1) < 1:
            raise ValueError("a grid's corrected counts must rise, and have one correction each")
        return grid


def find_grid(name: str, blocks: Callable[[], Iterable[np.ndarray]]) -> Grid:
    """The coarsest grid that gives back every finite sample that `blocks()` yields.

    Raises:
        OneBitError: If the samples of the channel `name` lie on none.
    """
    levels = _levels(blocks())
    if len(levels) < 2:
        return Grid(offset=float(levels[0]) if len(levels) else 0.0)
    if len(levels) <= MOST_STEPS + 1:
        with np.errstate(all="ignore"):  # what overflows fails the last check
            for fit in grid_search.fits(levels):
                if grid := _exact_grid(levels, fit):
                    return grid
    raise OneBitError(
        f"{name} cannot be coded exactly: its samples lie on no even grid, or on one with more "
        "than 2^24 steps from the least to the largest. Round the samples to the converter's "
        "step, or give a max_error above 0."
    )


def binary_step(blocks: Iterable[np.ndarray]) -> float:
    """The largest power of two of which all samples are multiples."""
    least = math.inf
    for block in blocks:
        fractions, exponents = np.frexp(block[block != 0])
        digits = np.ldexp(fractions, 53).astype(np.int64)
        least = np.ldexp((digits & -digits).astype(float), exponents - 53).min(initial=least)
    return float(least) if least < math.inf else 1.0


def _levels(blocks: Iterable[np.ndarray]) -> np.ndarray:
    """The distinct values in rising order. It stops once there are more than a grid can have."""
    levels, waiting, size = np.empty(0), [], 0
    for block in blocks:
        waiting.append(np.unique(np.asarray(block, float)))
        size += len(waiting[-1]) + 1
        # Waiting for as many as there are keeps the sorting from growing with the length squared.
        if size > min(len(levels), 2**22):
            levels, waiting, size = np.unique(np.concatenate([levels, *waiting])), [], 0
            if len(levels) > MOST_STEPS + 1:
                break
    return np.unique(np.concatenate([levels, *waiting])) + 0.0


def _exact_grid(levels: np.ndarray, fit: Fit) -> Grid | None:
    """The formula that misses the fewest levels, with corrections for those."""
    some = levels[grid_search.telling(levels, 1024)]
    best, fewest = None, math.inf
    for formula in grid_search.formulas(levels, fit):
        grid = Grid(*formula, fit.bend, fit.printed, fit.single)
        counts = grid.counts(some)
        if not np.all(np.diff(counts) > 0):
            continue
        misses = int(np.count_nonzero(grid.values(counts) != some))
        if misses < fewest:
            best, fewest = grid, misses
        if not misses:
            break
    if best is None:
        return None

    counts = best.counts(levels)
    corrections = levels.view(np.int64) - best.values(counts).view(np.int64)
    (missed,) = np.nonzero(corrections)
    grid = replace(
        best,
        corrected=tuple(np.diff(counts[missed], prepend=0).astype(int).tolist()),
        corrections=tuple(corrections[missed].tolist()),
    )
    is_exact = np.array_equal(grid.values(counts[missed]), levels[missed])
    return grid if is_exact and np.all(np.diff(counts) > 0) else None
