"""Renormalised fixed-point iteration."""

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.robust import RobustLayer
from keras_onebit.layers.unrolled import Parameters, Recipe, State, Statistics
from keras_onebit.models import paper
from keras_onebit.settings import Settings

_BOLD_STEP = 7.5


@keras.saving.register_keras_serializable(package="keras_onebit")
class RFPILayer(RobustLayer):
    """A gradient step towards the bits, then a threshold. The default form is the robust one:

        ℓ = √(mean(z²) + mean(b²) / 4),  p = Φz - b - κℓ e,  e ← r exp(-(r p + μℓ)² / (wℓ)²)
        u = z + δℓ Φᵀe + z tanh(ρ mean(e b) / ℓ)
        z ← g sign(u) min(|u|, (1 + γ) relu(|u| - τℓ))

    A bit's pull e is largest where the estimate lies μℓ on its wrong side. A bit that is right
    but close still pulls, which leads to the middle of the cell that the bits allow. One that is
    far off was probably flipped, and does not. κ takes a bit's own last pull out of what it is
    judged by, as AMP's Onsager term does; the first e is r. The tanh is a step in the amplitude,
    which Φᵀe alone finds slowly. The threshold is firm, so it leaves large entries whole. All
    sizes follow the frame's level ℓ. With `direction_only` there is no tanh and no g, and z is
    scaled back to unit length.

    Learned for each iteration: `step_size` δ, `margin` μ, `width` w, `memory` κ, `gain_step` ρ,
    `shrinkage` τ (n,), `firmness` γ and `gain` g.

    The other forms are the textbook's, with a soft threshold and only δ and τ:

        e = r relu(-r (Φz - b)),  z ← S_τ(z + δ Φᵀe)

    With `direction_only`, their step runs along the sphere. The stable form adds `momentum`,
    and caps δ at `(1 + 1 / (1 + c‖e‖²)) ‖e‖² / ‖Φᵀe‖²`, with a learned `caution` c.

    `UnrolledLayer` describes the arguments and inputs.
    """

    @staticmethod
    def recipe(settings: Settings) -> Recipe:
        return Recipe(needs_odd_frames=True, baseline="rfpi")

    def defaults(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        if self.form == "robust":
            return self.robust_defaults(length, statistics)
        # A high threshold finds the support first; a flat one is 2 to 3 dB worse.
        first, fade, momentum = (0.18, 0.85, 0.5) if self.direction_only else (1.0, 0.87, 0.7)
        # The estimate has to grow back afterwards, so fewer layers start lower and fall faster.
        room = min(1, self.iterations / 30)
        falling = 0.01 + first * room * fade ** (np.arange(self.iterations) / room)
        values = self.constants(length, statistics)
        values["shrinkage"] = np.outer(falling, np.full(length, self._signal_rms(length)))
        if self.form == "stable":
            # Above 2 the cap always binds, and the step size gets no gradient.
            values["step_size"] = np.full(self.iterations, 2.0)
            values["caution"] = np.full(self.iterations, 0.03)
            values["momentum"] = np.full(self.iterations, momentum)
        return values

    def constants(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        step = min(_BOLD_STEP / statistics.redundancy, 1.5)
        # Unless the estimate is scaled back each time, the thresholds add up and eat its amplitude.
        shrinkage = 0.04 * length**-0.5 if self.direction_only else min(0.04, 0.9 / self.iterations)
        return {
            "step_size": np.full(self.iterations, step),
            "shrinkage": np.full((self.iterations, length), shrinkage),
        }

    def solver_constants(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        """No constant step is both safe and quick on every Φ, so a bold one is capped."""
        return self.constants(length, statistics) | {
            "step_size": np.full(self.iterations, _BOLD_STEP / statistics.redundancy),
            "caution": np.zeros(self.iterations),
        }

    def scale_by(self, name: str, weight: tf.Tensor) -> tf.Tensor:
        clipped = name in ("shrinkage", "caution") and self.form in ("stable", "classical")
        return tf.nn.relu(weight) if clipped else super().scale_by(name, weight)

    def iterate(self, problem: Problem, state: State, parameters: Parameters) -> State:
        if self.form == "robust":
            return self.robust_iteration(problem, state, parameters)
        if self.form == "paper":
            return (paper().rfpi(problem, state[0], parameters, self.direction_only),)
        moved = self.data_step(problem, state[-1], parameters)
        return self._advance(state, self.prior_step(problem, moved, parameters), parameters)

    def data_step(self, problem: Problem, point: tf.Tensor, parameters: Parameters) -> tf.Tensor:
        violation = ops.violation(problem.signs, problem.margins(point, negated=True))
        descent, step = problem.back_project(violation), parameters["step_size"]
        if self.form == "stable" or "caution" in parameters:
            violated = ops.energy(violation)
            # Far from the signal the loss is a bowl, and the full cap with momentum diverges.
            relaxation = 1 + 1 / (1 + violated * parameters.get("caution", 0.0))
            step = tf.minimum(step, relaxation * violated / (ops.energy(descent) + 1e-12))
        if self.direction_only:
            point *= 1 - step * tf.reduce_sum(descent * point, axis=-1, keepdims=True)
        return point + step * descent

    def prior_step(self, problem: Problem, moved: tf.Tensor, parameters: Parameters) -> tf.Tensor:
        shrinkage = parameters["shrinkage"]
        if problem.paired:  # shrink the modulus, and keep the phase
            power = tf.square(moved)
            shrinkage *= tf.sqrt(2 * power / (power + ops.partner(power) + ops.TINY))
        return self._renormalised(ops.soft_threshold(moved, shrinkage), moved)
