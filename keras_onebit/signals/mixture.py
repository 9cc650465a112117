"""A Gaussian mixture as a prior: its moments and its file."""

import os
import zipfile
from functools import cached_property
from pathlib import Path

import numpy as np

from keras_onebit import pairs
from keras_onebit.errors import OneBitError
from keras_onebit.files.atomic import staged
from keras_onebit.limits import MAX_COLOURS
from keras_onebit.readers.libraries import check_loadable, parsing
from keras_onebit.signals.components import Components

FORMAT_VERSION = 1
_NAMES = ("weights", "means", "covariances", "patch")


class MixturePrior:
    """A mixture of Gaussians, of whole signals or of an image's patches.

    `fit_prior` and `load_prior` make one, and `solve` and `build_model` take it as `prior`.

    Attributes:
        weights: each component's probability, (components,).
        means: (components, d), real or complex, where d is the signals' length or `patch²`.
        covariances: (components, d, d). Complex components are circularly symmetric.
        patch: the side of a patch, or 0 for whole signals.
    """

    def __init__(
        self, weights: np.ndarray, means: np.ndarray, covariances: np.ndarray, patch: int = 0
    ) -> None:
        self.weights, self.means, self.covariances, self.patch = weights, means, covariances, patch
        self.is_complex = np.iscomplexobj(covariances)
        self.mean = weights @ means
        variances = np.einsum("kii->ki", covariances).real + np.abs(means - self.mean) ** 2
        self.variance = float(weights @ variances.mean(axis=1))
        # That of one real value, which is one part of a complex one.
        self.deviation = (self.variance / (1 + self.is_complex)) ** 0.5

    @cached_property
    def components(self) -> Components:
        """For `(x - mean) / deviation`, in which single precision serves for any units."""
        variances, axes = np.linalg.eigh(self.covariances / self.variance)
        variances, axes = variances[:, ::-1].clip(1e-9), axes[..., ::-1].swapaxes(1, 2)
        return Components(
            chances=self.weights,
            means=pairs.split_if_complex((self.means - self.mean) / self.deviation),
            axes=pairs.split_if_complex(axes),
            variances=variances,
            floors=variances[:, -1],
            paired=self.is_complex,
        )

    def __repr__(self) -> str:
        count, length = self.means.shape
        what = f"{self.patch} × {self.patch} patches" if self.patch else f"{length} values"
        kind = "complex" if self.is_complex else "real"
        return f"<MixturePrior: {count} {kind} Gaussians, for {what}>"

    def check_length(self, length: int) -> None:
        """Refuse a prior of whole signals that does not suit a Φ with so many columns."""
        if len(self.mean) != length:
            raise OneBitError(
                f"The prior is for signals of length {len(self.mean):,}, but phi has "
                f"{length:,} columns. Fit it to examples of that length."
            )

    def centred(self) -> "MixturePrior":
        """The same prior with a mean of zero, which offsets would hide from a fit to bits."""
        return MixturePrior(self.weights, self.means - self.mean, self.covariances, self.patch)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the prior to an `.npz` file of plain arrays, which `load_prior` reads."""
        arrays = {name: getattr(self, name) for name in _NAMES}
        with staged(path) as draft, draft.open("wb") as file:
            np.savez(file, format_version=FORMAT_VERSION, **arrays)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Random signals or patches, (count, d)."""
        offsets = self.deviation * self.components.sample(rng, count)
        return self.mean + (pairs.joined(offsets) if self.is_complex else offsets)


def colour_axis(shape: tuple[int, ...]) -> int | None:
    """That of a picture (h, w, colours) or (colours, h, w). Any other shape has none."""
    axes = (2, 0) if len(shape) == 3 else ()
    return next((axis for axis in axes if shape[axis] <= MAX_COLOURS), None)


def load_prior(path: str | os.PathLike[str]) -> MixturePrior:
    """Read a prior that `MixturePrior.save` wrote. Nothing in the file is run as code.

    Args:
        path: the `.npz` file.

    Returns:
        The prior, for the argument `prior` of `solve`.

    Raises:
        OneBitError: if the file is missing, damaged, no prior, or of a later format.
    """
    path = Path(path)
    with parsing(path, "prior file"):
        with zipfile.ZipFile(path) as archive:
            check_loadable(path, sum(entry.file_size for entry in archive.infolist()) // 8)
        with np.load(path, allow_pickle=False) as file:
            if "format_version" in file and file["format_version"] > FORMAT_VERSION:
                raise OneBitError(f"{path} has a later format version. Upgrade keras-onebit.")
            if missing := [name for name in (*_NAMES, "format_version") if name not in file]:
                raise OneBitError(
                    f"{path} is no prior file: it lacks {', '.join(missing)}. "
                    "Make one with fit_prior(examples).save(path)."
                )
            weights, means, covariances, patch = (file[name] for name in _NAMES)
        _check(weights, means, covariances, int(patch))
        return MixturePrior(weights, means, covariances, int(patch))


def _check(weights: np.ndarray, means: np.ndarray, covariances: np.ndarray, patch: int) -> None:
    count, length = means.shape
    if (weights.shape, covariances.shape) != ((count,), (count, length, length)) or (
        patch not in (0, length**0.5) or means.dtype.kind != covariances.dtype.kind
    ):
        raise ValueError("its arrays do not fit each other")
    if not all(np.isfinite(array).all() for array in (weights, means, covariances)):
        raise ValueError("it holds NaN or an infinite value")
    if weights.dtype.kind != "f" or weights.min() <= 0 or abs(weights.sum() - 1) > 1e-4:
        raise ValueError("its weights are not probabilities")
    asymmetry = np.abs(covariances - covariances.conj().swapaxes(1, 2)).max()
    if asymmetry > 1e-4 * np.abs(covariances).max() or np.linalg.eigvalsh(covariances).min() <= 0:
        raise ValueError("a covariance is not positive definite")
