"""Generalised vector approximate message passing (Schniter, Rangan and Fletcher 2016), unrolled."""

from collections.abc import Callable
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.amp import denoise
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Parameters, State, Statistics, UnrolledLayer

FIRST_FLIP = 0.02
FEWEST_FLIPS = 1e-4  # enough to hide the far tail, where the normal cdf is approximated badly
_LEAST = 1e-8


class Beliefs(NamedTuple):
    """The state. Entries whose shape is not given are (batch, 1)."""

    estimate: tf.Tensor  # (batch, n)
    error: tf.Tensor  # the predicted ‖x - estimate‖²
    p: tf.Tensor  # Φx as all but its own bit suggest it, (batch, m)
    v: tf.Tensor  # the variance of p
    a: tf.Tensor  # x as its prior suggests it, (batch, n)
    rotated: tf.Tensor  # what the linear step keeps for its next turn: a in the eigenbasis
    u: tf.Tensor  # the variance of a
    density: tf.Tensor
    noise: tf.Tensor
    flip: tf.Tensor
    log_gain: tf.Tensor


#: Given the beliefs, a message about x, or with `True` about Φx: its mean and its variance.
Linear = Callable[[Beliefs, bool], tuple[Beliefs, tf.Tensor, tf.Tensor]]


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
    `UnrolledLayer` describes the arguments and inputs.
    """

    # "spread" is the stored name of each coefficient's standard deviation.
    per_coefficient = ("spread", "odds_shape", "slab_shape", "spike_shape", "noise_shape")
    pairs = True

    @classmethod
    def for_solver(cls, iterations: int, **kwargs: Any) -> UnrolledLayer:
        return cls(iterations, dtype="float32", **kwargs)

    def defaults(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        uniform, error = statistics.variances is None, statistics.start_error
        scalars = {
            "start_weight": 1.0,
            "start_message": min(2 / statistics.redundancy, 1) * error**0.5,
            "start_variance": 1.5 * error,
            "start_density": statistics.density,
            "start_noise": statistics.noise + 0.01 * error,
            "variance_gain": 1.0,
            "step_size": 1.0,
            "message_noise": 1.0,
            "denoiser_noise": 1.0,
            "odds": 1.0,
            "slab": 1.0,
            "spike": 1e-5 if uniform else 0.03,
            "prior_damping": 0.8,
            "damping": 0.8,
            "noise_rate": 0.1,
            "gain_rate": 1.0,
            "gain_prior": 10.0,
        }
        vectors = dict.fromkeys(self.per_coefficient, np.ones(length))
        if statistics.variances is not None:
            # One variance stands for all coefficients, so each is measured in its own deviation.
            vectors["spread"] = np.sqrt(statistics.variances)
        return self._stacked(scalars | vectors)

    def constants(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        # No start is trusted, since Φᵀr says little behind a matrix that is far from random.
        fresh = {"start_weight": 0.0, "start_message": 0.0, "start_variance": 1.0}
        wary = {"prior_damping": 0.7, "damping": 0.45, "noise_rate": 0.3, "gain_rate": 0.7}
        unknown = {"start_noise": 0.01, "spike": 0.0, "gain_prior": 0.3}
        return self.defaults(length, statistics) | self._stacked(fresh | wary | unknown)

    def _stacked(self, values: dict[str, Any]) -> dict[str, np.ndarray]:
        stacks = {name: np.repeat([v], self.iterations, axis=0) for name, v in values.items()}
        stacks["prior_damping"][0] = stacks["damping"][0] = 1.0  # there is nothing to keep yet
        return stacks

    def scale_by(self, name: str, weight: tf.Tensor) -> tf.Tensor:
        return tf.exp(weight - 1)

    def shared(self, phi: tf.Tensor, parameters: Parameters) -> Parameters:
        phi = phi * parameters["spread"][0]
        # Eigenvectors have no usable gradient where eigenvalues are close: see `_coupled`.
        _, basis = tf.linalg.eigh(tf.stop_gradient(tf.matmul(phi, phi, transpose_a=True)))
        return self.factored(phi, basis, parameters["spread"][0])

    @staticmethod
    def factored(phi: tf.Tensor, basis: tf.Tensor, unit: tf.Tensor) -> Parameters:
        """The shared tensors, for coefficients in `unit`, from Φ's right singular vectors."""
        mixing = tf.matmul(phi, basis)
        gram = tf.matmul(mixing, mixing, transpose_a=True)
        energies = tf.linalg.diag_part(gram)
        return {
            "unit": unit,
            "basis": basis,
            "mixing": mixing,
            "energies": energies,
            "coupling": gram - tf.linalg.diag(energies),
        }

    def first_state(self, problem: Problem, start: tf.Tensor, parameters: Parameters) -> State:
        if self.direction_only:
            start = ops.unit(start) * 0.85 * start.shape[-1] ** 0.5
        first = {name: value[0] for name, value in parameters.items() if name.startswith("start")}
        # TFLite would fold `ones_like` into a constant with a batch of one.
        ones = tf.cast(ops.energy(start) >= 0, start.dtype)
        measured = tf.matmul(start * first["start_weight"], problem.phi, transpose_b=True)
        nothing = start * (ones - 1)
        beliefs = Beliefs(
            estimate=start,
            error=ones * start.shape[-1],
            p=measured - problem.signs * first["start_message"],
            v=ones * first["start_variance"],
            a=nothing,
            rotated=tf.matmul(nothing, parameters["basis"]),
            u=ones,
            density=ones * tf.minimum(first["start_density"], 0.95),
            noise=ones * first["start_noise"],
            flip=ones * FIRST_FLIP,
            log_gain=ones - 1,
        )
        return tuple(beliefs)

    def iterate(self, problem: Problem, state: State, parameters: Parameters) -> State:
        s, own = Beliefs(*state), parameters
        s, y, w, gain_variance = self.bits_step(problem, s, own)
        linear = self.linear_step(y, w, own)

        s, observed, t = linear(s, False)
        t *= own["denoiser_noise"]
        s, mean, variances = self.prior_step(problem, s, observed, t, own)
        share = _clip(_mean(variances) / t, 1e-4, 0.9)
        s = s._replace(
            a=_towards(s.a, (mean - share * observed) / (1 - share), own["prior_damping"]),
            u=_towards(s.u, t * share / (1 - share), own["prior_damping"], _LEAST),
        )
        s, p, v = linear(s, True)

        # A level that the bits hardly fix is shrunk, as any other uncertain quantity would be.
        gain_variance = 0.0 if self.direction_only else gain_variance
        scale = tf.exp(-s.log_gain) / (1 + gain_variance)
        estimate = mean * own["unit"] * scale
        error = tf.reduce_sum(variances * tf.square(own["unit"]), axis=-1, keepdims=True)
        # The variances hold about half of the level's uncertainty already.
        of_level = ops.energy(estimate) * (gain_variance / 2)
        s = s._replace(
            estimate=estimate,
            error=error * tf.square(scale) * (1 + gain_variance) + of_level,
            p=_towards(s.p, p, own["damping"]),
            v=_towards(s.v, v, own["damping"], _LEAST),
        )
        return tuple(s)

    def bits_step(
        self, problem: Problem, s: Beliefs, own: Parameters
    ) -> tuple[Beliefs, tf.Tensor, tf.Tensor, tf.Tensor]:
        """New faults and gain, the bits as measurements y of variance w, and log g's variance."""
        v, gain = s.v * own["variance_gain"], tf.exp(s.log_gain)
        total = v + s.noise
        sigma = tf.sqrt(total)
        c = (s.p / sigma - (gain / sigma) * problem.thresholds) * problem.signs
        h, flip = likelihood(c, s.flip)
        score, misfit, information = h * problem.signs, _mean(h * c), _mean(tf.square(h))
        k = _clip(tf.maximum(information + misfit, 0.3 * information), 1e-3, 0.95)

        # Newton steps on the likelihood for the noise and the gain.
        excess = _clip(4 * misfit / (information + 1e-3), -1, 1)
        gain_scores, ratio = score * problem.thresholds, gain / sigma
        slope = tf.reduce_sum(gain_scores, axis=-1, keepdims=True) * ratio
        gain_variance = 1 / (ops.energy(gain_scores) * tf.square(ratio) + own["gain_prior"])
        step = own["gain_rate"] * gain_variance * (slope + own["gain_prior"] * s.log_gain)
        s = s._replace(
            noise=tf.maximum(s.noise - own["noise_rate"] * total * excess, _LEAST),
            flip=flip,
            log_gain=s.log_gain - _clip(step, -0.3, 0.3),
        )
        y = s.p + score * (own["step_size"] * sigma / k)
        return s, y, (total / k - v) * own["message_noise"], gain_variance

    def linear_step(self, y: tf.Tensor, w: tf.Tensor, own: Parameters) -> Linear:
        """x(a) in the eigenbasis of ΦᵀΦ, as `x(a) \\ a` and, after the prior, as `Φ x(a) \\ y`."""
        basis, mixing, energies = own["basis"], own["mixing"], own["energies"]
        projection = tf.matmul(y, mixing)

        def message(s: Beliefs, to_bits: bool) -> tuple[Beliefs, tf.Tensor, tf.Tensor]:
            s = s._replace(rotated=tf.matmul(s.a, basis)) if to_bits else s
            weights = 1 / (energies + w / s.u)
            move = weights * (projection - energies * s.rotated)  # x(a) - a
            move = _coupled(move, s.rotated + move, weights, own["coupling"])
            size = (mixing if to_bits else basis).shape[0]
            share = tf.reduce_sum(weights * (energies / size), axis=-1, keepdims=True)
            share = _clip(share, 1e-4, 1 - 1e-4)  # of the values, which y decides
            if not to_bits:
                observed = s.a + tf.matmul(move / share, basis, transpose_b=True)
                return s, observed, s.u * (1 / share - 1)
            p = tf.matmul((s.rotated + move) / (1 - share), mixing, transpose_b=True)
            odds = share / (1 - share)
            return s, p - odds * y, w * odds

        return message

    def prior_step(
        self, problem: Problem, s: Beliefs, observed: tf.Tensor, t: tf.Tensor, own: Parameters
    ) -> tuple[Beliefs, tf.Tensor, tf.Tensor]:
        """The new density, and the mean and variances of x, given x plus noise of variance t."""
        slab = own["slab"] / (s.density + (1 - s.density) * own["spike"])
        mean, variances, active = denoise(
            observed,
            t * own["noise_shape"],
            slab * (own["spike"] * own["spike_shape"]),
            slab * own["slab_shape"],
            s.density / (1 - s.density) * (own["odds"] * own["odds_shape"]),
            problem.paired,
        )
        density = _clip(_mean(active), 0.5 / observed.shape[-1], 0.95)
        return s._replace(density=density), mean, variances


