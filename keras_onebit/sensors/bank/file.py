"""The `.npz` file that holds a comparator bank."""

import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from keras_onebit import limits
from keras_onebit.arrays import finite_array
from keras_onebit.errors import OneBitError
from keras_onebit.sensors.bank.sensor import Bank

FORMAT_VERSION = 1
_ARRAYS = ("phi", "thresholds", "feedback")
_VERSION_KEY = "format_version"


def read_arrays(
    source: str | os.PathLike[str] | Mapping[str, Any],
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The checked `phi` (m, n), `thresholds` (m,) and any `feedback` (m, m), real or complex."""
    if not isinstance(source, Mapping | str | os.PathLike):
        raise OneBitError("sensing must be an .npz file or a dict such as {'phi': matrix}.")
    arrays = dict(source) if isinstance(source, Mapping) else _load(source)
    version = np.asarray(arrays.pop(_VERSION_KEY, FORMAT_VERSION)).tolist()
    if version != FORMAT_VERSION:
        raise OneBitError(f"The sensing file has format version {version}. Upgrade keras-onebit.")
    if "phi" not in arrays or not set(arrays) <= set(_ARRAYS):
        raise OneBitError(
            "The sensing arrays must be named 'phi' and, optionally, 'thresholds' and "
            f"'feedback'; got {sorted(arrays)}."
        )
    phi = finite_array("phi", arrays["phi"])
    if phi.ndim != 2:
        raise OneBitError(f"phi must be a matrix (bits, length); got the shape {phi.shape}.")
    bits = len(phi)
    if not phi.any():
        raise OneBitError("phi is all zero, so it measures nothing.")
    thresholds = _optional("thresholds", arrays, (bits,))
    feedback = _optional("feedback", arrays, (bits, bits))
    if feedback is not None and np.triu(feedback).any():
        raise OneBitError(
            "feedback must be strictly lower triangular: only earlier bits can move a threshold."
        )
    return phi, np.zeros(bits) if thresholds is None else thresholds, feedback


def write_sensing(path: str | os.PathLike[str], bank: Bank) -> None:
    arrays: dict[str, Any] = bank.fixed_arrays() | {_VERSION_KEY: np.array(FORMAT_VERSION)}
    with open(path, "wb") as file:
        np.savez(file, **arrays)


def _optional(name: str, arrays: Mapping[str, Any], shape: tuple[int, ...]) -> np.ndarray | None:
    if arrays.get(name) is None:
        return None
    array = finite_array(name, arrays[name])
    if array.shape != shape:
        raise OneBitError(f"{name} must have the shape {shape} to match phi; got {array.shape}.")
    return array if array.any() else None


def _load(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    if not os.path.isfile(path):
        raise OneBitError(f"There is no sensing file at {path}. Check the name.")
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size <= 16 * limits.MAX_MATRIX_ENTRIES:
            with np.load(path, allow_pickle=False) as arrays:
                return dict(arrays)
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, MemoryError) as error:
        raise OneBitError(
            f"{path} is not an .npz file of numeric arrays. "
            "Write it with np.savez(path, phi=..., thresholds=...)."
        ) from error
    raise OneBitError(f"{path} holds {size:,} bytes, more than a model can use. Use fewer bits.")
