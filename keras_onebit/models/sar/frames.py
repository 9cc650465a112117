"""A frame's bytes: an opening, comparisons, alarms, a set bit, and zeros that need not be kept.

The opening's first byte names the guard. Two bytes for the code of the resolution follow, and two
for the number of samples. Here the first three make one number, which is called the opening too.

Stored frames may have no guard. They open with 16 bits, and their first byte is never a guard's:
a flag for bounded errors, two bits for the frame's largest size, and the code.

The graphs write and read an opening with the same functions, on int32 tensors.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

#: The guards, as in `state.h`.
UNGUARDED, USUAL, TIGHT, EXACT = range(4)
#: The usual guard and the others reach so many ticks to each side of the rule's estimate.
USUAL_REACH, TIGHT_REACH = 56, 16
OPENING_BITS, UNGUARDED_OPENING_BITS = 40, 16
#: The flag in the opening of a frame with no guard.
BOUNDED = 1 << 15
#: Any one sample fits a frame of so many bytes.
FEWEST_BYTES = 32
CODES = 1 << 13
CODES_AN_OCTAVE = 64
#: The code of a resolution of 1.
UNIT_CODE = CODES // 2
TICKS = 16
#: Levels lie within this many ticks of zero.
RANGE = 1 << 28
#: The exact guard keeps a sample of k steps if -MOST_STEPS <= k < MOST_STEPS.
#: A step is two resolutions.
MOST_STEPS = RANGE // (2 * TICKS)
_A_GUARD = 1 << 16
# An array, so that its product with uint8 is int32 in every version of NumPy.
_A_BYTE = np.array([256], np.int32)


def largest_bits(length: int) -> int:
    return 32 * length + 528


def opening(code: Any, guard: Any = USUAL) -> Any:
    return guard * _A_GUARD + code


def guard_of(openings: Any) -> Any:
    return openings // _A_GUARD


def is_guarded(openings: Any) -> Any:
    return guard_of(openings) != UNGUARDED


def has_bound(openings: np.ndarray) -> np.ndarray:
    """Whether no sample is more than a resolution off."""
    return np.where(is_guarded(openings), guard_of(openings) > USUAL, openings >= BOUNDED)


def resolution_of(openings: Any) -> np.ndarray:
    """A code is a floating-point number with six bits after the point."""
    octave, fraction = np.divmod(np.asarray(openings, np.int32) % CODES, CODES_AN_OCTAVE)
    return np.ldexp(1 + fraction / CODES_AN_OCTAVE, octave - UNIT_CODE // CODES_AN_OCTAVE)


def code_for(resolution: float) -> int:
    """That of the coarsest resolution which is not above this one. It may be out of range."""
    mantissa, exponent = math.frexp(resolution)
    return UNIT_CODE + (exponent - 2) * CODES_AN_OCTAVE + int(2 * CODES_AN_OCTAVE * mantissa)


def to_levels(frames: np.ndarray, openings: np.ndarray) -> np.ndarray:
    """Samples as whole ticks, rounded down exactly, so that they compare as the samples would."""
    tick = resolution_of(openings)[:, None] / TICKS
    with np.errstate(over="ignore"):
        levels = np.floor(frames / tick)
    levels -= levels * tick > frames
    return levels.clip(-RANGE, RANGE - 1).astype(np.int32)


def first_bytes(openings: Any, samples: Any) -> list[Any]:
    """The first five columns of guarded frames."""
    fields = guard_of(openings), openings // 256, openings, samples // 256, samples
    return [field % 256 for field in fields]


def openings_of(rows: Any, where: Callable[..., Any] = np.where) -> Any:
    has_guard = (rows[:, 0] >= USUAL) & (rows[:, 0] <= EXACT)
    two_bytes = rows[:, 0] * _A_BYTE + rows[:, 1]
    return where(has_guard, two_bytes * _A_BYTE + rows[:, 2], two_bytes)


def samples_of(rows: Any) -> Any:
    """How many each of some guarded frames says that it holds."""
    return rows[:, 3] * _A_BYTE + rows[:, 4]


def sizes_of(rows: np.ndarray) -> np.ndarray:
    """The bytes of each row up to its last that is not zero."""
    is_used = rows[:, ::-1] != 0
    return np.where(is_used.any(axis=1), rows.shape[1] - is_used.argmax(axis=1), 0)


def ends_of(rows: np.ndarray) -> np.ndarray:
    """The place of each row's last set bit, before which its content ends."""
    sizes = sizes_of(rows)
    last = rows[np.arange(len(rows)), sizes - 1].astype(np.int32)
    return 8 * sizes - np.frexp(last & -last)[1]
