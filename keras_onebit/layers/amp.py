"""Generalised approximate message passing (Rangan 2011), unrolled."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Parameters, Recipe, State, Statistics, UnrolledLayer
from keras_onebit.sensors.faults import check_faults
from keras_onebit.settings import Settings

_LINEAR = ("onsager", "odds_feedback", "slab_feedback")
# Pairs switch on and off more sharply than single entries, which takes more damping.
_PAIRED_DAMPING = 0.7


def inverse_mills(c: tf.Tensor) -> tf.Tensor:
    """pdf(c) / cdf(c) of the normal distribution to within 0.04.

    The exact ratio overflows in float32 and has no TFLite operator.
    """
    return (tf.sqrt(tf.square(c) + 3.2) - c) * (0.5 * tf.sigmoid(2.15 - 1.95 * c))


def trust(c: tf.Tensor, flip: tf.Tensor) -> tf.Tensor:
    """cdf / (cdf + flip rate), with a logistic cdf: the chance that a bit is as it was sent."""
    cdf = tf.sigmoid(c * (1.6 + 0.07 * tf.square(c)))
    return cdf / (cdf + flip)


def denoise(
    observed: tf.Tensor, noise: Any, spike: Any, slab: Any, odds: Any, paired: bool = False
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """Posterior mean, variance and slab probability under a mix of two zero-mean Gaussians.

    `noise`, `spike` and `slab` are variances; `odds` are the prior odds of the slab.
    The two parts of a `paired` entry are in the slab together or not at all.
    """
    narrow, wide = 1 / (spike + noise), 1 / (slab + noise)
    power = tf.square(observed)
    evidence = tf.math.log(tf.square(odds) * wide / narrow) + power * (narrow - wide)
    if paired:
        evidence += ops.partner(tf.math.log(wide / narrow) + power * (narrow - wide))
    active = tf.sigmoid(0.5 * evidence)
    low = spike * narrow
    gap = slab * wide - low
    extra = active * gap
    gain = low + extra
    return gain * observed, gain * noise + extra * (gap - extra) * power, active


@keras.saving.register_keras_serializable(package="keras_onebit")
class AMPLayer(UnrolledLayer):
    """Message passing with one variance for each signal, at two matrix products an iteration.

        c = r (Φz - b - v s) / σ,  σ² = v + noise,  s = r h(c) / σ
        t = 1 / (‖Φⱼ‖² mean(h (h + c)) / σ²),  z, v ← denoise(z + t Φᵀs, t)

    h is the inverse Mills ratio, faded out where a flipped bit is the likelier explanation.
    The prior follows the share of active coefficients in each signal, so no K is needed.

    Learned for each iteration: the prior, damping, and corrections to each variance.
    `flip` is the share of inverted bits to allow for. `UnrolledLayer` describes the other
    arguments and the inputs. There is only the stable form.
    """

    per_coefficient = ("odds_shape", "slab_shape", "spike_shape", "step_shape", "noise_shape")
    pairs = True

    def __init__(self, iterations: int = 1, *, flip: float = 0.0, **kwargs: Any) -> None:
        super().__init__(iterations, **kwargs)
        self.flip = check_faults(None, flip)[1]

    @classmethod
    def for_model(cls, settings: Settings, **kwargs: Any) -> UnrolledLayer:
        return super().for_model(settings, flip=settings.flip, **kwargs)

    @staticmethod
    def recipe(settings: Settings) -> Recipe:
        return Recipe(final_rounds=15)

    def defaults(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        density, uniform = statistics.density, statistics.variances is None
        variances = np.ones(length) if statistics.variances is None else statistics.variances
        scalars = {
            "start_variance": statistics.start_error,
            "start_message": 0.6 / (statistics.redundancy * statistics.start_error**0.5),
            "start_density": density,
            "variance_gain": 1.0,
            "noise": statistics.noise + 1e-3 * statistics.start_error,
            "flip": max(self.flip, 1e-6),
            "onsager": 0.8,
            "step_size": 1.0,
            "denoiser_noise": 1.0,
            "damping": 0.9 if uniform else 0.5,
            "odds": density / (1 - density),
            "slab": 1 / density,
            "spike": 1e-4 if uniform else 0.1,
            "odds_feedback": 1.0,
            "slab_feedback": -1.0 if self.direction_only and uniform else 0.3 * (not uniform),
        }
        vectors = dict.fromkeys(self.per_coefficient, np.ones(length))
        vectors |= {"slab_shape": variances, "spike_shape": variances}
        return {
            name: np.repeat([value], self.iterations, axis=0)
            for name, value in (scalars | vectors).items()
        }

    def scale_by(self, name: str, weight: tf.Tensor) -> tf.Tensor:
        return weight if name in _LINEAR else tf.exp(weight - 1)

    def prepare(self, values: Parameters, phi: tf.Tensor) -> Parameters:
        energy = tf.reduce_sum(tf.square(phi), axis=0, keepdims=True) + 1e-6
        return values | {"column_energy": tf.tile(energy, (self.iterations, 1))}

    def first_state(self, problem: Problem, start: tf.Tensor, parameters: Parameters) -> State:
        if self.direction_only:
            start = ops.unit(start) * 0.85 * start.shape[-1] ** 0.5
        # TFLite would fold `ones_like` into a constant with a batch of one.
        ones = tf.cast(ops.energy(start) >= 0, start.dtype)
        variance = ones * parameters["start_variance"][0]
        message = problem.signs * parameters["start_message"][0]
        return start, variance, message, ones * parameters["start_density"][0]

    def iterate(self, problem: Problem, state: State, parameters: Parameters) -> State:
        estimate, variance, message, density = state
        p = parameters
        bits, column_energy = problem.phi.shape[0], p["column_energy"]

        precision = tf.math.rsqrt(p["variance_gain"] * variance + p["noise"])
        margins = problem.margins(estimate) - (p["onsager"] * variance) * message
        weighted_signs = problem.signs * precision
        c = margins * weighted_signs
        h = inverse_mills(c)
        if self.flip:
            h *= trust(c, p["flip"])
        message = h * weighted_signs
        curvature = ops.mean(h * (h + c))
        noise = 1 / (tf.maximum(curvature, 0.005) * tf.square(precision)) / column_energy

        step = p["step_size"] * p["step_shape"]
        observed = estimate + step * noise * problem.back_project(message)
        mean, variances, active = self.prior_step(problem, observed, noise, density, p)
        new_variance = tf.reduce_sum(variances * column_energy, axis=-1, keepdims=True) / bits
        damping = _PAIRED_DAMPING if problem.paired else p["damping"]
        return (
            estimate + damping * (mean - estimate),
            variance + tf.minimum(damping, 1.0) * (new_variance - variance),
            message,
            tf.clip_by_value(ops.mean(active), 0.005, 0.9),
        )

    def prior_step(
        self, problem: Problem, observed: tf.Tensor, noise: tf.Tensor, density: Any, p: Parameters
    ) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """`denoise`, under a prior that follows the signal's density away from the first guess."""
        log_ratio = tf.math.log(density / p["start_density"])
        odds = tf.exp(p["odds_feedback"] * log_ratio) * p["odds"]
        return denoise(
            observed,
            noise * (p["denoiser_noise"] * p["noise_shape"]),
            p["spike"] * p["spike_shape"],
            tf.exp(p["slab_feedback"] * log_ratio) * (p["slab"] * p["slab_shape"]),
            odds * (1 - p["start_density"]) / (1 - density) * p["odds_shape"],
            problem.paired,
        )

    def get_config(self) -> dict[str, object]:
        return {**super().get_config(), "flip": self.flip}
