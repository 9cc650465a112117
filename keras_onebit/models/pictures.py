"""The model for pictures: one bank for every block, and a decoder that sees across the blocks."""

from pkgutil import resolve_name
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.errors import OneBitError
from keras_onebit.files.pixels import FLOATS
from keras_onebit.layers.graphs.bank import BankGraph
from keras_onebit.layers.graphs.sensor import Tensors
from keras_onebit.layers.picture_net import PictureNet
from keras_onebit.layers.scaling import Units
from keras_onebit.models.calling import CallableModel
from keras_onebit.models.graph import in_units
from keras_onebit.sensors.bank.sensor import Bank


class PictureUnits(Units):
    """They also hold the depth of the training pictures, to which all others are scaled."""

    def __init__(self, length: int) -> None:
        super().__init__(length, density=1.0, has_basis=False, dtype="float32")
        self.depth = self.add_array("depth", np.array(FLOATS), trainable=False)


@keras.saving.register_keras_serializable(package="keras_onebit")
class PictureModel(CallableModel):
    """A model with a `block`. Its `codec()` also takes whole pictures of any size and depth.

    Calling it takes grey pictures (batch, height, width) of whole blocks through real bits.
    """

    units: PictureUnits

    def _add_parts(self) -> None:
        settings = self._settings
        self.units = PictureUnits(settings.length)
        graph: BankGraph = resolve_name(settings.sensor_row.graph)(settings, self.units)
        self.sensor_graph, self.hardware = graph, graph.hardware
        self.encoder, self.start, self.decoder = graph.encoder, graph.start, PictureNet(settings)

    def _weight_groups(self) -> dict[str, list[keras.Variable]]:
        return self.sensor_graph.groups() | {"start": self.start.weights}

    def adopt(self, bank: Bank) -> None:
        self.sensor_graph.adopt(bank)

    def encode(self, x: Any, **faults: Any) -> np.ndarray:
        """Blocks or pictures to packed bits, as the codec's `encode`."""
        return self.codec().encode(x, **faults)

    def decoder_tensors(self, depth: int | None = None) -> Tensors:
        """The weights as `reconstruct` takes them, for the first `depth` layers."""
        units = self.units
        exact = {"mean": units.mean[0], "scale": units.scale, "bound": units.output_bound()}
        tensors = self.decoder.tensors(self.sensor_graph.tensors(None), depth or self.depth)
        return tensors | {name: tf.cast(value, tf.float32) for name, value in exact.items()}

    def sense(self, signals: tf.Tensor, noise: Any = None) -> tf.Tensor:
        """Pictures of unit variance to ±1 (batch, rows, columns, m). `noise` is (blocks, m)."""
        blocks = tf.nn.space_to_depth(signals[..., None], self._settings.block)
        return self._like(blocks, self.sensor_graph.sense(self._frames(blocks), noise))

    def unpack(self, packed: tf.Tensor) -> tf.Tensor:
        """Grids of bytes to grids of ±1."""
        return self._like(packed, ops.unpack_signs(packed, self.bits))

    def reconstruct(self, tensors: Tensors, signs: tf.Tensor, depth: int) -> tf.Tensor:
        """Grids of ±1 to float32 pictures in the user's units. It reads no variable."""
        *_, last = self.decoder.estimates(tensors, signs, depth)
        return in_units(tensors, last) + tensors["mean"]

    def codec_graphs(self) -> list[tuple[Any, list[tf.TensorSpec]]]:
        tensors = self.decoder_tensors()

        def decode(packed: tf.Tensor, depth: tf.Tensor) -> tf.Tensor:
            estimates = self.decoder.estimates(tensors, self.unpack(packed), self.depth)
            return in_units(tensors, tf.gather(tf.stack(list(estimates)), depth - 1))

        grids = tf.TensorSpec((None, None, None, -(-self.bits // 8)), tf.uint8)
        return [(decode, [grids, tf.TensorSpec((), tf.int32)])]

    def call(self, x: tf.Tensor, training: bool = False) -> tf.Tensor:
        self._check_call(training)
        block = self._settings.block
        if len(x.shape) != 3 or any(size and size % block for size in x.shape[1:]):
            raise OneBitError(
                f"x must be grey pictures (batch, height, width) of whole blocks of {block} × "
                f"{block}; got the shape {tuple(x.shape)}. The codec's compress takes any picture."
            )
        blocks = tf.nn.space_to_depth(tf.cast(x, tf.float32)[..., None], block)
        signs = self._like(blocks, self.sensor_graph.sense_frames(self._frames(blocks), training))
        return self.reconstruct(self.decoder_tensors(), signs, self.depth)

    def _signal_shapes(self) -> tuple[tuple[None, None], tuple[int, int]]:
        return (None, None), (self._settings.block, self._settings.block)

    def compute_output_shape(self, input_shape: tuple[int | None, ...]) -> tuple[int | None, ...]:
        return input_shape

    def _frames(self, blocks: tf.Tensor) -> tf.Tensor:
        return tf.reshape(blocks, (-1, self.length))

    def _like(self, grid: tf.Tensor, signs: tf.Tensor) -> tf.Tensor:
        shape = tf.shape(grid)
        return tf.reshape(signs, (shape[0], shape[1], shape[2], self.bits))
