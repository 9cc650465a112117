"""What a picture is: its shape, its limits, and the depth of its values."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from keras_onebit.errors import OneBitError
from keras_onebit.limits import MAX_COLOURS, MAX_PIXELS, MAX_SIDE

FLOATS, DOUBLES = 32, 64
#: A depth is the number by which a bit file names the type of a picture's values.
TYPES: dict[int, type[np.number]] = {8: np.uint8, 16: np.uint16, FLOATS: np.float32}
TYPES |= {DOUBLES: np.float64, 96: np.uint32, 136: np.int8, 144: np.int16, 160: np.int32}
_DEPTHS = {np.dtype(dtype).name: depth for depth, dtype in TYPES.items()}
_DEPTHS |= {"bool": FLOATS, "float16": FLOATS}
_MAX_PLANES = 4096


def depth_of(dtype: DTypeLike) -> int:
    return _DEPTHS.get(np.dtype(dtype).name, DOUBLES)


def white(depth: int) -> int | None:
    return 2**depth - 1 if depth in (8, 16) else None


def gain(depth: int, target: int) -> float:
    """The factor that takes white to white. It is 1 if either has no white."""
    ours, theirs = white(depth), white(target)
    return theirs / ours if ours and theirs else 1.0


def at_depth(values: np.ndarray, depth: int) -> np.ndarray:
    """The nearest values that a picture of that depth can hold."""
    dtype: Any = TYPES[depth]
    if np.issubdtype(dtype, np.integer):
        values = np.rint(values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    return values.astype(dtype)


def is_one_picture(shape: tuple[int, ...]) -> bool:
    """Whether it is (height, width) or (height, width, planes)."""
    return len(shape) == 2 or (len(shape) == 3 and shape[2] <= _MAX_PLANES)


def is_within_limits(shape: tuple[int, ...]) -> bool:
    height, width = shape[:2]
    is_small = height * width <= MAX_PIXELS and math.prod(shape) <= MAX_COLOURS * MAX_PIXELS
    return is_small and max(height, width) <= MAX_SIDE and is_one_picture(shape)


def check_size(name: object, shape: tuple[int, ...]) -> None:
    if not is_within_limits(shape):
        raise OneBitError(
            f"{name} is {shape[1]:,} × {shape[0]:,} pixels. A picture may have {MAX_PIXELS:,} "
            f"pixels, and {MAX_SIDE:,} on a side. The limit for all its planes is "
            f"{MAX_COLOURS * MAX_PIXELS:,} values.\nCut it into parts, or make it smaller."
        )
