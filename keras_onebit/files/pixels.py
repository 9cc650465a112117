"""What a picture is: its shape, its limits, and the depth of its values."""

import numpy as np
from numpy.typing import DTypeLike

from keras_onebit.errors import OneBitError
from keras_onebit.limits import MAX_COLOURS, MAX_PIXELS, MAX_SIDE

#: The depth of all values that are not unsigned integers of 8 or 16 bits. They have no white.
FLOATS = 32
#: What a picture of each depth is decoded to.
TYPES: dict[int, type[np.number]] = {8: np.uint8, 16: np.uint16, FLOATS: np.float32}


def depth_of(dtype: DTypeLike) -> int:
    dtype = np.dtype(dtype)
    return 8 * dtype.itemsize if dtype.kind == "u" and dtype.itemsize <= 2 else FLOATS


def white(depth: int) -> int | None:
    return None if depth == FLOATS else 2**depth - 1


def gain(depth: int, target: int) -> float:
    """The factor that takes white to white. Floats are taken as they are."""
    ours, theirs = white(depth), white(target)
    return theirs / ours if ours and theirs else 1.0


def at_depth(values: np.ndarray, depth: int) -> np.ndarray:
    """The nearest values that a picture of that depth can hold."""
    if depth != FLOATS:
        values = np.rint(values).clip(0, white(depth))
    return values.astype(TYPES[depth])


def is_one_picture(shape: tuple[int, ...]) -> bool:
    """Whether it is (height, width) or (height, width, planes), and not a stack."""
    return len(shape) == 2 or (len(shape) == 3 and shape[2] <= MAX_COLOURS)


def is_within_limits(shape: tuple[int, ...]) -> bool:
    height, width = shape[:2]
    return max(height, width) <= MAX_SIDE and height * width <= MAX_PIXELS


def check_size(name: object, shape: tuple[int, ...]) -> None:
    if not is_within_limits(shape):
        raise OneBitError(
            f"{name} is {shape[1]:,} × {shape[0]:,} pixels. A picture may have {MAX_PIXELS:,} "
            f"pixels, and {MAX_SIDE:,} on a side.\nCut it into parts, or make it smaller."
        )
