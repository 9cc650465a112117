"""A tracker's Φ, which only interpolates, and its transpose."""

import numpy as np
import tensorflow as tf

from keras_onebit.sensors.interpolation import WEIGHT_BITS, taps


def interpolate(frames: tf.Tensor, bits: int) -> tf.Tensor:
    """`frames @ Φᵀ`: (batch, n) to (batch, m)."""
    indices, weights = taps(frames.shape[1], bits)
    return frames if bits == frames.shape[1] else _mix(frames, indices, weights)


def adjoint(values: tf.Tensor, length: int) -> tf.Tensor:
    """`values @ Φ`, the transpose of `interpolate`: (batch, m) to (batch, n)."""
    if length == values.shape[1]:
        return values
    indices, weights = taps(length, values.shape[1])
    comparisons, tap = np.nonzero(weights)
    order = np.argsort(indices[comparisons, tap], kind="stable")
    comparisons, tap = comparisons[order], tap[order]
    samples = indices[comparisons, tap]
    slots = np.arange(len(samples)) - np.searchsorted(samples, samples)
    sources, shares = np.zeros((2, length, slots.max() + 1), np.int32)
    sources[samples, slots], shares[samples, slots] = comparisons, weights[comparisons, tap]
    return _mix(values, sources, shares)


def _mix(values: tf.Tensor, indices: np.ndarray, weights: np.ndarray) -> tf.Tensor:
    """Weighted sums of columns. They are gathered as rows, which LiteRT copies in one piece."""
    shares = (weights.T[..., None] / (1 << WEIGHT_BITS)).astype(np.float32)
    used = weights.any(axis=0)
    rows = tf.gather(tf.transpose(values), indices.T[used])
    return tf.transpose(tf.reduce_sum(rows * shares[used], axis=0))
