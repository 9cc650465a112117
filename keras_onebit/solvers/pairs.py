"""The layers for complex signals, whose real and imaginary halves share their support.

Each leaves the iteration to its layer, and changes only which coefficients survive.
"""

from typing import Any

import tensorflow as tf

from keras_onebit import layers, ops
from keras_onebit.layers.amp import denoise
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Parameters, State, UnrolledLayer

_FLAT = 1e9  # the variance of a prior that changes nothing
_CERTAIN = 18.0  # log-odds whose square still fits float32


def _partner(values: tf.Tensor) -> tf.Tensor:
    return tf.concat(tf.split(values, 2, axis=-1)[::-1], axis=-1)


def _partner_odds(observed: tf.Tensor, noise: tf.Tensor, spike: Any, slab: Any) -> tf.Tensor:
    """The factor by which the other part of each entry raises the odds that it is not zero."""
    narrow, wide = 1 / (spike + noise), 1 / (slab + noise)
    evidence = 0.5 * (tf.math.log(wide / narrow) + tf.square(observed) * (narrow - wide))
    return tf.exp(tf.minimum(_partner(evidence), _CERTAIN))


def _paired_denoise(
    observed: tf.Tensor, noise: tf.Tensor, spike: tf.Tensor, slab: tf.Tensor, odds: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    return denoise(observed, noise, spike, slab, odds * _partner_odds(observed, noise, spike, slab))


class PairedRFPI(layers.RFPILayer):
    def iterate(self, problem: Problem, state: State, parameters: Parameters) -> State:
        # The graph computes what the two calls have in common only once.
        (moved,) = super().iterate(problem, state, parameters | {"shrinkage": 0.0})
        power = tf.square(moved)
        share = tf.sqrt(2 * power / (power + _partner(power) + ops.TINY))
        shrinkage = parameters["shrinkage"] * share
        return super().iterate(problem, state, parameters | {"shrinkage": shrinkage})


class PairedBIHT(layers.BIHTLayer):
    def iterate(self, problem: Problem, state: State, parameters: Parameters) -> State:
        everything = problem._replace(sparsity=problem.phi.shape[1])
        (moved,) = super().iterate(everything, state, parameters)
        kept = ops.largest(tf.add(*tf.split(tf.square(moved), 2, axis=-1)), problem.sparsity)
        return (moved * tf.concat([kept, kept], axis=-1),)


class PairedAMP(layers.AMPLayer):
    def iterate(self, problem: Problem, state: State, parameters: Parameters) -> State:
        # Under a flat prior, the layer returns what its denoiser is given.
        flat = {"spike": _FLAT, "slab": _FLAT, "damping": 1.0}
        observed, variance, *_ = super().iterate(problem, state, parameters | flat)
        bits, length = problem.phi.shape
        noise = variance * (bits / length) / parameters["column_energy"]
        odds = _partner_odds(observed, noise, parameters["spike"], parameters["slab"])
        # Pairs switch on and off more sharply than single entries, which takes more damping.
        return super().iterate(problem, state, parameters | {"odds_shape": odds, "damping": 0.7})


class PairedVAMP(layers.VAMPLayer):
    _denoise = staticmethod(_paired_denoise)


_PAIRED = {kind.__base__: kind for kind in (PairedRFPI, PairedBIHT, PairedAMP, PairedVAMP)}


def layer_class(name: str, paired: bool) -> type[UnrolledLayer]:
    kind = getattr(layers, name)
    return _PAIRED.get(kind, kind) if paired else kind
