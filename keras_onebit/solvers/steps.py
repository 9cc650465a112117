"""VAMP with its steps replaced, for a known noise level, an operator or another prior."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Parameters, State
from keras_onebit.layers.vamp import (
    FEWEST_FLIPS,
    FIRST_FLIP,
    Beliefs,
    Linear,
    VAMPLayer,
    likelihood,
)
from keras_onebit.solvers.graphs import float32
from keras_onebit.solvers.krylov import Ridge

Denoiser = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_DOUBTED_FLIPS = 2  # bits in each frame


class GeneralVAMP(VAMPLayer):
    """Runs eagerly on one batch, since it calls NumPy. A step with no replacement is the layer's.

    Args:
        noise: the variance before each comparator at a gain of 1, (batch, m or 1).
        ridge: the linear estimate behind an operator.
        denoiser: from noisy signals and the noise's variance to their means and variances.
    """

    def __init__(
        self,
        iterations: int,
        noise: np.ndarray | None,
        ridge: Ridge | None,
        denoiser: Denoiser | None,
        **kwargs: Any,
    ) -> None:
        super().__init__(iterations, dtype="float32", **kwargs)
        self._noise = None if noise is None else float32(noise)
        self._ridge, self._denoiser = ridge, denoiser

    def first_state(self, problem: Problem, start: tf.Tensor, parameters: Parameters) -> State:
        """A signal of zero mean and unit variance, about which nothing else is known."""
        ones = tf.ones((len(start), 1))
        rank = parameters["basis"].shape[1] if self._ridge is None else 0
        beliefs = Beliefs(
            estimate=start,
            error=ones * start.shape[1],
            p=tf.zeros_like(problem.signs),
            v=ones,
            a=start,
            rotated=tf.zeros((len(start), rank)),
            u=ones,
            density=ones * parameters["start_density"][0],
            noise=ones * parameters["start_noise"][0],
            flip=ones * (FIRST_FLIP if self._noise is None else FEWEST_FLIPS),
            log_gain=ones - 1,
        )
        return tuple(beliefs)

    def bits_step(
        self, problem: Problem, s: Beliefs, own: Parameters
    ) -> tuple[Beliefs, tf.Tensor, tf.Tensor, tf.Tensor]:
        step = super().bits_step if self._noise is None else self._with_known_noise
        s, y, w, gain_variance = step(problem, s, own)
        if self._noise is not None or self._denoiser:
            # A few bits that seem flipped are more often the price of too small a variance.
            flip = s.flip - _DOUBTED_FLIPS / problem.signs.shape[1]
            s = s._replace(flip=tf.maximum(flip, FEWEST_FLIPS))
        return s, y, w, gain_variance

    def _with_known_noise(
        self, problem: Problem, s: Beliefs, own: Parameters
    ) -> tuple[Beliefs, tf.Tensor, tf.Tensor, tf.Tensor]:
        """Noise that is known scales with the gain, and so it too tells the signal's level."""
        gain = tf.exp(s.log_gain)
        noise, thresholds = self._noise * tf.square(gain), gain * problem.thresholds
        precision = 1 / (s.v + noise)  # which differs between rows of unequal length
        weighted_signs = problem.signs * tf.sqrt(precision)
        c = (s.p - thresholds) * weighted_signs
        h, flip = likelihood(c, s.flip)
        information, misfit, total = (
            tf.reduce_mean(precision * part, axis=-1, keepdims=True) for part in (h * h, h * c, 1)
        )
        curvature = tf.maximum(information + misfit, 0.3 * information)
        curvature = tf.clip_by_value(curvature, 1e-3 * total, 0.95 * total)

        gain_scores = h * (weighted_signs * thresholds + c * (noise * precision))
        gain_variance = 1 / (ops.energy(gain_scores) + own["gain_prior"])
        slope = tf.reduce_sum(gain_scores, axis=-1, keepdims=True) + own["gain_prior"] * s.log_gain
        step = tf.clip_by_value(own["gain_rate"] * gain_variance * slope, -0.3, 0.3)
        noise = tf.reduce_mean(noise, axis=-1, keepdims=True)
        s = s._replace(noise=noise, flip=flip, log_gain=s.log_gain - step)
        return s, s.p + h * weighted_signs / curvature, 1 / curvature - s.v, gain_variance

    def linear_step(self, y: tf.Tensor, w: tf.Tensor, own: Parameters) -> Linear:
        if (solver := self._ridge) is None:
            return super().linear_step(y, w, own)

        def message(s: Beliefs, to_bits: bool) -> tuple[Beliefs, tf.Tensor, tf.Tensor]:
            a, ridge = np.asarray(s.a, float), np.asarray(w / s.u, float)
            solve = solver.measurements if to_bits else solver.estimate
            found = solve(np.asarray(y, float), a, ridge)
            share = (solver.gram.degrees_of_freedom(ridge) / found.shape[1]).clip(1e-4, 1 - 1e-4)
            found, share = float32((found, share))
            if to_bits:
                return s, (found - share * y) / (1 - share), w * share / (1 - share)
            return s, s.a + (found - s.a) / share, s.u * (1 / share - 1)

        return message

    def prior_step(
        self, problem: Problem, s: Beliefs, observed: tf.Tensor, t: tf.Tensor, own: Parameters
    ) -> tuple[Beliefs, tf.Tensor, tf.Tensor]:
        if self._denoiser is None:
            return super().prior_step(problem, s, observed, t, own)
        gain = np.exp(np.asarray(s.log_gain, float))
        mean, variance = self._denoiser(observed.numpy() / gain, t.numpy() / gain**2)
        return s, float32(mean * gain), float32(np.broadcast_to(variance * gain**2, mean.shape))
