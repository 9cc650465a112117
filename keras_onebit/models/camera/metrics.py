"""PSNR and SSIM of pictures (height, width, planes), in strips so that memory stays small."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from keras_onebit.evaluation.metrics import decibels

_STRIP = 256
_MOST_PSNR = 100.0  # or one exact picture would decide a mean
# As Wang, Bovik, Sheikh and Simoncelli (2004) chose them.
_WINDOW, _DEVIATION, _K1, _K2 = 11, 1.5, 0.01, 0.03


def squared_error(picture: np.ndarray, estimate: np.ndarray) -> float:
    """The mean over all values."""
    strips = (slice(top, top + _STRIP) for top in range(0, len(picture), _STRIP))
    sums = (np.square(picture[rows].astype(float) - estimate[rows]).sum() for rows in strips)
    return float(sum(sums)) / picture.size


def psnr(picture: np.ndarray, estimate: np.ndarray, peak: float) -> float:
    return min(-decibels(squared_error(picture, estimate) / peak**2), _MOST_PSNR)


def ssim(picture: np.ndarray, estimate: np.ndarray, peak: float) -> float:
    """The mean over all planes, and all places where the Gaussian window fits.

    In a picture that is smaller than the window, the window is cut to its size.
    """
    down, across = (_window(min(size, _WINDOW)) for size in picture.shape[:2])

    def local_mean(values: np.ndarray) -> np.ndarray:
        columns = sliding_window_view(values, len(down), axis=0) @ down
        return sliding_window_view(columns, len(across), axis=1) @ across

    total, count = 0.0, 0
    for top in range(0, len(picture) - len(down) + 1, _STRIP):
        rows = slice(top, top + _STRIP + len(down) - 1)
        x, y = (each[rows].astype(float) / peak for each in (picture, estimate))
        mean_x, mean_y = local_mean(x), local_mean(y)
        squares, product = mean_x**2 + mean_y**2, mean_x * mean_y
        variances, covariance = local_mean(x * x + y * y) - squares, local_mean(x * y) - product
        luminance = (2 * product + _K1**2) / (squares + _K1**2)
        structure = (2 * covariance + _K2**2) / (variances + _K2**2)
        total, count = total + (luminance * structure).sum(), count + luminance.size
    return float(total / count)


def _window(size: int) -> np.ndarray:
    weights = np.exp(-0.5 * ((np.arange(size) - (size - 1) / 2) / _DEVIATION) ** 2)
    return weights / weights.sum()
