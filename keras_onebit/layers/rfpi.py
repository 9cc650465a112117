"""Renormalised fixed-point iteration."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.unrolled import Parameters, Problem, State, Statistics, UnrolledLayer


@keras.saving.register_keras_serializable(package="keras_onebit")
class RFPILayer(UnrolledLayer):
    """A gradient step on the violated bits, then a soft threshold.

        p = Φz - b,  e = r relu(-r p),  z ← S_τ(z + δ Φᵀe)

    With `direction_only`, the step runs along the sphere and z is scaled back to unit length.
    The stable form adds momentum and caps δ at `2‖e‖² / ‖Φᵀe‖²`.

    Learned for each iteration: `step_size` δ, `shrinkage` τ (n,) and `momentum`.
    `UnrolledLayer` describes the arguments and inputs.
    """

    non_negative = ("step_size", "shrinkage")

    def __init__(self, iterations: int = 1, **kwargs: Any) -> None:
        super().__init__(iterations, **kwargs)
        self._capped = self.form == "stable"

    @classmethod
    def for_solver(cls, iterations: int, **kwargs: Any) -> UnrolledLayer:
        layer = super().for_solver(iterations, **kwargs)
        layer._capped = True  # no constant step is both safe and quick on every Φ
        return layer

    def defaults(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        # A high threshold finds the support first; a flat one is 2 to 3 dB worse.
        falling = 0.01 + 0.87 ** np.arange(self.iterations)
        if self.direction_only:
            falling = (0.01 + 0.3 * 0.85 ** np.arange(self.iterations)) * 0.6 * length**-0.5
        values = self.constants(length, statistics)
        values["shrinkage"] = np.outer(falling, np.ones(length))
        if self.form == "stable":
            # Above 2 the cap always binds, and the step size gets no gradient.
            values["step_size"] = np.full(self.iterations, 2.0)
            values["step_cap"] = np.ones(self.iterations)
            values["momentum"] = np.full(self.iterations, 0.5 if self.direction_only else 0.7)
        return values

    def constants(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        step = 7.5 / statistics.redundancy
        # Unless the estimate is scaled back each time, the thresholds add up and eat its amplitude.
        shrinkage = 0.04 * length**-0.5 if self.direction_only else min(0.04, 0.9 / self.iterations)
        return {
            "step_size": np.full(self.iterations, step if self._capped else min(step, 1.5)),
            "shrinkage": np.full((self.iterations, length), shrinkage),
        }

    def scale_by(self, name: str, weight: tf.Tensor) -> tf.Tensor:
        # The penalty is soft, so a threshold can end just below zero.
        return tf.nn.relu(weight) if name == "shrinkage" and self.form != "paper" else weight

    def iterate(self, problem: Problem, state: State, parameters: Parameters) -> State:
        point = state[-1]
        margins, signs = problem.margins(point), problem.signs
        # Twice e: the half is applied to the step size, which has far fewer entries.
        if self.form == "paper":
            violation = 2 * signs * tf.nn.relu(-signs * margins)
        else:
            # The same at r = ±1, but linear in r, which gives the encoder a useful gradient.
            violation = signs * tf.abs(margins) - margins
        descent = problem.back_project(violation)
        step = parameters["step_size"] / 2
        if self._capped:
            cap = ops.energy(violation) / (ops.energy(descent) + 1e-12)
            step = tf.minimum(step, cap * parameters.get("step_cap", 1.0))
        if self.direction_only:
            descent -= tf.reduce_sum(descent * point, axis=-1, keepdims=True) * point
        moved = point + step * descent
        if self.form == "paper":
            excess = tf.nn.relu(tf.abs(moved) - parameters["shrinkage"])
            estimate = tf.tanh(ops.PAPER_SLOPE * moved) * excess
        else:
            estimate = ops.soft_threshold(moved, parameters["shrinkage"])
        if self.direction_only:
            # If the threshold removes everything, the direction before it is the best there is.
            estimate = ops.unit(estimate + 1e-6 * moved)
        return self._advance(state, estimate, parameters)
