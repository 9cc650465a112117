"""A mixture of Gaussians as VAMP's prior."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.messages.beliefs import Beliefs
from keras_onebit.layers.messages.priors import PriorLayer
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Parameters, Statistics
from keras_onebit.signals.components import Components

_VALUES_AT_ONCE = 2**19


@keras.saving.register_keras_serializable(package="keras_onebit")
class MixtureLayer(PriorLayer):
    """Each component's Wiener filter, weighted by how well the component explains the signal.

    It takes `[observed, t]`: signals (batch, length) in white noise, and the noise's variance
    (batch or 1, 1). It gives their means, and the variance that is left of an average value. Its
    weights are the arrays of `Components`, and do not learn.
    """

    fixes_level = True

    def __init__(self, count: int, rank: int, length: int, paired: bool, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.count, self.rank, self.length, self.paired = count, rank, length, paired
        shapes = {
            "chances": (count,),
            "means": (count, length),
            "axes": (count, rank, length),
            "variances": (count, rank),
            "floors": (count,),
        }
        for name, shape in shapes.items():
            self.add_weight(name=name, shape=shape, initializer="ones", trainable=False)

    @classmethod
    def of(cls, components: Components) -> "MixtureLayer":
        count, rank, length = components.axes.shape
        layer = cls(count, rank, length, components.paired, dtype="float32")
        layer.assign_named(components.arrays())
        return layer

    def scalars(self, statistics: Statistics) -> dict[str, float]:
        return {"mean_gain": 1.0, "variance_left": 1.0}

    def tensors(self) -> Parameters:
        weights = {name: tf.convert_to_tensor(w) for name, w in self.named_weights().items()}
        means, axes = weights["means"], weights["axes"]
        centres = [tf.einsum("cn,crn->cr", turn, axes) for turn in self._turns(means)]
        return {
            "log_chances": tf.math.log(weights["chances"]),
            "means": means,
            "mean_energies": ops.energy(means)[:, 0],
            "axes": tf.reshape(axes, (-1, self.length)),
            "centres": tf.reshape(tf.stack(centres), (len(centres), -1)),
            "variances": tf.reshape(weights["variances"], (-1,)),
            "floors": weights["floors"],
        }

    def posterior(
        self, problem: Problem, s: Beliefs, observed: tf.Tensor, t: tf.Tensor, own: Parameters
    ) -> tuple[Beliefs, tf.Tensor, tf.Tensor]:
        mean, variance = self._denoised(observed, t, own)
        return s, mean * own["mean_gain"], variance * own["variance_left"]

    def call(self, inputs: Sequence[tf.Tensor]) -> tuple[tf.Tensor, tf.Tensor]:
        return self._denoised(inputs[0], inputs[1], self.tensors())

    def denoise(self, observed: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The call for any number of rows, in pieces that fit the processor's cache."""
        step, own, found = max(_VALUES_AT_ONCE // (self.count * self.rank), 1), self.tensors(), []
        for first in range(0, len(observed), step):
            rows = slice(first, first + step)
            noise = tf.constant(t if len(t) == 1 else t[rows], tf.float32)
            found.append(self._denoised(tf.constant(observed[rows], tf.float32), noise, own))
        means, variances = zip(*found, strict=True)
        return np.concatenate(means), np.concatenate(variances)

    def _denoised(
        self, observed: tf.Tensor, t: tf.Tensor, own: Parameters
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """It works with the noise that is taken away, since the signal's moments would cancel."""
        parts = 1 + self.paired
        spare = self.length - parts * self.rank  # the dimensions off a component's axes

        # The signal less each component's mean: along the component's axes, and off them.
        along = [
            tf.nn.bias_add(tf.matmul(turn, own["axes"], transpose_b=True), -own["centres"][part])
            for part, turn in enumerate(self._turns(observed))
        ]
        powers = sum(map(tf.square, along[1:]), tf.square(along[0]))
        products = tf.matmul(observed, own["means"], transpose_b=True)
        distances = ops.energy(observed) - 2 * products + own["mean_energies"]
        off = tf.nn.relu(distances - self._sums(powers)) if spare else 0.0

        # The share of a coordinate that is noise.
        share, share_off = t / (own["variances"] + t), t / (own["floors"] + t)
        noise_powers = share * powers
        misfits = (self._sums(noise_powers) + share_off * off) / t
        widths = parts * self._sums(tf.math.log(share)) + spare * tf.math.log(share_off)
        chances = tf.nn.softmax(own["log_chances"] + 0.5 * (widths - misfits))

        gains, noise = self._each(chances) * share, 0.0
        if spare:  # the floor's share is taken from all directions, and so less along the axes
            gains_off = chances * share_off
            gains -= self._each(gains_off)
            noise = _total(gains_off) * observed - tf.matmul(gains_off, own["means"])
        noise += self._unturned([tf.matmul(gains * part, own["axes"]) for part in along])

        within = t * (self.length - parts * self._sums(share) - spare * share_off)
        removed = self._sums(share * noise_powers) + tf.square(share_off) * off
        between = tf.nn.relu(_total(chances * removed) - ops.energy(noise))
        return observed - noise, (_total(chances * within) + between) / self.length

    def _turns(self, x: tf.Tensor) -> list[tf.Tensor]:
        """x and, if it is complex, -jx. Their products with an axis are a coordinate's parts."""
        if not self.paired:
            return [x]
        real, imaginary = tf.split(x, 2, axis=-1)
        return [x, tf.concat([imaginary, -real], axis=-1)]

    def _unturned(self, turns: Sequence[tf.Tensor]) -> tf.Tensor:
        return turns[0] - self._turns(turns[1])[1] if self.paired else turns[0]

    def _sums(self, values: tf.Tensor) -> tf.Tensor:
        """Over each component's axes."""
        return tf.reduce_sum(tf.reshape(values, (-1, self.count, self.rank)), axis=-1)

    def _each(self, values: tf.Tensor) -> tf.Tensor:
        """A component's value for each of its axes."""
        return tf.repeat(values, self.rank, axis=1)

    def get_config(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("count", "rank", "length", "paired")}
        return {**super().get_config(), **own}


def _total(x: tf.Tensor) -> tf.Tensor:
    return tf.reduce_sum(x, axis=-1, keepdims=True)
