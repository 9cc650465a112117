"""VAMP's step for the bits, which turns them into measurements with Gaussian noise."""

import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.messages.beliefs import LEAST_VARIANCE, Beliefs, clip
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Parameters

FIRST_FLIP = 0.02
FEWEST_FLIPS = 1e-4  # enough to hide the far tail, where the normal cdf is approximated badly


def measurements(
    problem: Problem, s: Beliefs, own: Parameters
) -> tuple[Beliefs, tf.Tensor, tf.Tensor]:
    """New faults and a new gain, and the bits as measurements y of variance w.

    The noise is estimated unless the problem knows it. The gain stays at 1 without a `gain_rate`.
    """
    v, thresholds, noise = s.v * own["variance_gain"], problem.thresholds, problem.noise
    if "gain_rate" in own:
        gain = tf.exp(s.log_gain)
        thresholds = gain * thresholds
        noise = None if noise is None else noise * tf.square(gain)
    total = v + (s.noise if noise is None else noise)  # known noise may differ from row to row
    precision = 1 / total
    weighted_signs = problem.signs * tf.sqrt(precision)
    c = (s.p - thresholds) * weighted_signs
    h, flip = _likelihood(c, s.flip)
    score = h * weighted_signs

    information = ops.mean(tf.square(score))
    misfit, most = _weighted_mean(h * c, precision), ops.mean(precision)
    curvature = clip(tf.maximum(information + misfit, 0.3 * information), 1e-3 * most, 0.95 * most)
    y = s.p + score * (own["step_size"] / curvature)
    w = (1 / curvature - v) * own["message_noise"]

    s = s._replace(flip=flip)
    if noise is None:  # a Newton step on the likelihood
        excess = clip(4 * misfit / (information + 1e-3 * most), -1, 1)
        s = s._replace(
            noise=tf.maximum(s.noise - own["noise_rate"] * total * excess, LEAST_VARIANCE)
        )
    if "gain_rate" in own:
        gain_scores = score * thresholds
        if noise is not None:  # it scales with the gain, and so it too tells the signal's level
            gain_scores += h * c * (noise * precision)
        s = _gain_step(s, gain_scores, own)
    return s, y, w


def _gain_step(s: Beliefs, scores: tf.Tensor, own: Parameters) -> Beliefs:
    """A Newton step, from how fast each bit's log-likelihood falls as the log gain rises."""
    variance = 1 / (ops.energy(scores) + own["gain_prior"])
    slope = tf.reduce_sum(scores, axis=-1, keepdims=True) + own["gain_prior"] * s.log_gain
    step = clip(own["gain_rate"] * variance * slope, -0.3, 0.3)
    return s._replace(log_gain=s.log_gain - step, gain_variance=variance)


def _likelihood(c: tf.Tensor, flip: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """h, the slope of each bit's log-likelihood at c, and the share of flips after an EM step."""
    square = tf.square(c)
    tail = tf.sigmoid(c * (-1.5976 - 0.070566 * square))  # the normal cdf at -c, to 2e-4
    contrast = 1 - 2 * flip
    inverse_likelihood = 1 / (flip + contrast * (1 - tail))
    h = tf.exp(-0.5 * square) * inverse_likelihood * (0.39894 * contrast)
    return h, clip(flip * ops.mean(tail * inverse_likelihood), FEWEST_FLIPS, 0.3)


def _weighted_mean(values: tf.Tensor, weights: tf.Tensor) -> tf.Tensor:
    """One weight for a whole row is applied after the mean, which saves a pass over the bits."""
    return ops.mean(values) * weights if weights.shape[-1] == 1 else ops.mean(values * weights)
