"""The user's arrays, checked, as a real problem with unit rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from keras_onebit import limits
from keras_onebit.arrays import check_float32, real_array
from keras_onebit.errors import OneBitError
from keras_onebit.sensors.matrices import unit_rows

_FRAMES_AT_ONCE = 2048


@dataclass(frozen=True)
class Posed:
    """`signs = sign(x @ rows.T - offsets)`."""

    rows: np.ndarray  # (m, n)
    signs: np.ndarray  # (batch, m)
    offsets: np.ndarray  # (1 or batch, m)
    amplitude: bool  # whether there are thresholds
    paired: bool  # whether x holds real parts, and then imaginary ones

    def parts(self) -> Iterator["Posed"]:
        """The batch in pieces that bound the memory."""
        for first in range(0, len(self.signs), _FRAMES_AT_ONCE):
            cut = slice(first, first + _FRAMES_AT_ONCE)
            offsets = self.offsets if len(self.offsets) == 1 else self.offsets[cut]
            yield replace(self, signs=self.signs[cut], offsets=offsets)

    def as_given(self, estimates: np.ndarray) -> np.ndarray:
        """Estimates of the real problem, as those of the user's."""
        if not self.paired:
            return estimates.astype(np.float32)
        real, imaginary = np.split(estimates, 2, axis=-1)
        return (real + 1j * imaginary).astype(np.complex64)


def pose(phi: Any, r: Any, thresholds: Any) -> Posed:
    phi, signs = _numbers("phi", phi), _numbers("r", r)
    offsets = _numbers("thresholds", 0.0 if thresholds is None else thresholds)
    if phi.ndim != 2 or not phi.any():
        raise OneBitError(f"phi must be a matrix (m, n) that is not all zero; got {phi.shape}.")
    bits = len(phi)
    if signs.ndim not in (1, 2) or signs.shape[-1] != bits:
        raise OneBitError(f"r must have the shape ({bits},) or (batch, {bits}); got {signs.shape}.")
    if offsets.shape not in ((), (bits,), signs.shape):
        raise OneBitError(
            f"thresholds must be a number or have the shape ({bits},) or that of r; "
            f"got {offsets.shape}."
        )
    signs, offsets = signs.reshape(-1, bits), (offsets * np.ones(bits)).reshape(-1, bits)
    paired = any(np.iscomplexobj(array) for array in (phi, signs, offsets))
    if paired:
        phi = np.block([[phi.real, -phi.imag], [phi.imag, phi.real]])
        signs, offsets = (np.hstack([array.real, array.imag]) for array in (signs, offsets))
    if (np.abs(signs) != 1).any():
        raise OneBitError(
            "In a complex problem r must hold only ±1 ± 1j. From measurements y, take "
            "np.where(y.real >= 0, 1, -1) + 1j * np.where(y.imag >= 0, 1, -1)."
            if paired
            else "r must hold only -1 and +1. From 0 and 1, take 2 * bits - 1; "
            "from measurements y, take np.where(y >= 0, 1, -1)."
        )
    rows, lengths = unit_rows(phi)
    offsets = offsets / lengths
    if offsets.any():
        check_float32("The ratio of thresholds to phi", np.median(np.abs(offsets[offsets != 0])))
    return Posed(rows, signs, offsets, bool(offsets.any()), paired)


def _numbers(name: str, value: Any) -> np.ndarray:
    """`value` as float64 or complex128, if it is finite and not empty."""
    if scipy.sparse.issparse(value):
        if value.shape[0] * value.shape[-1] > limits.MAX_MATRIX_ENTRIES:
            raise OneBitError(
                f"{name} has the shape {value.shape}, and the solvers hold it as a dense matrix "
                f"of at most {limits.MAX_MATRIX_ENTRIES:,} entries. Split the problem."
            )
        value = value.toarray()
    try:
        array = np.asanyarray(value)
    except ValueError:
        return real_array(name, value)  # which explains ragged rows
    if array.dtype.kind != "c":
        return real_array(name, array)
    return real_array(name, array.real) + 1j * real_array(name, array.imag)
