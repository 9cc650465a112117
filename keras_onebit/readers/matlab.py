"""MATLAB's `.mat` files. Arrays are named as in MATLAB: `struct.field`, `cell{2}`, `runs(2).x`."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from keras_onebit.errors import warn
from keras_onebit.readers.hdf5 import fields_of, refuse_links_out_of, stored_columns
from keras_onebit.readers.lab_exports import exported_channels
from keras_onebit.readers.libraries import check_loadable, parsing, require
from keras_onebit.readers.named_arrays import Contents
from keras_onebit.readers.recording import Recording
from keras_onebit.readers.variables import variable_channels

_NUMERIC_CLASSES = (b"double", b"single", b"int", b"uint", b"logical")

#: Named arrays. An object or a sparse matrix has None for its array.
_Found = Iterator[tuple[str, Any]]


def read_mat(path: Path, length: int | None) -> list[Recording]:
    """Load the file's numeric variables."""
    with parsing(path, "MATLAB file"):
        variables, _ = load_variables(path)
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


def load_variables(path: Path, wanted: tuple[str, ...] = ()) -> Contents:
    """The `wanted` variables whole, or else the arrays inside all of them.

    Version 7.3 is HDF5, and needs SciPy only for a sparse matrix.
    """
    if not h5py.is_hdf5(path):
        return _load_classic(path, wanted)
    with h5py.File(path, "r") as file:
        names = [name for name in file if not name.startswith("#")]
        if wanted:
            return {name: _matrix(path, file[name]) for name in wanted if name in names}, names
        refuse_links_out_of(path, file)
        nodes = dict(field for name in names for field in _datasets(name, file[name]))
        plain = {name: node for name, node in nodes.items() if node is not None}
        check_loadable(path, sum(node.size for node in plain.values()))
        arrays = {name: _values(node, stored_columns(path, node)) for name, node in plain.items()}
        return nodes | arrays, names


def _load_classic(path: Path, wanted: tuple[str, ...]) -> Contents:
    scipy_io = require("scipy.io", f"Reading {path}")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", 'Duplicate variable name "None"')
        try:
            listed = scipy_io.whosmat(file)
        except TypeError:  # SciPy can load a file that holds an object, but not list it.
            listed = []
        sizes = {
            name: sum(shape) if kind == "sparse" else math.prod(shape)
            for name, shape, kind in listed
        }
        counted = wanted or [name for name, _, kind in listed if kind != "sparse"]
        check_loadable(path, sum(sizes.get(name, 0) for name in counted))
        loaded = scipy_io.loadmat(file, variable_names=wanted if wanted and listed else None)
    names = [name for name in sizes or loaded if not name.startswith("__")]
    if wanted:
        return {name: loaded[name] for name in wanted if name in loaded}, names
    return dict(field for name in names for field in _arrays(name, loaded[name])), names


def _arrays(name: str, value: Any) -> _Found:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if isinstance(value, MatlabOpaque):
        yield bytes(value[0][0]).decode(errors="replace") or name if name == "None" else name, None
    elif not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction):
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


def _datasets(name: str, node: h5py.HLObject) -> _Found:
    kind = _class_of(node)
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
        yield name, node if kind.startswith((*_NUMERIC_CLASSES, b"char")) else None


def _matrix(path: Path, node: Any) -> Any:
    """A dense or a sparse matrix of numbers, or None. What was never written in it is 0."""

    def whole(dataset: h5py.Dataset) -> np.ndarray:
        check_loadable(path, dataset.size)
        return _values(dataset, fields_of(np.asarray(dataset[()])))

    if not _class_of(node).startswith(_NUMERIC_CLASSES):
        return None
    if "MATLAB_empty" in node.attrs:
        return np.zeros((0, 0))
    if "MATLAB_sparse" not in node.attrs:
        return whole(node) if isinstance(node, h5py.Dataset) else None
    # A matrix of zeros has neither entries nor their rows.
    none = np.zeros(0, int)
    data, rows, starts = (whole(node[k]) if k in node else none for k in ("data", "ir", "jc"))
    shape = (int(node.attrs["MATLAB_sparse"]), len(starts) - 1)
    return require("scipy.sparse", f"Reading {path}").csc_array((data, rows, starts), shape=shape)


def _values(node: h5py.Dataset, fields: dict[str, np.ndarray]) -> np.ndarray:
    """The axes are stored in reverse order, and complex numbers as two fields."""
    array = (fields["real"] + 1j * fields["imag"] if "imag" in fields else fields[""]).T
    if _class_of(node) == b"char":
        return np.ascontiguousarray(array, "<u4").view(f"<U{array.shape[-1]}")
    return array


def _class_of(node: h5py.HLObject) -> bytes:
    return np.bytes_(node.attrs.get("MATLAB_class", "double"))
