"""Whole arrays by their names, from the files of NumPy and MATLAB."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.readers.libraries import check_loadable, parsing, require

ARRAY_SUFFIXES = (".npz", ".mat", ".npy")
#: The variables that were loaded, and the names of all.
Contents = tuple[dict[str, Any], list[str]]


def read_only_array(path: Path) -> np.ndarray:
    """The only array of a file, or the one named `examples`."""
    if path.suffix.lower() == ".npy":
        return _reader(path).mapped_npy(path)
    if path.suffix.lower() not in (".npz", ".mat"):
        raise OneBitError(f"Examples come in an .npy, an .npz or a .mat file; got {path}.")
    found, names = load_arrays(path, ("examples",))
    found = found or (load_arrays(path, tuple(names))[0] if len(names) == 1 else {})
    if not found:
        raise OneBitError(f"{path} holds {len(names)} arrays. Name the right one examples.")
    (examples,) = found.values()
    return examples


def load_arrays(path: Path, wanted: tuple[str, ...]) -> Contents:
    """The `wanted` variables that the file has, and the names of all. Only phi stays sparse."""
    with parsing(path, f"{path.suffix.lower()} file"):
        found, names = _reader(path).load_variables(path, wanted)
        for name, value in found.items():
            if is_sparse := hasattr(value, "toarray"):
                value.check_format()  # or a damaged index would be written out of bounds
                if name != "phi":
                    check_loadable(path, math.prod(value.shape))
                    found[name] = value.toarray()
            if not (is_sparse or isinstance(value, np.ndarray)) or value.dtype.kind not in "biufc":
                raise OneBitError(f"{path}: {name} is not an array of numbers. Save it as one.")
    return found, names


def _reader(path: Path) -> Any:
    """Imported on first use, since the readers bring those of text with them."""
    module = "matlab" if path.suffix.lower() == ".mat" else "numpy_files"
    return require(f"{__package__}.{module}", f"Reading {path}")
