"""A fitted prior or the user's denoiser, on the real vectors that the solver works with."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf
from numpy.lib.stride_tricks import sliding_window_view

from keras_onebit.errors import OneBitError
from keras_onebit.layers.messages.beliefs import Beliefs
from keras_onebit.layers.messages.mixture import MixtureLayer
from keras_onebit.layers.messages.priors import PriorLayer
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Parameters
from keras_onebit.pairs import joined, split, split_if_complex
from keras_onebit.signals.mixture import MixturePrior, colour_axis
from keras_onebit.solvers.operators import random_signs

_NUDGE = 0.1  # of the noise's standard deviation
_MOST_GAIN = 1e3  # from a denoiser's input to its output
_NUDGED_VALUES = 512  # short signals are nudged several times, to reach this many


@dataclass(frozen=True)
class Prior:
    """What signals of `shape` are like. Their rows hold both parts if they are `paired`."""

    shape: tuple[int, ...]
    paired: bool

    def __call__(self, noisy: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The denoised rows and the variance that is left, from that of the noise, (batch, 1)."""
        raise NotImplementedError

    def _signals(self, rows: np.ndarray) -> np.ndarray:
        return (joined(rows) if self.paired else rows).reshape(-1, *self.shape)

    def _rows(self, signals: np.ndarray) -> np.ndarray:
        rows = signals.reshape(len(signals), -1)
        return (split(rows) if self.paired else rows.real).astype(float)


