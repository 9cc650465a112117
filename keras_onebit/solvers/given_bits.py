"""The bits and the thresholds that `solve` is given, checked and laid out as real rows."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from keras_onebit import pairs
from keras_onebit.arrays import finite_array
from keras_onebit.errors import OneBitError

_UNIT_POWER = 0.5**0.5  # the size of each part of (±1 ± j) / √2


def checked_bits(
    r: Any, thresholds: Any, bits: int, own_shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The signs and the thresholds as rows, with complex ones split, and whether r is one frame.

    `own_shape` is the one in which an operator says that it gives its measurements, if it does.
    """
    signs = finite_array("r", _unpacked(r))
    offsets = finite_array("thresholds", 0.0 if thresholds is None else _unpacked(thresholds))
    frame = _frame_shape(signs.shape, bits, own_shape)
    if offsets.shape not in ((), (bits,), frame, own_shape, signs.shape):
        raise OneBitError(
            f"thresholds must be a number or have the shape {frame} or that of r; "
            f"got {offsets.shape}."
        )
    is_single = signs.shape == frame
    signs = signs.reshape(-1, bits)
    offsets = offsets.reshape(-1, bits) if offsets.ndim else np.full((1, bits), offsets)
    if complex_bits := bool(signs.imag.any() or offsets.imag.any()):
        signs, offsets = pairs.split(signs), pairs.split(offsets)
    signs = signs.real
    if (np.abs(signs) != 1).any():
        if np.abs(np.abs(signs) - _UNIT_POWER).max() > 1e-3:
            raise _not_signs(complex_bits)
        signs = np.sign(signs)
    return signs, offsets.real, is_single


def _frame_shape(shape: tuple[int, ...], bits: int, own_shape: tuple[int, ...]) -> tuple[int, ...]:
    """The axes of r that hold one frame: all but the batch's, or all."""
    for frame in (shape[1:], shape):
        is_other_picture = len(frame) == len(own_shape) > 1 and frame != own_shape
        if frame and math.prod(frame) == bits and not is_other_picture:
            return frame
    other = f", or {own_shape} in the place of {bits}" if len(own_shape) > 1 else ""
    raise OneBitError(f"r must have the shape ({bits},) or (batch, {bits}){other}; got {shape}.")


def _not_signs(complex_bits: bool) -> OneBitError:
    if complex_bits:
        return OneBitError(
            "With complex bits or thresholds, r must hold only ±1 ± 1j, or those over √2. From "
            "measurements y, take np.where(y.real >= 0, 1, -1) + 1j * np.where(y.imag >= 0, 1, -1)."
        )
    return OneBitError(
        "r must hold only -1 and +1. From 0 and 1, take 2 * bits - 1; "
        "from measurements y, take np.where(y >= 0, 1, -1)."
    )


def _unpacked(value: Any) -> Any:
    return value.toarray() if scipy.sparse.issparse(value) else value
