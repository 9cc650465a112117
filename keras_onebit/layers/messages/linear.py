"""VAMP's linear step: ridge regression of the measurements y, around the prior's message a."""

from collections.abc import Callable
from typing import Any, Protocol

import tensorflow as tf

from keras_onebit.layers.messages.beliefs import Beliefs, clip
from keras_onebit.layers.unrolled import Parameters

#: Given the beliefs, a message about x, or with `True` about Φx: its mean and its variance.
Linear = Callable[[Beliefs, bool], tuple[Beliefs, tf.Tensor, tf.Tensor]]

#: Bounds on the share of the values that y decides.
SHARES = (1e-4, 1 - 1e-4)


class Regression(Protocol):
    """A way to solve `x(a) = (ΦᵀΦ + w / u)⁻¹ (Φᵀy + a w / u)`."""

    def messages(self, y: tf.Tensor, w: tf.Tensor, own: Parameters) -> Linear:
        """`x(a) \\ a` and, after the prior, `Φ x(a) \\ y`."""

    def measured_energy(self, x: tf.Tensor, own: Parameters) -> tf.Tensor:
        """‖Φx‖², (batch, 1)."""


class InEigenbasis:
    """The regression in the eigenbasis of ΦᵀΦ, on the tensors that `factored` gives."""

    def messages(self, y: tf.Tensor, w: tf.Tensor, own: Parameters) -> Linear:
        basis, mixing, energies = own["basis"], own["mixing"], own["energies"]
        projection = tf.matmul(y, mixing)

        def message(s: Beliefs, to_bits: bool) -> tuple[Beliefs, tf.Tensor, tf.Tensor]:
            s = s._replace(rotated=tf.matmul(s.a, basis)) if to_bits else s
            weights = 1 / (energies + w / s.u)
            move = weights * (projection - energies * s.rotated)  # x(a) - a
            move = _coupled(move, s.rotated + move, weights, own["coupling"])
            size = (mixing if to_bits else basis).shape[0]
            share = tf.reduce_sum(weights * (energies / size), axis=-1, keepdims=True)
            share = clip(share, *SHARES)
            if not to_bits:
                observed = s.a + tf.matmul(move / share, basis, transpose_b=True)
                return s, observed, s.u * (1 / share - 1)
            p = tf.matmul((s.rotated + move) / (1 - share), mixing, transpose_b=True)
            odds = share / (1 - share)
            return s, p - odds * y, w * odds

        return message

    def measured_energy(self, x: tf.Tensor, own: Parameters) -> tf.Tensor:
        powers = tf.square(tf.matmul(x, own["basis"]))
        return tf.reduce_sum(powers * own["energies"], axis=-1, keepdims=True)


def factored(phi: tf.Tensor, basis: tf.Tensor) -> Parameters:
    """What `InEigenbasis` needs, from Φ and its right singular vectors."""
    mixing = tf.matmul(phi, basis)
    gram = tf.matmul(mixing, mixing, transpose_a=True)
    energies = tf.linalg.diag_part(gram)
    return {
        "basis": basis,
        "mixing": mixing,
        "energies": energies,
        "coupling": gram - tf.linalg.diag(energies),
    }


@tf.custom_gradient
def _coupled(
    move: tf.Tensor, solution: tf.Tensor, weights: tf.Tensor, coupling: tf.Tensor
) -> tuple[tf.Tensor, Callable[..., Any]]:
    """`move`, with the gradient of `move - weights * (solution @ coupling)` at a coupling of zero.

    That is how the linear estimate changes when Φ turns away from a fixed eigenbasis. So Φ gets
    its exact gradient, even as a tight frame, and decoding pays nothing for it.
    """

    def gradient(upstream: tf.Tensor) -> tuple[tf.Tensor | None, ...]:
        return upstream, None, None, -tf.matmul(solution, upstream * weights, transpose_a=True)

    return tf.identity(move), gradient
