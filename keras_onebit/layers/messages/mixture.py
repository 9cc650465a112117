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

    Its weights are the arrays of `Components`, and do not learn.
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
        # The components are the last axis, along which runtimes vectorise best.
        means, axes = weights["means"], tf.transpose(weights["axes"], (1, 0, 2))
        centres = [tf.reduce_sum(axes * turn, axis=-1) for turn in self._turns(means)]
        return {
            "log_chances": tf.math.log(weights["chances"]),
            "means": means,
            "mean_energies": ops.energy(means)[:, 0],
            "axes": tf.reshape(axes, (-1, self.length)),
            **{f"centres_{part}": tf.reshape(each, (-1,)) for part, each in enumerate(centres)},
            "variances": tf.transpose(weights["variances"]),
            "floors": weights["floors"],
        }

    def posterior(
        self, problem: Problem, s: Beliefs, observed: tf.Tensor, t: tf.Tensor, own: Parameters
    ) -> tuple[Beliefs, tf.Tensor, tf.Tensor]:
        mean, variance, _ = self._denoised(observed, t, own)
        return s, mean * own["mean_gain"], variance * own["variance_left"]

    def denoise(self, observed: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, ...]:
        """For signals (batch, length) in white noise of the variance t (batch or 1, 1): their
        means, the variance that is left of an average value, and each component's probability.
        The pieces fit the cache.
        """
        step, own, found = max(_VALUES_AT_ONCE // (self.count * self.rank), 1), self.tensors(), []
        for first in range(0, len(observed), step):
            rows = slice(first, first + step)
            noise = tf.constant(t if len(t) == 1 else t[rows], tf.float32)
            found.append(self._denoised(tf.constant(observed[rows], tf.float32), noise, own))
        return tuple(map(np.concatenate, zip(*found, strict=True)))

    def _denoised(
        self, observed: tf.Tensor, t: tf.Tensor, own: Parameters
    ) -> tuple[tf.Tensor, ...]:
        """It works with the noise that is taken away, since the signal's moments would cancel."""
        parts = 1 + self.paired
        spare = self.length - parts * self.rank  # the dimensions off a component's axes

        # The signal less each component's mean: along the component's axes, and off them.
        along = [self._along(turn, own, part) for part, turn in enumerate(self._turns(observed))]
        powers = sum(map(tf.square, along[1:]), tf.square(along[0]))
        products = tf.matmul(observed, own["means"], transpose_b=True)
        distances = ops.energy(observed) - 2 * products + own["mean_energies"]
        off = tf.nn.relu(distances - _over_axes(powers)) if spare else 0.0

        # The share of a coordinate that is noise.
        share, share_off = t[:, None] / (own["variances"] + t[:, None]), t / (own["floors"] + t)
        noise_powers = share * powers
        misfits = (_over_axes(noise_powers) + share_off * off) / t
        widths = parts * _over_axes(tf.math.log(share)) + spare * tf.math.log(share_off)
        chances = tf.nn.softmax(own["log_chances"] + 0.5 * (widths - misfits))

        gains, noise = chances[:, None] * share, 0.0
        if spare:  # the floor's share is taken from all directions, and so less along the axes
            gains_off = chances * share_off
            gains -= gains_off[:, None]
            noise = _total(gains_off) * observed - tf.matmul(gains_off, own["means"])
        flat = (tf.reshape(gains * part, (-1, self.rank * self.count)) for part in along)
        noise += self._unturned([tf.matmul(part, own["axes"]) for part in flat])

        within = t * (self.length - parts * _over_axes(share) - spare * share_off)
        removed = _over_axes(share * noise_powers) + tf.square(share_off) * off
        between = tf.nn.relu(_total(chances * removed) - ops.energy(noise))
        return observed - noise, (_total(chances * within) + between) / self.length, chances

    def _along(self, x: tf.Tensor, own: Parameters, part: int) -> tf.Tensor:
        """The coordinates of x about each component's mean, (batch, rank, count)."""
        products = tf.matmul(x, own["axes"], transpose_b=True)
        coordinates = tf.nn.bias_add(products, -own[f"centres_{part}"])
        return tf.reshape(coordinates, (-1, self.rank, self.count))

    def _turns(self, x: tf.Tensor) -> list[tf.Tensor]:
        """x and, if it is complex, -jx. Their products with an axis are a coordinate's parts."""
        if not self.paired:
            return [x]
        real, imaginary = tf.split(x, 2, axis=-1)
        return [x, tf.concat([imaginary, -real], axis=-1)]

    def _unturned(self, turns: Sequence[tf.Tensor]) -> tf.Tensor:
        return turns[0] - self._turns(turns[1])[1] if self.paired else turns[0]

    def get_config(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("count", "rank", "length", "paired")}
        return {**super().get_config(), **own}


def _total(x: tf.Tensor) -> tf.Tensor:
    return tf.reduce_sum(x, axis=-1, keepdims=True)


def _over_axes(x: tf.Tensor) -> tf.Tensor:
    return tf.reduce_sum(x, axis=1)
