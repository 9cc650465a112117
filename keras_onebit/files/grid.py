"""Samples on an even grid as whole counts, and back, bit for bit. See docs/bit-file.md."""

import math
import re
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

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
            values = rounded(values, self.printed, self.single)
        if self.corrected:
            corrected = np.cumsum(self.corrected)
            at = np.searchsorted(corrected, counts).clip(max=len(corrected) - 1)
            corrections = np.where(corrected[at] == counts, np.array(self.corrections)[at], 0)
            values = (values.view(np.int64) + corrections).view(float)
        return np.nan_to_num(values)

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


def rounded(values: np.ndarray, printed: str, single: bool) -> np.ndarray:
    """Python prints and reads floats with correct rounding, so every platform agrees on these."""
    if printed:
        distinct, places = np.unique(values, return_inverse=True)
        read = np.array([float(format(value, printed)) for value in distinct.tolist()])
        values = read[places].reshape(values.shape)
    return (values.astype(np.float32).astype(float) if single else values) + 0.0
