"""The paper's model as it is written there: the encoder, the decoders, the loss and the rounds.

docs/paper.md sets each of Khobahi and Soltanalian's equations beside its code, and says where our
default form differs.
"""

from dataclasses import replace
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.errors import warn
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Parameters, Recipe
from keras_onebit.losses import layer_weight
from keras_onebit.models.autoencoder import OneBitModel
from keras_onebit.models.bank.graph import BankGraph
from keras_onebit.models.base import Rate, Round, Tensors
from keras_onebit.models.units import Units
from keras_onebit.settings import Settings

#: The t of the soft sign tanh(t x).
SLOPE = 50.0
_RATE = 1e-3


def soft_sign(y: tf.Tensor) -> tf.Tensor:
    """In training the encoder is `r = soft_sign(Φx - b)`, which leaks the amplitude."""
    return tf.tanh(SLOPE * y)


def rfpi(problem: Problem, z: tf.Tensor, parameters: Parameters, direction_only: bool) -> tf.Tensor:
    """One layer g(z): of L-RFPI with `direction_only`, and else of LG-RFPI."""
    r, delta, tau = problem.signs, parameters["step_size"], parameters["shrinkage"]
    rho = tf.nn.relu(r * problem.margins(z, negated=True))  # ρ(R(Φz - b))
    d = -problem.back_project(r * rho)
    if direction_only:
        t = (1 + delta * tf.reduce_sum(d * z, axis=-1, keepdims=True)) * z - delta * d
    else:
        t = z - delta * d
    v = soft_sign(t) * tf.nn.relu(tf.abs(t) - tau)
    # If the threshold removes everything, the direction before it is the best there is.
    return ops.unit(v + 1e-6 * t) if direction_only else v


def biht(problem: Problem, z: tf.Tensor, parameters: Parameters) -> tf.Tensor:
    """One layer g(z) of L-BIHT or LG-BIHT."""
    r, delta = problem.signs, parameters["step_size"]
    u = z + delta * problem.back_project(r - soft_sign(problem.margins(z)))
    return u * ops.largest(tf.abs(tf.stop_gradient(u)), problem.sparsity, problem.few)  # H_K(u)


class PaperGraph(BankGraph):
    """Φ and b begin at random, and the rows of Φ may take any lengths."""

    def __init__(self, settings: Settings, units: Units, recipe: Recipe) -> None:
        super().__init__(settings, units, recipe)
        self.encoder.paper, self.encoder.sensing_matrix.constraint = True, None

    def fit_comparators(
        self, signals: np.ndarray, rng: np.random.Generator, keeps_rows: bool = False
    ) -> None:
        if self.hardware is not None:
            super().fit_comparators(signals, rng)


@keras.saving.register_keras_serializable(package="keras_onebit", name="OneBitModel")
class PaperModel(OneBitModel):
    """Trained by plain Adam at one rate, and with nothing that our own training adds."""

    keeps_best = False  # the paper's claims are about what its training ends with

    @property
    def recipe(self) -> Recipe:
        return replace(super().recipe, needs_odd_frames=False)

    def rounds(self, fine_tuning: bool) -> list[Round]:
        """Each round adds a layer, and trains all layers so far."""
        if fine_tuning:
            return [Round(self.depth)] * self.recipe.final_rounds
        return [Round(depth) for depth in range(1, self.depth + 1)]

    def batch_loss(self, batch: Tensors, depth: tf.Tensor, bonus: tf.Tensor) -> tf.Tensor:
        """Σᵢ wᵢ ‖x - zᵢ‖² + λ Σ relu(-δᵢ) + λ Σ relu(-τᵢ), over the first `depth` layers."""
        tensors, r, x = self.sense_batch(batch)
        scale = 1 if self.recovers_amplitude else self.length  # as for signals of unit variance

        def layer_loss(i: tf.Tensor, z: tf.Tensor) -> tf.Tensor:
            return layer_weight(i) * tf.reduce_mean(scale * ops.energy(x - z))

        _, error = self.estimate(tensors, r, depth, batch["sparsity"], layer_loss)
        return error + sum(self.decoder.losses)  # which are the two penalties

    def rates(self) -> list[Rate]:
        return [(weights, _RATE) for weights, _ in super().rates()]

    def encoder_rate_share(self, depth: tf.Tensor) -> float:
        return 1.0

    def directions(
        self, source: Any, weights: list[keras.Variable], gradients: list[tf.Tensor], limit: float
    ) -> list[tf.Tensor]:
        return gradients

    def report_no_gain(self, error_db: float, is_short: bool) -> None:
        """That is a finding, and no fault."""
        warn(
            f"The paper's training ended at {error_db:+.1f} dB on held-out data, no better than "
            "the mean. Its layers can diverge on real bits. For a model to use, leave out 'paper'."
        )


# Inside a user's model, Keras files this one's weights under the name of its class.
PaperModel.__name__ = OneBitModel.__name__
