"""Matrices for the blocks of pictures, with unit rows.

A block's mean would decide nearly every bit of a plain random row. So every eighth row reads just
the mean, and the others ignore it.
"""

import numpy as np

from keras_onebit.sensors.matrices import principal_axes, random_frame, unit_rows

_ROWS_FOR_A_MEAN = 8
_AXES_PER_BIT = 0.5
# The power of its variance by which an axis is turned down, lest the strongest decide every bit.
_WHITENING = 0.2


def random_rows(rng: np.random.Generator, bits: int, length: int) -> np.ndarray:
    """The strongest Φ that we know of which is not fitted to data."""
    return _beside_the_mean(random_frame(rng, bits, length))


def principal_rows(rng: np.random.Generator, bits: int, blocks: np.ndarray) -> np.ndarray:
    """Random mixtures of the leading principal axes, from which a bank without feedback learns."""
    detail = blocks - blocks.mean(axis=1, keepdims=True)
    variances, axes = principal_axes(detail.T @ detail)
    count = min(max(round(bits * _AXES_PER_BIT), 1), len(axes) - 1)
    weights = random_frame(rng, bits, count) / variances[:count] ** _WHITENING
    return _beside_the_mean(weights @ axes[:count])


def _beside_the_mean(rows: np.ndarray) -> np.ndarray:
    rows = rows - rows.mean(axis=1, keepdims=True)
    rows[::_ROWS_FOR_A_MEAN] = 1
    return unit_rows(rows)[0]
