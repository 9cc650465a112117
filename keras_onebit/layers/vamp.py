"""Generalised vector approximate message passing (Schniter, Rangan and Fletcher 2016), unrolled."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.messages import bits
from keras_onebit.layers.messages.beliefs import LEAST_VARIANCE, Beliefs, clip
from keras_onebit.layers.messages.linear import InEigenbasis, Linear, Regression, factored
from keras_onebit.layers.messages.mixture import MixtureLayer
from keras_onebit.layers.messages.priors import PriorLayer, SparsePrior
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import (
    RUNAWAY,
    Parameters,
    Recipe,
    State,
    Statistics,
    UnrolledLayer,
)
from keras_onebit.settings import Settings

_DOUBTED_FLIPS = 2  # bits in each frame


@keras.saving.register_keras_serializable(package="keras_onebit")
class VAMPLayer(UnrolledLayer):
    """Message passing behind any Φ: an exact linear estimate takes the place of Φᵀ.

        bits:    c = r (p - g b) / σ,  σ² = v + noise,  y = p + r h(c) σ / k,  w = σ² / k - v
        linear:  x(a) = (ΦᵀΦ + w / u)⁻¹ (Φᵀy + a w / u)
        prior:   z ← denoise(x(a) \\ a),  a ← z \\ x(a),  p ← Φ x(a) \\ y

    h is the slope of a bit's log-likelihood, k its mean curvature, and `x \\ a` takes from x
    what it owes to the message a. Each signal's density, noise and share of flipped bits are
    estimated on the way, and so is the gain g that brings it to unit power. Each line is a method,
    which a subclass can replace: `bits_step`, `linear_step` and `prior_step`.

    Learned for each iteration: the prior, damping, and corrections to each variance.
    `UnrolledLayer` describes the other arguments and the inputs.

    Args:
        prior: what `build_model` and `solve` make of their `prior`. By default it is sparse.
        steady: shorten a step of a along which Φ measures better than on average. Without
            that, an untrained layer diverges behind a blur, a mask or a fine dictionary.
    """

    per_coefficient = SparsePrior.per_coefficient
    pairs = True

    def __init__(
        self,
        iterations: int = 1,
        *,
        prior: PriorLayer | None = None,
        steady: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(iterations, **kwargs)
        self.prior, self.steady = prior or SparsePrior(name="sparse_prior"), steady
        self.regression: Regression = InEigenbasis()

    @classmethod
    def for_model(cls, settings: Settings, **kwargs: Any) -> UnrolledLayer:
        if settings.mixture:
            count, rank = settings.mixture
            sizes = count, rank, settings.length, settings.complex_signals
            kwargs["prior"] = MixtureLayer(*sizes, dtype="float32")
        return super().for_model(settings, steady=settings.has_knowledge, **kwargs)

    @staticmethod
    def recipe(settings: Settings) -> Recipe:
        # XLA's eigh takes a second at a length of 512.
        return Recipe(grows=not settings.mixture, compiled=settings.length <= 192)

    @classmethod
    def for_solver(cls, iterations: int, **kwargs: Any) -> "VAMPLayer":
        return cls(iterations, steady=True, dtype="float32", **kwargs)

    def defaults(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        error = statistics.start_error
        values = {
            "start_weight": 1.0,
            "start_message": min(2 / statistics.redundancy, 1) * error**0.5,
            "start_variance": 1.5 * error,
            "start_density": statistics.density,
            "start_noise": statistics.noise + 0.01 * error,
            "variance_gain": 1.0,
            "step_size": 1.0,
            "message_noise": 1.0,
            "denoiser_noise": 1.0,
            **self.prior.scalars(statistics),
            "prior_damping": 0.8,
            "damping": 0.8,
            "noise_rate": 0.1,
            **({} if self.prior.fixes_level else {"gain_rate": 1.0, "gain_prior": 10.0}),
            **self.prior.vectors(length, statistics),
        }
        return self._stacked(values)

    def constants(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        # No start is trusted, since Φᵀr says little behind a matrix that is far from random.
        fresh = {"start_weight": 0.0, "start_message": 0.0, "start_variance": 1.0}
        wary = {"prior_damping": 0.7, "damping": 0.45, "noise_rate": 0.3, "gain_rate": 0.7}
        # With a known level, flips would be blamed for strong noise unless it starts strong.
        noise = 1.0 if self.prior.fixes_level else 0.01
        unknown = {"start_noise": noise, "spike": 0.0, "gain_prior": 0.3}
        own = self._stacked(fresh | wary | unknown)
        return {name: own.get(name, v) for name, v in self.defaults(length, statistics).items()}

    def solver_constants(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        constants = self.constants(length, statistics)
        if self.prior.fixes_level:
            return constants
        # The gain of a few frames keeps circling, so the last fifth of the estimates is averaged.
        averaged = np.arange(self.iterations) + 1 - self.iterations * 4 // 5
        return constants | {"newest_share": 1 / averaged.clip(1)}

    def _stacked(self, values: dict[str, Any]) -> dict[str, np.ndarray]:
        stacks = {name: np.repeat([v], self.iterations, axis=0) for name, v in values.items()}
        stacks["prior_damping"][0] = stacks["damping"][0] = 1.0  # there is nothing to keep yet
        return stacks

    def scale_by(self, name: str, weight: tf.Tensor) -> tf.Tensor:
        return tf.exp(weight - 1)

    def shared(self, phi: tf.Tensor, parameters: Parameters) -> Parameters:
        unit = parameters["spread"][0] if "spread" in parameters else tf.ones(phi.shape[1])
        phi = phi * unit
        # Eigenvectors have no usable gradient where eigenvalues are close: see `linear._coupled`.
        _, basis = tf.linalg.eigh(tf.stop_gradient(tf.matmul(phi, phi, transpose_a=True)))
        return {"unit": unit, **factored(phi, basis), **self.prior.tensors()}

    def first_state(self, problem: Problem, start: tf.Tensor, parameters: Parameters) -> State:
        if self.direction_only:
            start = ops.unit(start) * 0.85 * start.shape[-1] ** 0.5
        first = {name: value[0] for name, value in parameters.items() if name.startswith("start")}
        # TFLite would fold `ones_like` into a constant with a batch of one.
        ones = tf.cast(ops.energy(start) >= 0, start.dtype)
        nothing, p = start * (ones - 1), -problem.signs * first["start_message"]
        if problem.phi is not None:
            p += tf.matmul(start * first["start_weight"], problem.phi, transpose_b=True)
        beliefs = Beliefs(
            estimate=start,
            error=ones * start.shape[-1],
            p=p,
            v=ones * first["start_variance"],
            a=nothing,
            rotated=tf.matmul(nothing, parameters["basis"]) if "basis" in parameters else ones,
            u=ones,
            density=ones * tf.minimum(first["start_density"], 0.95),
            noise=ones * first["start_noise"],
            flip=ones * (bits.FIRST_FLIP if problem.noise is None else bits.FEWEST_FLIPS),
            log_gain=ones - 1,
            gain_variance=ones - 1,
        )
        return tuple(beliefs)

    def iterate(self, problem: Problem, state: State, parameters: Parameters) -> State:
        s, own = Beliefs(*state), parameters
        s, y, w, gain_variance = self.bits_step(problem, s, own)
        linear = self.linear_step(y, w, own)

        s, observed, noise = linear(s, False)
        t = noise * own["denoiser_noise"]
        s, mean, variances = self.prior_step(problem, s, observed, t, own)
        share = clip(ops.mean(variances) / t, 1e-4, 0.9)
        step, rate = (mean - share * observed) / (1 - share) - s.a, own["prior_damping"]
        if self.steady:
            rate = tf.minimum(rate, self._safe_rate(step, s.u, w, noise, own))
            a = clip(s.a + rate * step, -RUNAWAY, RUNAWAY)
        else:
            a = s.a + rate * step
        s = s._replace(a=a, u=_towards(s.u, t * share / (1 - share), own["prior_damping"]))
        s, p, v = linear(s, True)

        # A level that the bits hardly fix is shrunk, as any other uncertain quantity would be.
        gain_variance = 0.0 if self.direction_only else gain_variance
        scale = tf.exp(-s.log_gain) / (1 + gain_variance)
        estimate = mean * own["unit"] * scale
        if "newest_share" in own:
            estimate = s.estimate + own["newest_share"] * (estimate - s.estimate)
        error = tf.reduce_sum(variances * tf.square(own["unit"]), axis=-1, keepdims=True)
        # The variances hold about half of the level's uncertainty already.
        of_level = ops.energy(estimate) * (gain_variance / 2)
        s = s._replace(
            estimate=estimate,
            error=error * tf.square(scale) * (1 + gain_variance) + of_level,
            p=s.p + own["damping"] * (p - s.p),
            v=_towards(s.v, v, own["damping"]),
        )
        return tuple(s)

    def bits_step(
        self, problem: Problem, s: Beliefs, own: Parameters
    ) -> tuple[Beliefs, tf.Tensor, tf.Tensor, tf.Tensor]:
        """New faults and gain, the bits as measurements y of variance w, and log g's variance."""
        s, y, w = bits.measurements(problem, s, own)
        if problem.noise is not None or not isinstance(self.prior, SparsePrior):
            # A few bits that seem flipped are more often the price of too small a variance.
            flip = s.flip - _DOUBTED_FLIPS / problem.signs.shape[1]
            s = s._replace(flip=tf.maximum(flip, bits.FEWEST_FLIPS))
        return s, y, w, s.gain_variance

    def linear_step(self, y: tf.Tensor, w: tf.Tensor, own: Parameters) -> Linear:
        """x(a), as `x(a) \\ a` and, after the prior, as `Φ x(a) \\ y`."""
        return self.regression.messages(y, w, own)

    def prior_step(
        self, problem: Problem, s: Beliefs, observed: tf.Tensor, t: tf.Tensor, own: Parameters
    ) -> tuple[Beliefs, tf.Tensor, tf.Tensor]:
        """New beliefs, and the mean and variances of x, given x plus noise of variance t."""
        return self.prior.posterior(problem, s, observed, t, own)

    def _safe_rate(
        self, step: tf.Tensor, u: tf.Tensor, w: tf.Tensor, t: tf.Tensor, own: Parameters
    ) -> tf.Tensor:
        """The share that the bits decide of an average direction, over that of the step's.

        The linear step divides by the first, and so it overshoots where the second is larger.
        """
        stretch = self.regression.measured_energy(step, own) / (ops.energy(step) + ops.TINY)
        return tf.stop_gradient((u + w / (stretch + ops.TINY)) / (u + t))

    def get_config(self) -> dict[str, Any]:
        config = super().get_config()
        if not isinstance(self.prior, SparsePrior):
            config["prior"] = keras.saving.serialize_keras_object(self.prior)
        if self.steady:
            config["steady"] = True
        return config

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "VAMPLayer":
        if "prior" in config:
            config = config | {"prior": keras.saving.deserialize_keras_object(config["prior"])}
        return super().from_config(config)


def _towards(old: tf.Tensor, new: tf.Tensor, rate: tf.Tensor) -> tf.Tensor:
    """A damped update of a variance, which never overshoots."""
    return old + tf.minimum(rate, 1.0) * (new - old) + LEAST_VARIANCE
