"""Checks on the arrays that users pass in."""

from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError


def _array(name: str, value: Any) -> np.ndarray:
    try:
        return np.asarray(value)
    except ValueError as error:
        raise OneBitError(f"{name} has rows of different lengths. Give one array.") from error


def check_real(name: str, array: np.ndarray) -> None:
    """Refuse an array that is empty or not of real numbers, without reading its values."""
    if array.dtype.kind == "c":
        raise OneBitError(f"{name} is complex. Give its real and imaginary parts separately.")
    if array.dtype.kind not in "biuf":
        raise OneBitError(f"{name} holds {array.dtype} values. It must hold real numbers.")
    if array.size == 0:
        raise OneBitError(f"{name} is empty: its shape is {array.shape}.")


def real_array(name: str, value: Any, *, allow_missing: bool = False) -> np.ndarray:
    """`value` as float64, if it is real, not empty and finite (or NaN, with `allow_missing`)."""
    array = _array(name, value)
    check_real(name, array)
    array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else array
    array = array.astype(np.float64, copy=False)
    bad = np.isinf(array) if allow_missing else ~np.isfinite(array)
    if bad.any():
        where = [int(i) for i in np.unravel_index(bad.argmax(), bad.shape)]
        kind = "NaN" if np.isnan(array[tuple(where)]) else "an infinite value"
        raise OneBitError(f"{name} holds {kind} at {where}. Remove or replace such values.")
    return array


def finite_array(name: str, value: Any) -> np.ndarray:
    """`value` as float64 or complex128, if it is finite and not empty."""
    try:
        array = np.asanyarray(value)
    except ValueError:
        return real_array(name, value)  # which explains ragged rows
    if array.dtype.kind != "c":
        return real_array(name, array)
    return real_array(name, array.real) + 1j * real_array(name, array.imag)


def check_float32(name: str, size: float) -> None:
    """Refuse signals of about `size` if the decoders' float32 output could not hold them."""
    if not 1e-30 < size < 1e30:
        raise OneBitError(f"{name} (about {size:.1g}) does not fit float32. Use other units.")


def check_noise_variance(value: Any) -> float:
    variance = real_array("noise_variance", value)
    if variance.size != 1 or variance.item() < 0:
        raise OneBitError(f"noise_variance must be one number, zero or more; got {variance}.")
    return float(variance.item())


def as_rows(name: str, array: np.ndarray, width: int) -> np.ndarray:
    """(batch, width) from one row, a batch of rows, or a batch of images of that size."""
    if array.shape == (width,):
        return array[None]
    if array.ndim < 2 or array[0].size != width:
        raise OneBitError(f"{name} must have the shape (batch, {width}); got {array.shape}.")
    return array.reshape(-1, width)


def packed_rows(value: Any, bits: int, can_be_short: bool = False) -> np.ndarray:
    """Packed bits as uint8 (batch, ceil(bits / 8)). Rows that can be short are filled with 0."""
    array = _array("bits", value)
    width = -(-bits // 8)
    if array.size == 0:
        raise OneBitError(f"bits is empty: its shape is {array.shape}.")
    is_bytes = array.dtype == np.uint8 or (
        array.dtype.kind in "iu" and array.min() >= 0 and array.max() <= 255
    )
    if can_be_short and is_bytes and array.ndim in (1, 2) and array.shape[-1] < width:
        array = np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, width - array.shape[-1])])
    if not is_bytes or array.ndim not in (1, 2) or array.shape[-1] != width:
        raise OneBitError(
            f"bits must be bytes (uint8) of shape (batch, {width}), as encode returns them; got "
            f"{array.dtype} {array.shape}. Pack ±1 signs with np.packbits(signs > 0, axis=-1)."
        )
    return np.ascontiguousarray(array, np.uint8).reshape(-1, width)
