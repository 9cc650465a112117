"""The decoder of pictures, which sees across the blocks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.named import NamedWeights
from keras_onebit.models.base import Tensors
from keras_onebit.models.camera import CELL
from keras_onebit.settings import Settings
from keras_onebit.signals.streams import Stream

_CHANNELS, _PIXELS = 64, CELL * CELL
_INPUTS = 4 * _PIXELS
_LEAST_ERROR = 1e-4
_MOST_LOG_SHARPNESS = 5.0


class PictureNet(NamedWeights):
    """Refines the least-squares estimate of a grid of blocks.

    Each layer first pushes every block towards its own bits, as AMP does, with a soft sign for
    each comparator that is as sharp as the network expects the block to be certain. Then one
    convolution of 3 × 3 cells, each of 4 × 4 pixels, corrects the picture without regard to blocks.
    So each layer looks one block further, on which the codec's tiles rely.
    """

    rate = 3e-3

    def __init__(self, settings: Settings) -> None:
        super().__init__(dtype="float32")
        self._cells = settings.block // CELL  # on the side of a block
        self._learned: dict[str, Any] = {}
        rng, bits = Stream.WEIGHTS.rng(settings.seed, 1), settings.bits

        def add(name: str, shape: tuple[int, ...], gain: float = 0.0) -> None:
            kernel = rng.normal(size=shape) * gain / np.prod(shape[:-1]) ** 0.5
            self._learned[name] = self.add_array(name, kernel)

        # The first estimate's error: in a pixel, and along each row of Φ.
        self.error = self.add_array("error", np.array(1.0), trainable=False)
        self.row_errors = self.add_array("row_errors", np.ones(bits), trainable=False)
        add("place", (settings.length,))
        for layer in range(settings.layers):
            for name, shape, gain in (
                ("sharpness", (_CHANNELS, bits), 0.0),
                ("inlet", (_INPUTS, _CHANNELS), 0.6),
                ("wide", (3, 3, _CHANNELS, _CHANNELS), 1.4),
                ("mix", (_CHANNELS, _CHANNELS), 0.3),
                ("outlet", (_CHANNELS, 2 * _PIXELS), 0.0),
            ):
                if layer or name != "sharpness":  # the first layer knows nothing of the block yet
                    add(f"{name}_{layer}", shape, gain)
                add(f"{name}_bias_{layer}", shape[-1:])
        self.built = True

    def fit(self, errors: np.ndarray, phi: np.ndarray) -> None:
        """`errors` (count, n) are those of the first estimate."""
        self.error.assign(errors.std() + _LEAST_ERROR)
        self.row_errors.assign((errors @ phi.T).std(axis=0) + _LEAST_ERROR)

    def tensors(self, bank: Tensors, depth: int) -> Tensors:
        """What `estimates` needs for so many layers, with all that no bit changes worked out.

        The pixels of a block are put in the order of its cells.
        """
        side = self._cells
        order = np.arange(side * side * _PIXELS).reshape(side, CELL, side, CELL).swapaxes(1, 2)
        phi, start, bias = (
            tf.gather(bank[name], order.ravel(), axis=-1)
            for name in ("phi", "start_matrix", "start_bias")
        )
        errors = tf.convert_to_tensor(self.row_errors)[:, None]
        tensors = {
            "phi": phi / errors,
            "thresholds": bank["thresholds"] / errors[:, 0],
            "back": phi * errors / self.error,
            "start_matrix": start,
            "start_bias": bias,
            "error": tf.convert_to_tensor(self.error),
        }
        if "feedback" in bank:
            tensors["feedback"] = bank["feedback"] / errors
        return tensors | {
            name: tf.convert_to_tensor(weight)
            for name, weight in self._learned.items()
            if name == "place" or int(name.rpartition("_")[2]) < depth
        }

    def estimates(self, tensors: Tensors, signs: tf.Tensor, depth: int) -> Iterator[tf.Tensor]:
        """From ±1 (batch, rows, columns, m), the pictures (batch, height, width) of each layer."""
        grid, side, error = tf.shape(signs), self._cells, tensors["error"]
        signs = tf.reshape(signs, (-1, signs.shape[-1]))
        thresholds = ops.moved_thresholds(tensors["thresholds"], tensors.get("feedback"), signs)

        def as_cells(blocks: tf.Tensor) -> tf.Tensor:
            blocks = tf.reshape(blocks, (grid[0], grid[1], grid[2], blocks.shape[-1]))
            return _rows(tf.nn.depth_to_space(blocks, side) if side > 1 else blocks)

        def as_grid(cells: tf.Tensor) -> tf.Tensor:
            return tf.reshape(cells, (grid[0], grid[1] * side, grid[2] * side, cells.shape[-1]))

        def as_blocks(cells: tf.Tensor) -> tf.Tensor:
            return _rows(tf.nn.space_to_depth(as_grid(cells), side)) if side > 1 else cells

        def dense(name: str, layer: int, inputs: tf.Tensor) -> tf.Tensor:
            return tf.matmul(inputs, tensors[f"{name}_{layer}"]) + tensors[f"{name}_bias_{layer}"]

        start = tf.matmul(signs, tensors["start_matrix"]) + tensors["start_bias"]
        # The offset tells the network where in its block each cell lies.
        estimate, marked_start = as_cells(start), as_cells(start - error * 3 * tensors["place"])
        hidden, log_sharpness = None, tensors["sharpness_bias_0"]
        for layer in range(depth):
            if hidden is not None:
                pooled = _rows(tf.nn.avg_pool2d(as_grid(hidden), side, side, "VALID"))
                log_sharpness = dense("sharpness", layer, 0.3 * pooled)
            sharpness = tf.exp(tf.minimum(log_sharpness, _MOST_LOG_SHARPNESS))
            margins = tf.matmul(as_blocks(estimate), tensors["phi"], transpose_b=True) - thresholds
            push = as_cells(tf.matmul(signs - tf.tanh(margins * sharpness), tensors["back"]))

            detail = estimate - tf.reduce_mean(estimate, axis=1, keepdims=True)
            seen = [estimate, 3 * detail, push, (estimate - marked_start) / error]
            inlet = dense("inlet", layer, tf.concat(seen, axis=1))
            hidden = inlet if hidden is None else hidden + inlet
            wide = tf.nn.conv2d(as_grid(hidden), tensors[f"wide_{layer}"], 1, "SAME")
            hidden += dense("mix", layer, _rows(tf.nn.relu(wide + tensors[f"wide_bias_{layer}"])))
            change, step = tf.split(dense("outlet", layer, hidden), 2, axis=1)
            estimate += (change + step * push) * (0.4 * error)
            yield tf.squeeze(tf.nn.depth_to_space(as_grid(estimate), CELL), axis=3)


def _rows(grid: tf.Tensor) -> tf.Tensor:
    return tf.reshape(grid, (-1, grid.shape[-1]))
