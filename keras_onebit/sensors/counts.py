"""The int16 counts in which an integer sensor sees its signal."""

import math
from dataclasses import dataclass

import numpy as np

from keras_onebit.arrays import check_float32, real_array
from keras_onebit.errors import OneBitError

LOWEST, HIGHEST = -32768, 32767
# A coarse DAC spans the whole range, so one spike in the training data must not stretch it.
_COVERED = 0.9999


@dataclass(frozen=True)
class Counts:
    """`value = count * unit + zero`."""

    unit: float
    zero: float

    def __post_init__(self) -> None:
        if not (0 < self.unit < math.inf and math.isfinite(self.zero)):
            raise OneBitError(
                "Counts need a positive unit and a finite zero; got "
                f"{self.unit!r} and {self.zero!r}. Train the model again."
            )

    def from_values(self, values: np.ndarray) -> np.ndarray:
        """The nearest counts, as int16. Ties go to the even one, and the ends saturate."""
        with np.errstate(over="ignore"):
            counts = (np.asarray(values, np.float64) - self.zero) / self.unit
        if np.isnan(counts).any():
            raise OneBitError("The signal holds NaN. Remove or replace such values.")
        return np.rint(counts.clip(LOWEST, HIGHEST)).astype(np.int16)

    def full_scale(self) -> tuple[float, float]:
        return LOWEST * self.unit + self.zero, HIGHEST * self.unit + self.zero

    def to_values(self, counts: np.ndarray) -> np.ndarray:
        """Float64 in the user's units."""
        return np.asarray(counts, np.float64) * self.unit + self.zero


def fit_counts(frames: np.ndarray, headroom: float = 1.5) -> Counts:
    """Counts centred on `frames`, with at least `headroom` times their range.

    The unit is a power of two, and the zero an even multiple of it. So float32 rounds to the same
    counts as float64 does, ties included.
    """
    values = real_array("frames", frames)
    median = float(np.median(values))
    distances = np.abs(values - median)
    reach = float(np.quantile(distances, _COVERED) or distances.max() or abs(median) or 1.0)
    check_float32("The signal's size", max(reach, abs(median)))
    check_float32("The signal's spread", reach)
    unit = 2.0 ** math.ceil(math.log2(headroom * reach / HIGHEST))
    return Counts(unit, round(median / unit / 2) * 2 * unit)
