"""A fitted prior as a denoiser of whole signals or of pictures, in the user's units."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from keras_onebit import pairs
from keras_onebit.layers.messages.mixture import MixtureLayer
from keras_onebit.signals.mixture import MixturePrior, colour_axis


class MixtureDenoiser:
    """`MixturePrior.posterior`, for many calls. `is_exact` keeps the axes that hardly matter."""

    def __init__(self, prior: MixturePrior, is_exact: bool = True) -> None:
        components = prior.components
        if not is_exact:
            components = components.truncated(components.rank_for(noise=0))
        self.prior, self._layer = prior, MixtureLayer.of(components)

    def __call__(self, noisy: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self.prior.patch:
            return self._of_rows(noisy.reshape(len(noisy), -1), variance)
        means, variances = zip(*map(self._of_picture, noisy, variance), strict=True)
        return np.array(means), np.array(variances)

    def _of_picture(self, picture: np.ndarray, variance: float) -> tuple[np.ndarray, float]:
        axis = colour_axis(picture.shape)
        if axis is None:
            return self._of_plane(picture, variance)
        found = [self._of_plane(plane, variance) for plane in np.moveaxis(picture, axis, 0)]
        means, variances = zip(*found, strict=True)
        return np.stack(means, axis), float(np.mean(variances))

    def _of_plane(self, plane: np.ndarray, variance: float) -> tuple[np.ndarray, float]:
        """The average of overlapping patches, on a grid that covers each pixel 16 times or so."""
        side = self.prior.patch
        padded, stride = np.pad(plane, side - 1, "reflect"), max(side // 4, 1)
        patches = sliding_window_view(padded, (side, side))[::stride, ::stride]
        means, variances = self._of_rows(patches.reshape(-1, side**2), np.array([variance]))
        means, (down, across) = means.reshape(patches.shape), patches.shape[:2]
        total, count = np.zeros(padded.shape, means.dtype), np.zeros(padded.shape)
        for i, j in np.ndindex(side, side):
            where = np.s_[i : i + down * stride : stride, j : j + across * stride : stride]
            total[where] += means[:, :, i, j]
            count[where] += 1
        inner = tuple(slice(side - 1, side - 1 + size) for size in plane.shape)
        return total[inner] / count[inner], float(variances.mean())

    def _of_rows(self, rows: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        prior = self.prior
        observed = pairs.split_if_complex((rows - prior.mean) / prior.deviation)
        means, variances = self._layer.denoise(observed, variance[:, None] / prior.variance)
        means = (pairs.joined(means) if prior.is_complex else means) * np.array([prior.deviation])
        return prior.mean + means, variances[:, 0].astype(float) * prior.variance