@dataclass(frozen=True)
class Denoiser(Prior):
    """The user's function `denoise(noisy, sigma)`."""

    source: Callable[[np.ndarray, np.ndarray], Any]

    def __call__(self, noisy: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A denoiser leaves the same share of the noise as it lets through of a small nudge.
        sigma, step = np.sqrt((1 + self.paired) * variance[:, 0]), _NUDGE * np.sqrt(variance)
        mean, kept = self._denoised(noisy, sigma), []
        count = min(-(-_NUDGED_VALUES // noisy.shape[1]), 4)
        for nudge in random_signs(np.random.default_rng(0), count, noisy.shape[1]):
            change = self._denoised(noisy + step * nudge, sigma) - mean
            kept.append(np.mean(change * nudge, axis=1, keepdims=True) / step)
        return mean, variance * np.mean(kept, axis=0).clip(0, 1)

    def _denoised(self, noisy: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        signals = self._signals(noisy)
        # The denoiser may overwrite what it is given.
        result = np.asarray(self.source(signals.copy(), sigma.copy()))
        if result.shape != signals.shape or result.dtype.kind not in "iufc":
            raise OneBitError(
                f"The denoiser must return numbers in the shape of its input, {signals.shape}; "
                f"got {result.dtype} {result.shape}. The first axis is the batch."
            )
        if not np.isfinite(result).all():
            raise OneBitError(
                f"The denoiser returned NaN or an infinite value for finite signals, with sigma "
                f"from {sigma.min():.3g} to {sigma.max():.3g}. It must take any noise level."
            )
        largest = np.abs(signals).max() + sigma.max()
        if np.abs(result).max() > _MOST_GAIN * largest:
            raise OneBitError(
                f"The denoiser blew up: it returned {np.abs(result).max():.3g} for signals and "
                f"noise of at most {largest:.3g}. It must work in the signals' own units, and at "
                "any noise level."
            )
        return self._rows(result)


@dataclass(frozen=True)
class FittedPrior(Prior):
    """A mixture of whole signals, or of a picture's patches.

    Attributes:
        watcher: it gets the noisy signals or patches, the variance of each part of their noise,
            and each component's probability.
    """

    source: MixturePrior
    watcher: Callable[[np.ndarray, np.ndarray, np.ndarray], None] | None = None

    @cached_property
    def centre(self) -> np.ndarray:
        """The signals' mean, (1, n)."""
        mean = self.source.mean
        return self._rows((np.full(self.shape, mean.mean()) if self.in_patches else mean)[None])

    @property
    def deviation(self) -> float:
        return self.source.deviation

    @property
    def in_patches(self) -> bool:
        return bool(self.source.patch)

    def examples(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self._rows(self.source.sample(rng, count))

    def __call__(self, noisy: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        signals = self._signals(noisy)
        if not self.in_patches:
            means, left = self._of_rows(signals.reshape(len(signals), -1), variance)
            return self._rows(means), left
        pictures, lefts = zip(*map(self._of_picture, signals, variance[:, 0]), strict=True)
        return self._rows(np.array(pictures)), np.array(lefts)[:, None]

    def _of_picture(self, picture: np.ndarray, variance: float) -> tuple[np.ndarray, float]:
        axis = colour_axis(picture.shape)
        if axis is None:
            return self._of_plane(picture, variance)
        found = [self._of_plane(plane, variance) for plane in np.moveaxis(picture, axis, 0)]
        means, variances = zip(*found, strict=True)
        return np.stack(means, axis), float(np.mean(variances))

    def _of_plane(self, plane: np.ndarray, variance: float) -> tuple[np.ndarray, float]:
        """The average of overlapping patches, on a grid that covers each pixel 16 times or so."""
        side = self.source.patch
        padded, stride = np.pad(plane, side - 1, "reflect"), max(side // 4, 1)
        patches = sliding_window_view(padded, (side, side))[::stride, ::stride]
        means, variances = self._of_rows(patches.reshape(-1, side**2), np.array([[variance]]))
        means, (down, across) = means.reshape(patches.shape), patches.shape[:2]
        total, count = np.zeros(padded.shape, means.dtype), np.zeros(padded.shape)
        for i, j in np.ndindex(side, side):
            where = np.s_[i : i + down * stride : stride, j : j + across * stride : stride]
            total[where] += means[:, :, i, j]
            count[where] += 1
        inner = tuple(slice(side - 1, side - 1 + size) for size in plane.shape)
        return total[inner] / count[inner], float(variances.mean())

    def _of_rows(self, rows: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        deviation = np.array([self.deviation])  # as a scalar, it would leave products in float32
        observed = split_if_complex((rows - self.source.mean) / deviation)
        means, left, chances = self._layer.denoise(observed, variance / deviation**2)
        if self.watcher:
            self.watcher(rows, variance, chances)
        means = joined(means) if self.paired else means
        return self.source.mean + means * deviation, left * deviation**2

    @cached_property
    def _layer(self) -> MixtureLayer:
        components = self.source.components
        return MixtureLayer.of(components.truncated(components.rank_for(noise=0)))


class ScaledPrior(PriorLayer):
    """`prior` for `(x - centre) / level`. It calls NumPy, and so runs only eagerly."""

    def __init__(self, prior: Prior, centre: np.ndarray, level: np.ndarray, fixes_level: bool):
        super().__init__()
        self._prior, self._centre, self._level = prior, centre, level
        self.fixes_level = fixes_level

    def posterior(
        self, problem: Problem, s: Beliefs, observed: tf.Tensor, t: tf.Tensor, own: Parameters
    ) -> tuple[Beliefs, tf.Tensor, tf.Tensor]:
        unit = self._level / np.exp(np.asarray(s.log_gain, float))
        noisy, variance = self._centre + observed.numpy() * unit, t.numpy() * unit**2
        # A frame that has diverged is refused in the end, and is no fault in the denoiser's code.
        is_sound = np.isfinite(noisy + variance).all(axis=1, keepdims=True)
        mean, left = self._prior(np.where(is_sound, noisy, 0), np.where(is_sound, variance, 1))
        mean = np.where(is_sound, mean, np.nan)
        mean, left = (mean - self._centre) / unit, left / unit**2
        return s, tf.constant(mean, tf.float32), tf.constant(left, tf.float32)


def checked_prior(prior: Any, shape: tuple[int, ...], paired: bool) -> Prior:
    """A fitted prior knows whether the signals are complex. A denoiser takes `paired`."""
    if not isinstance(prior, MixturePrior):
        if not callable(prior):
            raise OneBitError(
                "prior must come from fit_prior or load_prior, or be a function "
                f"denoise(noisy, sigma); got {type(prior).__name__}."
            )
        return Denoiser(shape, paired, prior)
    if not prior.patch:
        prior.check_length(math.prod(shape))
    elif len(shape) != 2 and colour_axis(shape) is None:
        raise OneBitError(
            "This prior describes a picture's patches. "
            "Give the picture's shape, as (h, w) or (h, w, colours)."
        )
    return FittedPrior(shape, prior.is_complex, prior)
