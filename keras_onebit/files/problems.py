"""Problem files, which hold the arguments of `solve`, files of examples, and solutions."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.files.atomic import staged
from keras_onebit.limits import MAX_COLOURS
from keras_onebit.readers.libraries import require
from keras_onebit.readers.named_arrays import Contents, load_arrays, read_only_array

FORMAT_VERSION = 1
_NAMES = ("phi", "r", "thresholds", "noise_variance", "shape", "format_version")
_THRESHOLDS_ALIAS = re.compile(r"b|th|taus?|thr.*|.*(thresh|dither).*|bias|offsets?", re.IGNORECASE)
_LEANING = 3.0  # standard deviations, by which the bits must show that an array moved them


@dataclass(frozen=True)
class ProblemFile:
    """The arguments of `solve`, which checks their values."""

    phi: Any  # dense or sparse
    r: np.ndarray
    thresholds: np.ndarray | None
    in_columns: bool  # whether the file has a column for each signal
    noise_variance: np.ndarray | None
    shape: tuple[int, ...] | None


def read_problem(
    path: Path, signals: str | None = None, sensing: Path | None = None
) -> ProblemFile:
    """`signals` is "rows" or "columns". By default the shape of r tells, if it can.

    The phi and the thresholds of the file `sensing` take the place of the problem's own.
    """
    if sensing is None:
        arrays, others = _variables(path, ("phi", "r"))
    else:
        (arrays, others), (real, _) = _variables(path, ("r",)), _variables(sensing, ("phi",))
        if np.squeeze(arrays.get("thresholds", 0)).ndim > 1:
            raise OneBitError(
                f"{path} has thresholds for each frame, which {sensing} would replace."
            )
        arrays |= {"phi": real["phi"], "thresholds": real.get("thresholds", np.zeros(0))}
    phi, r, thresholds = arrays["phi"], arrays["r"], arrays.get("thresholds")
    if phi.ndim != 2:
        raise OneBitError(f"{path}: phi must be a matrix (m, n); got the shape {phi.shape}.")
    bits = phi.shape[0]
    in_columns = _is_in_columns(path, r.shape, bits, signals)
    if thresholds is None:
        _refuse_misnamed_thresholds(path, others, phi, r, in_columns)
    elif thresholds.size == 0:
        thresholds = None
    elif (fitting := _as_thresholds(thresholds, r.shape, bits, in_columns)) is not None:
        thresholds = fitting
    else:
        raise OneBitError(
            f"{path}: thresholds must be one number, {bits} numbers, or of the shape of r, "
            f"{r.shape}; got {thresholds.shape}."
        )
    noise, shape = (arrays.get(name, np.zeros(0)).ravel() for name in ("noise_variance", "shape"))
    if np.iscomplexobj(shape) or not (np.isfinite(shape) & (shape == shape.round())).all():
        raise OneBitError(f"{path}: shape must be an image's height and width; got {shape}.")
    # Signals in columns are MATLAB's, and so are images that go column after column.
    axes = tuple(map(int, shape[::-1] if in_columns else shape))
    r = r.T if in_columns else r
    return ProblemFile(phi, r, thresholds, in_columns, noise if noise.size else None, axes or None)


def read_examples(path: Path, problem: ProblemFile) -> np.ndarray:
    """Signals (count, n), or images (count, h, w) that may have an axis of colours too."""
    stored, length = read_only_array(path), problem.phi.shape[1]
    examples = stored.squeeze() if stored.ndim > 2 else stored
    layouts = (examples.T, examples) if problem.in_columns else (examples, examples.T)
    for array in layouts:
        if array.ndim > 1 and array[0].size == length and len(array) > MAX_COLOURS:
            return array
    is_one_picture = examples.ndim == 3 and examples.shape[2] <= MAX_COLOURS
    if is_one_picture or examples.ndim == 2 < stored.ndim:
        return layouts[0][None]
    if examples.ndim in (3, 4):
        return layouts[0]
    raise OneBitError(
        f"{path} must hold a stack of images, or signals of length {length:,}, since phi has that "
        f"many columns; got the shape {stored.shape}."
    )


def read_signals(path: Path, problem: ProblemFile) -> np.ndarray | None:
    """The known inputs of a problem, as rows, if its file has them."""
    signals = load_arrays(path, ("signals",))[0].get("signals")
    return signals.T if signals is not None and problem.in_columns else signals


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
            matlab = require("scipy.io", f"Writing {path}")
            matlab.savemat(file, doubles, oned_as="row" if in_columns else "column")


def _as_thresholds(
    array: np.ndarray, r_shape: tuple[int, ...], bits: int, in_columns: bool
) -> np.ndarray | None:
    """`array` for signals in rows, if it has one of the shapes that thresholds can have."""
    if array.size == 1:
        return array.reshape(())
    if array.shape in ((bits,), (bits, 1), (1, bits)):
        return array.reshape(bits)
    if array.shape == r_shape:
        return array.T if in_columns else array
    return None


def _refuse_misnamed_thresholds(
    path: Path, names: list[str], phi: Any, r: np.ndarray, in_columns: bool
) -> None:
    """Other variables may be anything, such as the true x. Their name or the bits must tell."""
    signs = np.atleast_2d(r.T if in_columns else r)
    for name in names:
        array = None
        with suppress(OneBitError):  # it is text, a structure, or too large to be thresholds
            array = load_arrays(path, (name,))[0].get(name)
        if array is None or not np.any(array):
            continue
        fitting = _as_thresholds(array, r.shape, phi.shape[0], in_columns)
        if fitting is not None and (
            _THRESHOLDS_ALIAS.fullmatch(name) or _leaning(phi, signs, fitting) > _LEANING
        ):
            raise OneBitError(
                f"{path} holds no thresholds, but {name[:60]!r} looks like them. If it is, name it "
                "thresholds. If the bits have none, save thresholds = 0 in the file."
            )


@np.errstate(all="ignore")
def _leaning(phi: Any, signs: np.ndarray, candidate: np.ndarray) -> float:
    """How far the bits lean against `candidate`, as they do against their thresholds."""
    candidate = candidate.astype(np.result_type(candidate, float))
    # Behind a mask, the signal's own sum turns all bits alike, as a common threshold would.
    if (candidate != candidate.flat[0]).any():
        candidate = candidate - candidate.mean(axis=-1, keepdims=True)
        signs = signs - signs.mean(axis=1, keepdims=True)
    else:
        pattern = phi @ (np.ones(phi.shape[0]) @ phi).conj()
        if abs(pattern.mean()) ** 2 > pattern.var():
            return 0.0
    # The frames may repeat one signal, so each comparator counts once.
    pulls = np.real(signs * candidate.conj()).sum(axis=0)
    return float(-pulls.sum() / np.linalg.norm(pulls))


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


def _variables(path: Path, needed: tuple[str, ...]) -> Contents:
    """The arguments of `solve`, and the names of the other variables."""
    if path.suffix.lower() not in (".npz", ".mat"):
        raise OneBitError(f"A problem is an .npz or a .mat file that holds phi and r; got {path}.")
    found, names = load_arrays(path, _NAMES)
    others = [name for name in names if name not in _NAMES]
    if missing := [name for name in needed if name not in found]:
        listed = ", ".join(map(repr, others))[:200]
        raise OneBitError(
            f"{path} holds no {' and no '.join(missing)}{f', but {listed}' if others else ''}. "
            "Name the matrix phi, the signs r, and any thresholds thresholds."
        )
    if (found.pop("format_version", np.array(FORMAT_VERSION)) != FORMAT_VERSION).any():
        raise OneBitError(f"{path} has a later format version. Upgrade keras-onebit.")
    if "feedback" in names:
        raise OneBitError(
            f"{path} holds feedback, which moves the thresholds. "
            "Save thresholds + r @ feedback.T as the thresholds in its place."
        )
    return found, others
