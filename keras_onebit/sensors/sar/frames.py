"""A frame's bytes: an opening, the comparisons, a set bit, and zeros that need not be kept.

The opening has 16 bits. The first says that every error is bounded by the resolution. The next two
give the frame's largest size, and the last 13 are the code of the resolution.
"""

import math
from typing import Any

import numpy as np

OPENING_BITS = 16
BOUNDED = 1 << 15
#: The largest sizes that an opening can state, in bits a sample. A frame has 66 bytes more.
SIZES = (4, 8, 16, 32)
CODES = 1 << 13
CODES_AN_OCTAVE = 64
#: The code of a resolution of 1.
UNIT_CODE = CODES // 2
TICKS = 16
#: Levels lie within this many ticks of zero.
RANGE = 1 << 28
_SPARE_BITS = 512


def largest_bits(length: int, size: int = SIZES[-1]) -> int:
    return OPENING_BITS + size * length + _SPARE_BITS


def opening(code: Any, is_bounded: bool = False, size: int = SIZES[-1]) -> Any:
    return code + SIZES.index(size) * CODES + (BOUNDED if is_bounded else 0)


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


def openings_of(rows: np.ndarray) -> np.ndarray:
    return rows[:, 0].astype(np.int32) * 256 + rows[:, 1]


def sizes_of(rows: np.ndarray) -> np.ndarray:
    """The bytes of each row up to its last that is not zero."""
    is_used = rows[:, ::-1] != 0
    return np.where(is_used.any(axis=1), rows.shape[1] - is_used.argmax(axis=1), 0)


def ends_of(rows: np.ndarray) -> np.ndarray:
    """The place of each row's last set bit, before which its comparisons end."""
    sizes = sizes_of(rows)
    last = rows[np.arange(len(rows)), sizes - 1].astype(np.int32)
    return 8 * sizes - np.frexp(last & -last)[1]
