"""VAMP's priors. Each gives the mean and the variance of a signal that is seen in white noise."""

from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.amp import denoise
from keras_onebit.layers.messages.beliefs import Beliefs, clip
from keras_onebit.layers.named import FullPrecision
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Parameters, Statistics


class PriorLayer(FullPrecision):
    """What the signals are like.

    Attributes:
        fixes_level: whether it knows their size, so that VAMP need not estimate a gain.
    """

    fixes_level = False

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.built = True

    def scalars(self, statistics: Statistics) -> dict[str, float]:
        """Its parameters that each iteration learns, before training."""
        return {}

    def vectors(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        """The same for those that have a value for each coefficient."""
        return {}

    def tensors(self) -> Parameters:
        """Its weights, which `posterior` gets among the parameters."""
        return {}

    def posterior(
        self, problem: Problem, s: Beliefs, observed: tf.Tensor, t: tf.Tensor, own: Parameters
    ) -> tuple[Beliefs, tf.Tensor, tf.Tensor]:
        """New beliefs, and the mean and the variances of x, given x plus noise of variance t.

        The variances are (batch, n), or (batch, 1) for their mean.
        """
        raise NotImplementedError


class SparsePrior(PriorLayer):
    """Each coefficient is in a wide slab or a narrow spike. The density is estimated on the way."""

    # "spread" is the stored name of each coefficient's standard deviation.
    per_coefficient = ("spread", "odds_shape", "slab_shape", "spike_shape", "noise_shape")

    def scalars(self, statistics: Statistics) -> dict[str, float]:
        return {"odds": 1.0, "slab": 1.0, "spike": 1e-5 if statistics.variances is None else 0.03}

    def vectors(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        vectors = dict.fromkeys(self.per_coefficient, np.ones(length))
        if statistics.variances is not None:
            # One variance stands for all coefficients, so each is measured in its own deviation.
            vectors["spread"] = np.sqrt(statistics.variances)
        return vectors

    def posterior(
        self, problem: Problem, s: Beliefs, observed: tf.Tensor, t: tf.Tensor, own: Parameters
    ) -> tuple[Beliefs, tf.Tensor, tf.Tensor]:
        slab = own["slab"] / (s.density + (1 - s.density) * own["spike"])
        mean, variances, active = denoise(
            observed,
            t * own["noise_shape"],
            slab * (own["spike"] * own["spike_shape"]),
            slab * own["slab_shape"],
            s.density / (1 - s.density) * (own["odds"] * own["odds_shape"]),
            problem.paired,
        )
        density = clip(ops.mean(active), 0.5 / observed.shape[-1], 0.95)
        return s._replace(density=density), mean, variances
