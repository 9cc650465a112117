"""Orthonormal bases in which frames are sparse. Rows are atoms: `frames = coefficients @ basis`."""

from collections.abc import Callable

import numpy as np

from keras_onebit.errors import OneBitError

Shape = tuple[int, ...]


def _identity(frames: np.ndarray, shape: Shape) -> np.ndarray:
    return np.eye(frames.shape[1])


def _cosines(shape: Shape) -> np.ndarray:
    from scipy.fft import dctn  # slow to import, and `onebit --help` needs only the names

    size = int(np.prod(shape))
    impulses = np.eye(size).reshape(size, *shape)
    return dctn(impulses, axes=range(1, impulses.ndim), norm="ortho").reshape(size, size).T


def _dct(frames: np.ndarray, shape: Shape) -> np.ndarray:
    return _cosines((frames.shape[1],))


def _dct2(frames: np.ndarray, shape: Shape) -> np.ndarray:
    if len(shape) < 2:
        raise OneBitError("The basis dct2 needs images (count, height, width). Use dct instead.")
    return _cosines(shape)


def _pca(frames: np.ndarray, shape: Shape) -> np.ndarray:
    return np.linalg.eigh(frames.T @ frames)[1][:, ::-1].T


BASES: dict[str, Callable[[np.ndarray, Shape], np.ndarray]] = {
    "identity": _identity,
    "dct": _dct,
    "dct2": _dct2,
    "pca": _pca,
}


def choose_basis(name: str, frames: np.ndarray, shape: Shape) -> tuple[str, np.ndarray]:
    """The named basis or, for "auto", the one in which `frames` have the least l1 norm.

    Candidates are fitted to half of the frames and scored on the other half, so that the
    learned basis wins only where it carries over.
    """
    if name == "auto":
        fitted, scored = np.array_split(frames, 2)
        name = min(
            (candidate for candidate in BASES if candidate != "dct2" or len(shape) > 1),
            key=lambda candidate: np.abs(scored @ BASES[candidate](fitted, shape).T).sum(),
        )
    return name, BASES[name](frames, shape)
