"""A fitted prior or the user's denoiser, on the real vectors that the solver works with."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.errors import OneBitError
from keras_onebit.layers.messages.beliefs import Beliefs
from keras_onebit.layers.messages.priors import PriorLayer
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Parameters
from keras_onebit.pairs import joined, split
from keras_onebit.signals.mixture import MixturePrior, colour_axis
from keras_onebit.solvers.mixtures import MixtureDenoiser
from keras_onebit.solvers.operators import random_signs

_NUDGE = 0.1  # of the noise's standard deviation
_MOST_GAIN = 1e3  # from a denoiser's input to its output
_NUDGED_VALUES = 512  # short signals are nudged several times, to reach this many


@dataclass(frozen=True)
class Prior:
    """`source` for signals of `shape`, as rows that hold both parts if they are `paired`."""

    source: MixturePrior | Callable[[np.ndarray, np.ndarray], Any]
    shape: tuple[int, ...]
    paired: bool

    @property
    def in_patches(self) -> bool:
        return isinstance(self.source, MixturePrior) and bool(self.source.patch)

    def moments(self) -> tuple[np.ndarray, float] | None:
        """The mean (1, n) and an entry's standard deviation, if the prior is a fitted one."""
        if not isinstance(prior := self.source, MixturePrior):
            return None
        mean = np.full(self.shape, prior.mean.mean()) if prior.patch else prior.mean
        return self._rows(mean[None]), prior.deviation

    def examples(self, rng: np.random.Generator, count: int) -> np.ndarray | None:
        """Random signals, if the prior describes whole ones."""
        if isinstance(prior := self.source, MixturePrior) and not prior.patch:
            return self._rows(prior.sample(rng, count))
        return None

    def __call__(self, noisy: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The denoised rows and the variance that is left, from that of the noise, (batch, 1)."""
        parts = 1 + self.paired
        if isinstance(self.source, MixturePrior):
            mean, left = self._mixture(self._signals(noisy), parts * variance[:, 0])
            return self._rows(mean), left[:, None] / parts

        # A denoiser leaves the same share of the noise as it lets through of a small nudge.
        sigma, step = np.sqrt(parts * variance[:, 0]), _NUDGE * np.sqrt(variance)
        mean, kept = self._denoised(noisy, sigma), []
        count = min(-(-_NUDGED_VALUES // noisy.shape[1]), 4)
        for nudge in random_signs(np.random.default_rng(0), count, noisy.shape[1]):
            change = self._denoised(noisy + step * nudge, sigma) - mean
            kept.append(np.mean(change * nudge, axis=1, keepdims=True) / step)
        return mean, variance * np.mean(kept, axis=0).clip(0, 1)

    @cached_property
    def _mixture(self) -> MixtureDenoiser:
        assert isinstance(self.source, MixturePrior)
        return MixtureDenoiser(self.source, is_exact=False)

    def _denoised(self, noisy: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        signals = self._signals(noisy)
        # The denoiser may overwrite what it is given.
        result = np.asarray(self.source(signals.copy(), sigma.copy()))  # type: ignore[operator]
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

    def _signals(self, rows: np.ndarray) -> np.ndarray:
        return (joined(rows) if self.paired else rows).reshape(-1, *self.shape)

    def _rows(self, signals: np.ndarray) -> np.ndarray:
        rows = signals.reshape(len(signals), -1)
        return (split(rows) if self.paired else rows.real).astype(float)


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


def check_prior(prior: Any, shape: tuple[int, ...]) -> None:
    if not isinstance(prior, MixturePrior):
        if not callable(prior):
            raise OneBitError(
                "prior must come from fit_prior or load_prior, or be a function "
                f"denoise(noisy, sigma); got {type(prior).__name__}."
            )
    elif prior.patch and len(shape) != 2 and colour_axis(shape) is None:
        raise OneBitError(
            "This prior describes a picture's patches. "
            "Give the picture's shape, as (h, w) or (h, w, colours)."
        )
    elif not prior.patch:
        prior.check_length(math.prod(shape))
