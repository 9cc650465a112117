"""A Gaussian mixture as a prior: its denoiser and its file."""

import os
import zipfile
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import softmax

from keras_onebit.errors import OneBitError
from keras_onebit.files.atomic import staged
from keras_onebit.files.readers.libraries import check_loadable, parsing

FORMAT_VERSION = 1
_NAMES = ("weights", "means", "covariances", "patch")
_NEGLIGIBLE = 1e-4  # a component's probability
_VALUES_AT_ONCE = 2**19


class MixturePrior:
    """A mixture of Gaussians, of whole signals or of an image's patches.

    `fit_prior` and `load_prior` make one, and `solve` takes it as `prior`.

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
        # Signals are centred and scaled, so that single precision serves in any units.
        self._dtype = np.complex64 if self.is_complex else np.float32
        values, bases = np.linalg.eigh(covariances / self.variance)
        self._values, self._bases = values.clip(1e-9).astype(np.float32), bases.astype(self._dtype)
        self._means = ((means - self.mean) / self.variance**0.5).astype(self._dtype)

    def __repr__(self) -> str:
        count, length = self.means.shape
        what = f"{self.patch} × {self.patch} patches" if self.patch else f"{length} values"
        kind = "complex" if self.is_complex else "real"
        return f"<MixturePrior: {count} {kind} Gaussians, for {what}>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the prior to an `.npz` file of plain arrays, which `load_prior` reads."""
        arrays = {name: getattr(self, name) for name in _NAMES}
        with staged(path) as draft, draft.open("wb") as file:
            np.savez(file, format_version=FORMAT_VERSION, **arrays)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Random signals or patches, (count, d)."""
        white = rng.normal(size=(count, len(self.mean), 2))
        white = white @ [1, 1j] / 2**0.5 if self.is_complex else white[..., 0]
        labels = rng.choice(len(self.weights), count, p=self.weights / self.weights.sum())
        pairs = zip(labels, white * np.sqrt(self._values[labels]), strict=True)
        offsets = np.array([self._bases[label] @ row for label, row in pairs])
        return self.means[labels] + self.variance**0.5 * offsets

    def posterior(self, noisy: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of each signal, and its variance averaged over the entries.

        Args:
            noisy: signals plus white noise, (batch, n), or (batch, h, w) for a prior of patches.
            variance: that of each signal's noise, (batch,).
        """
        if not self.patch:
            return self._of_rows(noisy, variance)
        means, variances = zip(*map(self._of_image, noisy, variance), strict=True)
        return np.array(means), np.array(variances)

    def _of_image(self, image: np.ndarray, variance: float) -> tuple[np.ndarray, float]:
        """The average of overlapping patches, on a grid that covers each pixel 16 times or so."""
        side, stride = self.patch, max(self.patch // 4, 1)
        padded = np.pad(image, side - 1, "reflect")
        patches = sliding_window_view(padded, (side, side))[::stride, ::stride]
        rows = patches.reshape(-1, side**2)
        means, variances = self._of_rows(rows, np.full(len(rows), variance))
        means, (down, across) = means.reshape(patches.shape), patches.shape[:2]
        total, count = np.zeros(padded.shape, means.dtype), np.zeros(padded.shape)
        for i, j in np.ndindex(side, side):
            where = np.s_[i : i + down * stride : stride, j : j + across * stride : stride]
            total[where] += means[:, :, i, j]
            count[where] += 1
        inner = tuple(slice(side - 1, side - 1 + size) for size in image.shape)
        return total[inner] / count[inner], float(variances.mean())

    def _of_rows(self, rows: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scale, pieces = self.variance**0.5, min(-(-rows.size // _VALUES_AT_ONCE), len(rows))
        scaled = np.array_split(((rows - self.mean) / scale).astype(self._dtype), pieces)
        noise = np.array_split((variance / self.variance).astype(np.float32)[:, None], pieces)
        means, variances = zip(*map(self._mixed, scaled, noise), strict=True)
        return (
            self.mean + np.concatenate(means) * np.array([scale]),
            np.concatenate(variances).astype(float) * self.variance,
        )

    def _mixed(self, rows: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each component's Wiener filter, weighted by how well the component explains the row."""
        components = list(zip(self._means, self._values, self._bases, strict=True))
        common = noise[:1] if np.ptp(noise) == 0 else noise  # saves a logarithm for each value
        misfits = []
        for mean, values, basis in components:
            total = values + common
            distance = (power((rows - mean) @ basis.conj()) / total).sum(axis=1)
            misfits.append(distance + np.log(total).sum(axis=1))
        exponent = 1.0 if self.is_complex else 0.5
        chances = softmax(np.log(self.weights)[:, None] - exponent * np.array(misfits), axis=0)
        chances *= chances > _NEGLIGIBLE
        chances /= chances.sum(axis=0)

        # Moments of the noise that is taken away, since those of the signal would cancel.
        first, second = np.zeros_like(rows), np.zeros(len(rows))
        for chance, (mean, values, basis) in zip(chances, components, strict=True):
            some = np.flatnonzero(chance)
            lost = noise[some] / (values + noise[some])
            removed = (((rows[some] - mean) @ basis.conj()) * lost) @ basis.T
            first[some] += chance[some, None].astype(np.float32) * removed
            second[some] += chance[some] * (lost * values + power(removed)).mean(axis=1)
        return rows - first, np.maximum(second - power(first).mean(axis=1), 0)


def power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2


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
