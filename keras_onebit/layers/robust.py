"""The default form of RFPI and BIHT. The docstring of `RFPILayer` has its equations."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.inputs import excess_gain, signal_size
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Parameters, State, Statistics, UnrolledLayer

_LEAST_LEVEL = 1e-6  # for an estimate of zero with no thresholds
# With fewer iterations than this, the error does not come down to its last value.
_SETTLING_ITERATIONS = 6


class RobustLayer(UnrolledLayer):
    """What `RFPILayer` and `BIHTLayer` share. Each of them also has its other forms."""

    default_form = "robust"
    non_negative = ("step_size", "shrinkage")
    per_coefficient = ("shrinkage_shape",)
    pairs = True

    @property
    def rate(self) -> float:  # type: ignore[override]
        return 2e-2 if self.form == "robust" else UnrolledLayer.rate

    def add_parameters(self, bits: int, length: int) -> None:
        super().add_parameters(bits, length)
        if self.form == "robust":  # with no data to go by, the error of the start Φᵀr
            self.calibrate(Statistics(max(bits / length, 1), min(length / bits, 0.6)))

    def robust_defaults(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        """Smooth curves that follow the error that is left, fitted over many sizes and depths."""
        redundancy, first_error = statistics.redundancy, statistics.start_error**0.5
        last_error = np.sqrt(0.12 * statistics.start_error / redundancy + statistics.noise)
        progress = np.arange(self.iterations) / (max(self.iterations, _SETTLING_ITERATIONS) - 1)
        error = last_error * (first_error / last_error) ** ((1 - progress) ** 1.5)
        steady = np.ones(self.iterations)
        values = {
            "step_size": 2.9 * first_error**0.75 * error**0.25 / redundancy**0.5,
            "margin": error,
            "memory": 0.5 * error,
            "width": 1.2 * error,
            "shrinkage": 1.75 * error,
            "shrinkage_shape": np.ones((self.iterations, length)),
            "firmness": 0.5 * steady,
        }
        if not self.direction_only:
            values["gain_step"] = 10 * first_error * redundancy**0.5 * steady
            values["gain"] = steady
        return values

    def scale_by(self, name: str, weight: tf.Tensor) -> tf.Tensor:
        if self.form != "robust":
            return weight
        if name == "gain":  # in which a few percent matter
            return tf.exp((weight - 1) / 5)
        # The penalty is soft, so a factor can end just below zero.
        return tf.nn.relu(weight) if name in self.non_negative else tf.exp(weight - 1)

    def learned(self) -> Parameters:
        values = super().learned()
        if self.form == "robust":
            # A factor that all coefficients share learns from far less noise than each one's own.
            values["shrinkage"] = values["shrinkage"][:, None] * values.pop("shrinkage_shape")
        return values

    def prepare(self, values: Parameters, phi: tf.Tensor) -> Parameters:
        if self.form == "robust" and self.normalise:  # or a mask or a blur would make it diverge
            return values | {"step_size": values["step_size"] / excess_gain(phi)[0]}
        return values

    def default_start(self, problem: Problem) -> tf.Tensor:
        """The iteration works alike at any scale, so only its start has to find the signal's."""
        if self.form == "robust" and self.normalise:
            return problem.plain_start() * signal_size(problem.signs, problem.thresholds)
        return problem.plain_start()

    def first_state(self, problem: Problem, start: tf.Tensor, parameters: Parameters) -> State:
        state = super().first_state(problem, start, parameters)
        # In the start Φᵀr, each bit has pulled in full.
        return (*state, problem.signs) if self.form == "robust" else state

    def robust_iteration(self, problem: Problem, state: State, parameters: Parameters) -> State:
        (z, pulls), b, p = state, problem.thresholds, parameters
        # A weak signal's error is no smaller than the gaps between the thresholds.
        least_power = ops.mean(tf.square(b)) / 4 + _LEAST_LEVEL**2
        level = tf.sqrt(ops.mean(tf.square(z)) + least_power)

        margins = problem.margins(z) - (p["memory"] * level) * pulls
        pulls = _pulls(problem.signs, margins, p["margin"] * level, p["width"] * level)
        moved = (p["step_size"] * level) * problem.back_project(pulls)
        if self.direction_only:
            moved += z
        else:
            moved += z * (1 + tf.tanh(p["gain_step"] * ops.mean(pulls * b) / level))

        kept = self.candidates(problem, moved)
        shrunk = ops.firm_threshold(kept, p["shrinkage"] * level, p["firmness"])
        z = self._renormalised(shrunk, kept) if self.direction_only else p["gain"] * shrunk
        return z, pulls

    def candidates(self, problem: Problem, moved: tf.Tensor) -> tf.Tensor:
        """The entries that the threshold may keep, with zeros for the others."""
        return moved

    def _renormalised(self, shrunk: tf.Tensor, moved: tf.Tensor) -> tf.Tensor:
        # If the threshold removes everything, the direction before it is the best there is.
        return ops.unit(shrunk + 1e-6 * moved) if self.direction_only else shrunk


@tf.custom_gradient
def _pulls(
    signs: tf.Tensor, margins: tf.Tensor, centre: tf.Tensor, width: tf.Tensor
) -> tuple[tf.Tensor, Callable[..., Any]]:
    """`r exp(-(r p + μ)² / w²)`, for the margins p (batch, m) and each frame's μ and w.

    The gradient for r is half the change that the other bit would make, which lets Φ and b learn.
    """

    def window(shift: tf.Tensor) -> tf.Tensor:
        return tf.exp(tf.math.squared_difference(margins, signs * shift) * (-1 / tf.square(width)))

    weights = window(-centre)

    def gradient(upstream: tf.Tensor) -> tuple[tf.Tensor, ...]:
        distances = (margins + signs * centre) / width
        of_margins = upstream * signs * weights * distances * (-2 / width)
        return (
            upstream * (weights + window(centre)) / 2,
            of_margins,
            tf.reduce_sum(of_margins * signs, axis=-1, keepdims=True),
            -tf.reduce_sum(of_margins * distances, axis=-1, keepdims=True),
        )

    return signs * weights, gradient
