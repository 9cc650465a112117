"""MATLAB's `.mat` files. The fields of a struct are named `struct.field`."""

import math
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import scipy.io

from keras_onebit.files.readers.libraries import check_loadable, parsing
from keras_onebit.files.readers.recording import Recording
from keras_onebit.files.readers.variables import variable_channels

_NUMERIC_CLASSES = (b"double", b"single", b"int", b"uint", b"logical")


def read_mat(path: Path, length: int | None) -> list[Recording]:
    """Load the file's numeric variables."""
    with parsing(path, "MATLAB file"):
        variables = _load_hdf5(path) if h5py.is_hdf5(path) else _load_classic(path)
    # MATLAB has no vectors: they are matrices with one row or one column.
    flat = {
        name: array.reshape(-1) if array.size in array.shape else array
        for name, array in variables.items()
    }
    return variable_channels(str(path), flat, length)


def _load_classic(path: Path) -> dict[str, np.ndarray]:
    listed = [entry for entry in scipy.io.whosmat(str(path)) if entry[2] != "sparse"]
    check_loadable(path, sum(math.prod(shape) for _, shape, _ in listed))
    loaded = scipy.io.loadmat(str(path), variable_names=[name for name, _, _ in listed])
    public = (name for name in loaded if not name.startswith("__"))
    return dict(field for name in public for field in _fields(name, loaded[name]))


def _fields(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    else:
        yield name, value


def _load_hdf5(path: Path) -> dict[str, np.ndarray]:
    """Version 7.3 is HDF5, with the axes of every array in reverse order."""
    found: dict[str, h5py.Dataset] = {}

    def visit(name: str, node: h5py.HLObject) -> None:
        if not isinstance(node, h5py.Dataset) or name.startswith("#"):
            return
        # Strings are stored as integers, and so are the sizes of empty and sparse arrays.
        numeric = np.bytes_(node.attrs.get("MATLAB_class", "double")).startswith(_NUMERIC_CLASSES)
        if (
            numeric
            and "MATLAB_empty" not in node.attrs
            and "MATLAB_sparse" not in node.parent.attrs
        ):
            found[name.replace("/", ".")] = node

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        check_loadable(path, sum(node.size for node in found.values()))
        arrays = {name: np.asarray(node[()]).T for name, node in found.items()}
    return {
        name: array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array
        for name, array in arrays.items()
    }
