"""Problem files, which hold `phi`, `r` and optionally `thresholds`, and their solutions."""

import math
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.atomic import staged
from keras_onebit.files.readers.libraries import check_loadable, parsing

FORMAT_VERSION = 1
SOLUTION_SUFFIXES = (".npz", ".mat", ".npy")
_NAMES = ("phi", "r", "thresholds", "format_version")
_NUMERIC_CLASSES = (b"double", b"single", b"int", b"uint", b"logical")

#: The variables among `_NAMES`, and the names of all.
_Contents = tuple[dict[str, Any], list[str]]


@dataclass(frozen=True)
class ProblemFile:
    """The arguments of `solve`, which checks their values."""

    phi: np.ndarray
    r: np.ndarray
    thresholds: np.ndarray | None
    in_columns: bool  # whether the file has a column for each signal


def read_problem(path: Path, signals: str | None = None) -> ProblemFile:
    """`signals` is "rows" or "columns". By default the shape of r tells, if it can."""
    arrays = _variables(path)
    phi, r, thresholds = arrays["phi"], arrays["r"], arrays.get("thresholds")
    if phi.ndim != 2:
        raise OneBitError(f"{path}: phi must be a matrix (m, n); got the shape {phi.shape}.")
    bits = len(phi)
    in_columns = _is_in_columns(path, r.shape, bits, signals)
    if thresholds is None or thresholds.size == 0:
        thresholds = None
    elif thresholds.size == 1:
        thresholds = thresholds.reshape(())
    elif thresholds.shape in ((bits,), (bits, 1), (1, bits)):
        thresholds = thresholds.reshape(bits)
    elif thresholds.shape == r.shape:
        thresholds = thresholds.T if in_columns else thresholds
    else:
        raise OneBitError(
            f"{path}: thresholds must be one number, {bits} numbers, or of the shape of r, "
            f"{r.shape}; got {thresholds.shape}."
        )
    return ProblemFile(phi, r.T if in_columns else r, thresholds, in_columns)


def write_solution(path: Path, x: np.ndarray, errors: Any, in_columns: bool) -> None:
    """Write `x`, laid out as the problem's r was, and its predicted `error` if there is one."""
    arrays = {"x": x.T if in_columns else x, "format_version": np.array(FORMAT_VERSION)}
    if errors is not None:
        arrays["error"] = errors
    suffix = path.suffix.lower()
    with staged(path) as draft, draft.open("wb") as file:
        if suffix == ".npy":
            np.save(file, arrays["x"])
        elif suffix == ".npz":
            np.savez(file, **arrays)  # type: ignore[arg-type]
        else:
            # In MATLAB, sparse matrices do not mix with single precision.
            doubles = {key: a.astype(np.promote_types(a.dtype, float)) for key, a in arrays.items()}
            scipy.io.savemat(file, doubles, oned_as="row" if in_columns else "column")


def _is_in_columns(path: Path, shape: tuple[int, ...], bits: int, signals: str | None) -> bool:
    fitting = {"rows": shape[-1:] == (bits,), "columns": len(shape) == 2 and shape[0] == bits}
    if len(shape) == 1:
        signals = "rows"
    layouts = [name for name, fits in fitting.items() if fits and signals in (None, name)]
    if not layouts or len(shape) > 2:
        where = f" in each of its {signals}" if signals and len(shape) > 1 else " for each signal"
        raise OneBitError(
            f"{path}: phi has {bits} rows, so r must hold {bits} bits{where}; got the shape "
            f"{shape}. If phi has a column for each comparator, transpose it."
        )
    if len(layouts) > 1 and bits > 1:
        raise OneBitError(
            f"{path}: r is {bits} × {bits}, so its signals could be rows or columns. "
            "Say --signals rows or --signals columns."
        )
    return layouts[0] == "columns"


def _variables(path: Path) -> dict[str, np.ndarray]:
    suffix = path.suffix.lower()
    if suffix not in (".npz", ".mat"):
        raise OneBitError(f"A problem is an .npz or a .mat file that holds phi and r; got {path}.")
    with parsing(path, f"{suffix} file"):
        load = _load_npz if suffix == ".npz" else _load_hdf5 if h5py.is_hdf5(path) else _load_mat
        found, names = load(path)
        for name, value in found.items():
            if scipy.sparse.issparse(value):
                check_loadable(path, math.prod(value.shape))
                value.check_format()  # or a damaged index would be written out of bounds
                found[name] = value = value.toarray()
            if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufc":
                raise OneBitError(f"{path}: {name} is not an array of numbers. Save it as one.")
    others = ", ".join(repr(name) for name in names if name not in _NAMES)[:200]
    if missing := [name for name in ("phi", "r") if name not in found]:
        raise OneBitError(
            f"{path} holds no {' and no '.join(missing)}{f', but {others}' if others else ''}. "
            "Name the matrix phi, the signs r, and any thresholds thresholds."
        )
    if (found.pop("format_version", np.array(FORMAT_VERSION)) != FORMAT_VERSION).any():
        raise OneBitError(f"{path} has a later format version. Upgrade keras-onebit.")
    if "feedback" in names:
        raise OneBitError(
            f"{path} holds feedback, which moves the thresholds. "
            "Save thresholds + r @ feedback.T as the thresholds in its place."
        )
    if others and "thresholds" not in found:
        warn(f"{path}: passed over {others}. If one holds the thresholds, name it thresholds.")
    return found


def _load_npz(path: Path) -> _Contents:
    with zipfile.ZipFile(path) as archive:
        members = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
        wanted = [name for name in _NAMES if name in members]
        check_loadable(path, sum(members[name].file_size for name in wanted) // 8)
    with np.load(path, allow_pickle=False) as arrays:
        return {name: arrays[name] for name in wanted}, list(members)


def _load_mat(path: Path) -> _Contents:
    with path.open("rb") as file:
        try:
            shapes = {name: shape for name, shape, _ in scipy.io.whosmat(file)}
        except TypeError:  # SciPy can load a file that holds an object, but not list it
            shapes = {}
        check_loadable(path, sum(math.prod(shapes.get(name, (0,))) for name in _NAMES))
        loaded = scipy.io.loadmat(file, variable_names=_NAMES if shapes else None)
    names = [name for name in shapes or loaded if not name.startswith("__")]
    return {name: loaded[name] for name in _NAMES if name in loaded}, names


def _load_hdf5(path: Path) -> _Contents:
    """MATLAB's version 7.3."""
    with h5py.File(path, "r") as file:
        names = [name for name in file if not name.startswith("#")]
        return {name: _hdf5_array(path, file[name]) for name in _NAMES if name in names}, names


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
    return scipy.sparse.csc_array((data, rows, starts), shape=shape)
