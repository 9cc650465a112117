"""MATLAB's `.mat` files. Arrays are named as in MATLAB: `struct.field`, `cell{2}`, `runs(2).x`."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from keras_onebit.errors import warn
from keras_onebit.readers.hdf5 import refuse_links_out_of, stored_columns
from keras_onebit.readers.lab_exports import exported_channels
from keras_onebit.readers.libraries import check_loadable, parsing
from keras_onebit.readers.recording import Recording
from keras_onebit.readers.variables import variable_channels

_PLAIN_CLASSES = (b"double", b"single", b"int", b"uint", b"logical", b"char")

#: Named arrays. An object or a sparse matrix has None for its array.
_Found = Iterator[tuple[str, Any]]


def read_mat(path: Path, length: int | None) -> list[Recording]:
    """Load the file's numeric variables."""
    with parsing(path, "MATLAB file"):
        variables = _load_hdf5(path) if h5py.is_hdf5(path) else _load_classic(path)
    if unread := [name for name, array in variables.items() if array is None]:
        warn(
            f"{path}: passed over {', '.join(unread[:12])}. Objects, such as strings and tables, "
            "and sparse matrices are not read."
        )
    arrays = {name: array for name, array in variables.items() if array is not None}
    if channels := exported_channels(str(path), arrays):
        return channels
    # MATLAB has no vectors: they are matrices with one row or one column.
    flat = {name: one.reshape(-1) if one.size in one.shape else one for name, one in arrays.items()}
    return variable_channels(str(path), flat, length)


def _load_classic(path: Path) -> dict[str, Any]:
    with suppress(TypeError):  # SciPy can load a file that holds an object, but not list it.
        listed = scipy.io.whosmat(str(path))
        check_loadable(path, sum(math.prod(shape) for _, shape, kind in listed if kind != "sparse"))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", 'Duplicate variable name "None"')
        loaded = scipy.io.loadmat(str(path))
    public = (name for name in loaded if not name.startswith("__"))
    return dict(field for name in public for field in _arrays(name, loaded[name]))


def _arrays(name: str, value: Any) -> _Found:
    if isinstance(value, scipy.io.matlab.MatlabOpaque):
        yield bytes(value[0][0]).decode(errors="replace") or name if name == "None" else name, None
    elif not isinstance(value, np.ndarray) or isinstance(value, scipy.io.matlab.MatlabFunction):
        yield name, None
    elif value.dtype.names:
        for number, item in enumerate(value.ravel("F"), 1):
            for field in value.dtype.names:
                title = f"{name}({number})" if value.size > 1 else name
                yield from _arrays(f"{title}.{field}", item[field])
    elif value.dtype.hasobject:
        for number, item in enumerate(value.ravel("F"), 1):
            yield from _arrays(f"{name}{{{number}}}", item) if item is not None else ()
    elif value.size:
        yield name, value


def _load_hdf5(path: Path) -> dict[str, Any]:
    """Version 7.3 is HDF5, with the axes of every array in reverse order."""
    with h5py.File(path, "r") as file:
        refuse_links_out_of(path, file)
        public = (name for name in file if not name.startswith("#"))
        found = dict(field for name in public for field in _datasets(name, file[name]))
        check_loadable(path, sum(node.size for node in found.values() if node is not None))
        return {name: None if node is None else _values(path, node) for name, node in found.items()}


def _datasets(name: str, node: h5py.HLObject) -> _Found:
    kind = np.bytes_(node.attrs.get("MATLAB_class", "double"))
    if "MATLAB_empty" in node.attrs:
        return
    if "MATLAB_sparse" in node.attrs:
        yield name, None
    elif isinstance(node, h5py.Group):
        for field in node:
            yield from _datasets(f"{name}.{field}", node[field])
    elif isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype):
        # These are the items of a cell array, or one field of each struct in an array.
        parent, _, field = name.rpartition(".")
        for number, item in enumerate(node[()].ravel(), 1):
            title = f"{name}{{{number}}}" if kind == b"cell" else f"{parent}({number}).{field}"
            yield from _datasets(title, node.file[item])
    else:
        yield name, node if kind.startswith(_PLAIN_CLASSES) else None


def _values(path: Path, node: h5py.Dataset) -> np.ndarray:
    columns = stored_columns(path, node)
    array = (columns["real"] + 1j * columns["imag"] if "imag" in columns else columns[""]).T
    if np.bytes_(node.attrs.get("MATLAB_class", "")) == b"char":
        return np.ascontiguousarray(array, "<u4").view(f"<U{array.shape[-1]}")
    return array
