"""Pure tensor functions under the layers. Each works on the last axis."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.errors import OneBitError
from keras_onebit.limits import whole_number

__all__ = ["hard_threshold"]

TINY = 1e-20
_BISECTIONS = 16
_MAGNIFIED = 2.0**60


def sign(x: tf.Tensor) -> tf.Tensor:
    """+1 from zero upwards, -1 below: a comparator has no third state."""
    return 2 * tf.cast(x >= 0, x.dtype) - 1


def mean(x: tf.Tensor) -> tf.Tensor:
    """With the axis kept."""
    return tf.reduce_mean(x, axis=-1, keepdims=True)


def energy(x: tf.Tensor) -> tf.Tensor:
    """The squared length, with the axis kept."""
    return tf.reduce_sum(tf.square(x), axis=-1, keepdims=True)


def unit(x: tf.Tensor) -> tf.Tensor:
    """Scale to unit length. Zero stays zero, with a finite gradient."""
    # Written with a mean, or TFLite swaps in L2_NORMALIZATION and its coarse epsilon.
    power = mean(tf.square(x))
    return x * tf.math.rsqrt((power + TINY) * x.shape[-1])


def row_lengths(phi: tf.Tensor) -> tf.Tensor:
    """(m,), with 1 for a row of zeros. Rows whose squares would not fit the type are right too."""
    peak = tf.stop_gradient(tf.reduce_max(tf.abs(phi), axis=-1))
    peak += tf.cast(tf.equal(peak, 0), phi.dtype)
    relative = energy(phi / peak[:, None])[:, 0]
    return tf.sqrt(tf.maximum(relative, 1)) * peak


def partner(x: tf.Tensor) -> tf.Tensor:
    """For real parts that are followed by imaginary ones, the other part of each entry."""
    return tf.concat(tf.split(x, 2, axis=-1)[::-1], axis=-1)


def soft_threshold(x: tf.Tensor, threshold: tf.Tensor) -> tf.Tensor:
    """Move each entry towards zero by `threshold`, which must not be negative."""
    return x - tf.maximum(tf.minimum(x, threshold), -threshold)


def firm_threshold(x: tf.Tensor, threshold: tf.Tensor, firmness: tf.Tensor) -> tf.Tensor:
    """A soft threshold with the slope `1 + firmness`, until that gives an entry back whole."""
    soft_gain = tf.nn.relu(1 - threshold / (tf.abs(x) + 1e-12))
    return x * tf.minimum(soft_gain * (1 + firmness), 1)


@tf.custom_gradient
def violation(signs: tf.Tensor, excess: tf.Tensor) -> tuple[tf.Tensor, Callable[..., Any]]:
    """`r relu(r q)`, with `q = b - Φz`: how far each margin lies on the wrong side of its bit.

    The gradient is that of `(r |q| + q) / 2`. That is the same at r = ±1 and takes longer,
    but is linear in r, which is what lets the encoder learn.
    """

    def gradient(upstream: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return upstream * tf.abs(excess) / 2, upstream * tf.cast(signs * excess > 0, excess.dtype)

    return signs * tf.nn.relu(signs * excess), gradient


def hard_threshold(x: tf.Tensor, k: int | tf.Tensor) -> tf.Tensor:
    """Keep exactly the `k` entries of largest magnitude, and zero the rest.

    Of equal magnitudes the first are kept. NaN counts as infinite, so it stays visible.
    `k` is a whole number, or a tensor that broadcasts against `(..., 1)`.

    >>> hard_threshold([1.0, 2.0, -2.0, 2.0, 3.0], 3).numpy().tolist()
    [0.0, 2.0, -2.0, 0.0, 3.0]
    """
    x = tf.convert_to_tensor(x)
    if x.dtype.is_complex or x.shape.rank == 0:
        raise OneBitError(
            f"x must be a real vector or a batch of them; got {x.dtype.name} {x.shape}."
        )
    if isinstance(k, numbers.Number):
        k = whole_number("k", k, 0, x.shape[-1] or 2**31)
    size = tf.abs(tf.stop_gradient(x if x.dtype == tf.float32 else tf.cast(x, tf.float64)))
    size = tf.where(tf.math.is_finite(size), size, tf.constant(size.dtype.max, size.dtype))
    return tf.where(largest(size, k) > 0, x, tf.zeros_like(x))


def largest(size: tf.Tensor, k: int | tf.Tensor, few: bool = False) -> tf.Tensor:
    """A mask of 0 and 1 that marks exactly the `k` largest of the finite, non-negative `size`.

    Sorting costs more than a decoder's matrix products. So bisection looks for a level with
    `k` entries at or above it, and only a batch with a tie or a near tie is sorted. For
    a `few` rows, starting the bisection's operators would take longer than sorting.
    """
    k = tf.cast(k, size.dtype)

    def count(mask: tf.Tensor) -> tf.Tensor:
        return tf.reduce_sum(mask, axis=-1, keepdims=True)

    def by_sorting() -> tf.Tensor:
        length = size.shape[-1] or tf.shape(size)[-1]
        is_kth = tf.cast(tf.equal(tf.cast(tf.range(length) + 1, size.dtype), k), size.dtype)
        ordered = tf.math.top_k(size, length).values
        kth = count(ordered * is_kth)
        above, tied = (
            tf.cast(size > kth, size.dtype),
            tf.cast(tf.equal(size, kth), size.dtype),
        )
        first = tf.cast(tf.cumsum(tied, axis=-1) <= k - count(above), size.dtype)
        return (above + tied * first) * tf.minimum(k, 1)

    def by_bisection() -> tf.Tensor:
        # Comparisons and casts are slow in LiteRT, but it does a subtraction and its relu6 in one
        # fast pass. At this magnification each difference is 0 or far above 6, so that is a step.
        peak = tf.maximum(tf.reduce_max(size, axis=-1, keepdims=True), 1e-18)
        magnified = size * (_MAGNIFIED / peak)
        level, wanted = _MAGNIFIED / 2, 6 * k - 3
        for halvings in range(2, _BISECTIONS + 2):
            too_many = tf.nn.relu6(count(tf.nn.relu6(magnified - level)) - wanted) - 3
            level += too_many * (_MAGNIFIED / 3 * 0.5**halvings)
        mask = tf.minimum(tf.nn.relu(magnified - level), 1)
        exact = tf.reduce_max(tf.abs(count(mask) - k)) < 0.5
        return tf.cond(exact, lambda: mask, by_sorting)

    return tf.stop_gradient(by_sorting() if few else by_bisection())


def fire(
    margins: tf.Tensor,
    feedback: tf.Tensor | None,
    stage_starts: Sequence[int],
    decide: Callable[[tf.Tensor], tf.Tensor] = sign,
) -> tf.Tensor:
    """The comparators: `r = decide(margins - G r)`, stage by stage, with `margins = Φx - b`.

    Args:
        margins: (batch, m).
        feedback: G, (m, m). Only entries from an earlier stage to a later one are read.
        stage_starts: the first comparator of each stage, beginning with 0.
    """
    if feedback is None:
        return decide(margins)
    ends = [*stage_starts[1:], margins.shape[-1]]
    signs = decide(margins[:, : ends[0]])
    for start, end in zip(stage_starts[1:], ends[1:], strict=True):
        shift = tf.matmul(signs, feedback[start:end, :start], transpose_b=True)
        signs = tf.concat([signs, decide(margins[:, start:end] - shift)], axis=-1)
    return signs


def moved_thresholds(
    thresholds: tf.Tensor, feedback: tf.Tensor | None, signs: tf.Tensor
) -> tf.Tensor:
    """`b + G r`: the thresholds that the comparators had, worked out from their bits."""
    if feedback is None:
        return thresholds
    return tf.matmul(signs, feedback, transpose_b=True) + thresholds


def add_noise(margins: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
    """Add `noise` (batch, m), in units of each comparator's standard deviation over the batch."""
    return margins + noise * tf.sqrt(tf.math.reduce_variance(margins, axis=0) + TINY**1.5)


def unpack_signs(packed: tf.Tensor, bits: int) -> tf.Tensor:
    """uint8 (batch, ceil(bits / 8)) in `np.packbits` order to float32 ±1 (batch, bits)."""
    table = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1) * np.float32(2) - 1
    padded = -(-bits // 8) * 8
    signs = tf.reshape(tf.gather(table, tf.cast(packed, tf.int32)), (-1, padded))
    return signs if padded == bits else signs[:, :bits]
