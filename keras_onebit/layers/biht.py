"""Binary iterative hard thresholding."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import limits, ops
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.robust import RobustLayer
from keras_onebit.layers.unrolled import Parameters, Recipe, State, Statistics, UnrolledLayer
from keras_onebit.models import paper
from keras_onebit.settings import Settings, check_sparsity


@keras.saving.register_keras_serializable(package="keras_onebit")
class BIHTLayer(RobustLayer):
    """A step towards the observed bits, then only the K largest coefficients.

    The default form is the robust one of `RFPILayer`, with the same parameters and with H_K(u)
    in the place of u. So it keeps at most K coefficients. The other forms learn `step_size` δ:

        z ← H_K(z + δ Φᵀ(r - sign(Φz - b)))

    The stable form adds `momentum`, and takes `tanh(slope * y)` for the sign with a learned
    `slope`. That is no leak, because the layer sees only its own estimate and the bits.

    `sparsity` is K; `UnrolledLayer` describes the other arguments and the inputs.
    """

    def __init__(self, iterations: int = 1, *, sparsity: int, **kwargs: Any) -> None:
        super().__init__(iterations, **kwargs)
        self.sparsity = limits.whole_number("sparsity", sparsity, 1, limits.MAX_LENGTH)

    @classmethod
    def for_model(cls, settings: Settings, **kwargs: Any) -> UnrolledLayer:
        return super().for_model(settings, sparsity=max(settings.sparsity), **kwargs)

    @classmethod
    def for_solver(cls, iterations: int, **kwargs: Any) -> UnrolledLayer:
        return super().for_solver(iterations, sparsity=1, **kwargs)  # each problem brings its K

    @staticmethod
    def recipe(settings: Settings) -> Recipe:
        return Recipe(needs_odd_frames=True)

    def defaults(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        check_sparsity(self.sparsity, length)
        if self.form == "robust":
            return self.robust_defaults(length, statistics)
        scale = 2 * np.sqrt(statistics.start_error) * self._signal_rms(length)
        falling = 0.25 + 0.9 ** np.arange(self.iterations)
        values = {"step_size": falling * scale / statistics.redundancy}
        if self.form == "stable":
            values["slope"] = np.full(self.iterations, 10 / scale)
            values["momentum"] = np.full(self.iterations, 0.3)
        return values

    def constants(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        step = 0.7 * self._signal_rms(length) / statistics.redundancy
        return {"step_size": np.full(self.iterations, step)}

    def problem(self, signs: tf.Tensor, phi: tf.Tensor, thresholds: tf.Tensor) -> Problem:
        return Problem(signs, phi, thresholds, tf.constant(self.sparsity))

    def iterate(self, problem: Problem, state: State, parameters: Parameters) -> State:
        if self.form == "robust":
            return self.robust_iteration(problem, state, parameters)
        if self.form == "paper":
            return (paper().biht(problem, state[0], parameters),)
        point = state[-1]
        if self.form == "classical":
            predicted = ops.sign(problem.margins(point))
        else:
            predicted = tf.tanh(parameters["slope"] * problem.margins(point))
        moved = point + parameters["step_size"] * problem.back_project(problem.signs - predicted)
        return self._advance(state, self.prior_step(problem, moved), parameters)

    def candidates(self, problem: Problem, moved: tf.Tensor) -> tf.Tensor:
        return self.prior_step(problem, moved)

    def prior_step(self, problem: Problem, moved: tf.Tensor) -> tf.Tensor:
        """H_K. Of a complex signal it keeps K entries, each with both its parts."""
        size = tf.abs(tf.stop_gradient(moved))
        if problem.paired:
            power = tf.add(*tf.split(tf.square(size), 2, axis=-1))
            return moved * tf.tile(ops.largest(power, problem.sparsity), (1, 2))
        return moved * ops.largest(size, problem.sparsity, problem.few)

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "sparsity": self.sparsity}
