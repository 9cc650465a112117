"""Whole arrays by their names, from the files of NumPy and MATLAB."""

import math
import zipfile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.readers.libraries import check_loadable, parsing, require

ARRAY_SUFFIXES = (".npz", ".mat", ".npy")
_NUMERIC_CLASSES = (b"double", b"single", b"int", b"uint", b"logical")
#: The variables that were wanted, and the names of all.
Contents = tuple[dict[str, Any], list[str]]


def read_only_array(path: Path) -> np.ndarray:
    """The only array of a file, or the one named `examples`."""
    if path.suffix.lower() == ".npy":
        with parsing(path, ".npy file"):
            return np.load(path, mmap_mode="r", allow_pickle=False)
    if path.suffix.lower() not in (".npz", ".mat"):
        raise OneBitError(f"Examples come in an .npy, an .npz or a .mat file; got {path}.")
    found, names = load_arrays(path, ("examples",))
    found = found or (load_arrays(path, tuple(names))[0] if len(names) == 1 else {})
    if not found:
        raise OneBitError(f"{path} holds {len(names)} arrays. Name the right one examples.")
    (examples,) = found.values()
    return examples


def load_arrays(path: Path, wanted: tuple[str, ...]) -> Contents:
    """Only phi stays sparse."""
    suffix = path.suffix.lower()
    with parsing(path, f"{suffix} file"):
        load = _load_npz if suffix == ".npz" else _load_hdf5 if h5py.is_hdf5(path) else _load_mat
        found, names = load(path, wanted)
        for name, value in found.items():
            if is_sparse := hasattr(value, "toarray"):
                value.check_format()  # or a damaged index would be written out of bounds
                if name != "phi":
                    check_loadable(path, math.prod(value.shape))
                    found[name] = value.toarray()
            if not (is_sparse or isinstance(value, np.ndarray)) or value.dtype.kind not in "biufc":
                raise OneBitError(f"{path}: {name} is not an array of numbers. Save it as one.")
    return found, names


def _load_npz(path: Path, variables: tuple[str, ...]) -> Contents:
    with zipfile.ZipFile(path) as archive:
        members = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
        wanted = [name for name in variables if name in members]
        check_loadable(path, sum(members[name].file_size for name in wanted) // 8)
    with np.load(path, allow_pickle=False) as arrays:
        return {name: arrays[name] for name in wanted}, list(members)


def _load_mat(path: Path, wanted: tuple[str, ...]) -> Contents:
    matlab = require("scipy.io", f"Reading {path}")
    with path.open("rb") as file:
        try:
            listed = matlab.whosmat(file)
        except TypeError:  # SciPy can load a file that holds an object, but not list it
            listed = []
        sizes = {
            name: sum(shape) if kind == "sparse" else math.prod(shape)
            for name, shape, kind in listed
        }
        check_loadable(path, sum(sizes.get(name, 0) for name in wanted))
        loaded = matlab.loadmat(file, variable_names=wanted if sizes else None)
    names = [name for name in sizes or loaded if not name.startswith("__")]
    return {name: loaded[name] for name in wanted if name in loaded}, names


def _load_hdf5(path: Path, wanted: tuple[str, ...]) -> Contents:
    """MATLAB's version 7.3."""
    with h5py.File(path, "r") as file:
        names = [name for name in file if not name.startswith("#")]
        return {name: _hdf5_array(path, file[name]) for name in wanted if name in names}, names


def _hdf5_array(path: Path, node: Any) -> Any:
    def values(dataset: h5py.Dataset) -> np.ndarray:
        check_loadable(path, dataset.size)
        array = np.asarray(dataset[()]).T  # the axes are stored in reverse order
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    if not np.bytes_(node.attrs.get("MATLAB_class", "double")).startswith(_NUMERIC_CLASSES):
        return None
    if "MATLAB_empty" in node.attrs:
        return np.zeros((0, 0))
    if "MATLAB_sparse" not in node.attrs:
        return values(node) if isinstance(node, h5py.Dataset) else None
    # A matrix of zeros has neither entries nor their rows.
    none = np.zeros(0, int)
    data, rows, starts = (values(node[k]) if k in node else none for k in ("data", "ir", "jc"))
    shape = (int(node.attrs["MATLAB_sparse"]), len(starts) - 1)
    return require("scipy.sparse", f"Reading {path}").csc_array((data, rows, starts), shape=shape)