def likelihood(c: tf.Tensor, flip: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """h, the slope of each bit's log-likelihood at c, and the share of flips after an EM step."""
    square = tf.square(c)
    tail = tf.sigmoid(c * (-1.5976 - 0.070566 * square))  # the normal cdf at -c, to 2e-4
    contrast = 1 - 2 * flip
    inverse_likelihood = 1 / (flip + contrast * (1 - tail))
    h = tf.exp(-0.5 * square) * inverse_likelihood * (0.39894 * contrast)
    return h, _clip(flip * _mean(tail * inverse_likelihood), FEWEST_FLIPS, 0.3)


@tf.custom_gradient
def _coupled(
    move: tf.Tensor, solution: tf.Tensor, weights: tf.Tensor, coupling: tf.Tensor
) -> tuple[tf.Tensor, Callable[..., Any]]:
    """`move`, with the gradient of `move - weights * (solution @ coupling)` at a coupling of zero.

    That is how the linear estimate changes when Φ turns away from a fixed eigenbasis. So Φ gets
    its exact gradient, even as a tight frame, and decoding pays nothing for it.
    """

    def gradient(upstream: tf.Tensor) -> tuple[tf.Tensor | None, ...]:
        return upstream, None, None, -tf.matmul(solution, upstream * weights, transpose_a=True)

    return tf.identity(move), gradient


def _mean(x: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(x, axis=-1, keepdims=True)


def _clip(x: tf.Tensor, low: float, high: float) -> tf.Tensor:
    return tf.maximum(tf.minimum(x, high), low)


def _towards(
    old: tf.Tensor, new: tf.Tensor, rate: tf.Tensor, floor: float | None = None
) -> tf.Tensor:
    """A damped update. One with a `floor` is of a variance, and never overshoots."""
    if floor is None:
        return old + rate * (new - old)
    return old + tf.minimum(rate, 1.0) * (new - old) + floor
