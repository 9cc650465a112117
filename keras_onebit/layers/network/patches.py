"""A frame as a grid of patches, and convolutions on that grid."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
import tensorflow as tf

_SIDE = 4


class Patches:
    """Patches of 4 samples of a recording (n,), or of 4 × 4 pixels of an image (h, w[, c]).

    Attributes:
        size: the samples in a patch.
        count: the patches in a frame. The last of a row or column may be filled with zeros.
        taps: the patches that a convolution reads.
    """

    def __init__(self, shape: Sequence[int]) -> None:
        self.is_image = len(shape) > 1
        height, width, *rest = shape if self.is_image else (1, *shape)
        self._shape = height, width * math.prod(rest)
        self._patch = _SIDE if self.is_image else 1, _SIDE * math.prod(rest)
        self._grid = tuple(-(-a // b) for a, b in zip(self._shape, self._patch, strict=True))
        self.size, self.count = math.prod(self._patch), math.prod(self._grid)
        self.taps = 9 if self.is_image else 3

    def owners(self) -> np.ndarray:
        """The patch of each sample, (n,)."""
        rows, columns = np.indices(self._shape).reshape(2, -1)
        return rows // self._patch[0] * self._grid[1] + columns // self._patch[1]

    def cut(self, frames: tf.Tensor) -> tf.Tensor:
        """(batch, n) to (batch × count, size)."""
        spare = [(0, -a % b) for a, b in zip(self._shape, self._patch, strict=True)]
        if np.any(spare):
            frames = tf.pad(tf.reshape(frames, (-1, *self._shape)), [(0, 0), *spare])
        if self.is_image:
            strips = tf.reshape(frames, (-1, self._patch[0], self._grid[1], self._patch[1]))
            frames = tf.transpose(strips, (0, 2, 1, 3))
        return tf.reshape(frames, (-1, self.size))

    def join(self, patches: tf.Tensor) -> tf.Tensor:
        """The inverse of `cut`."""
        if self.is_image:
            strips = tf.reshape(patches, (-1, self._grid[1], *self._patch))
            patches = tf.transpose(strips, (0, 2, 1, 3))
        height, width = self._shape
        if self.size * self.count > height * width:
            whole = tf.reshape(patches, (-1, *np.multiply(self._grid, self._patch)))
            patches = whole[:, :height, :width]
        return tf.reshape(patches, (-1, height * width))

    def convolve(self, hidden: tf.Tensor, kernel: tf.Tensor, dilation: int) -> tf.Tensor:
        """(batch × count, channels), with zeros beyond the frame."""
        (rows, columns), channels = self._grid, hidden.shape[-1]
        grid = tf.reshape(hidden, (-1, rows, columns, channels))
        if isinstance(kernel, np.ndarray):
            filters = kernel.reshape(-1, 3, channels, kernel.shape[-1])
            dilations = dilation if self.is_image else 1, dilation
            convolved = tf.nn.conv2d(grid, filters, 1, "SAME", dilations=dilations)
            return tf.reshape(convolved, (-1, kernel.shape[-1]))
        # For a kernel that learns, a product of shifted copies is several times as fast on a CPU.
        up = dilation * self.is_image
        margins = [(0, 0), (up, up), (dilation, dilation), (0, 0)]
        grid = tf.pad(grid, margins)
        shifts = product(range(0, 2 * up + 1, dilation), range(0, 2 * dilation + 1, dilation))
        copies = [grid[:, i : i + rows, j : j + columns] for i, j in shifts]
        return tf.matmul(tf.reshape(tf.concat(copies, -1), (-1, self.taps * channels)), kernel)
