"""The model for pictures: one bank for every block, and a decoder that sees across the blocks."""

from collections.abc import Callable
from typing import Any, cast

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.errors import OneBitError
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.files.framing import Framing
from keras_onebit.layers.unrolled import Recipe
from keras_onebit.models.bank.graph import BankGraph
from keras_onebit.models.base import Batch, Effort, Graph, Rate, Tensors
from keras_onebit.models.camera import fit
from keras_onebit.models.camera.codec import PictureCodec
from keras_onebit.models.camera.network import PictureNet
from keras_onebit.models.camera.planes import Target, planes_of
from keras_onebit.models.camera.reading import open_pictures, pixels_of
from keras_onebit.models.camera.source import PictureSource
from keras_onebit.models.fixed_rate import FixedRateModel, in_units
from keras_onebit.models.units import Units
from keras_onebit.readers import pixels
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.labels import Labels
from keras_onebit.readers.pixels import FLOATS
from keras_onebit.signals.streams import Stream

ROUNDS = 50
_MATRIX_RATE, _THRESHOLD_RATE, _START_RATE = 4e-4, 1.5e-3, 3e-5
_LAST_LAYER_WEIGHT = 50.0
#: Of the first estimate's mean squared error. A crop with less counts as solved.
_SOLVED = 0.02
#: The rows and columns of blocks in each crop that the files are tried on.
_GRID = (3, 4)
_SYNTHETIC_CROPS, _MOST_CROPS = 64, 256


class PictureUnits(Units):
    """They also hold the depth of the training pictures, to which all others are scaled."""

    def __init__(self, length: int) -> None:
        super().__init__(length, density=1.0, has_basis=False, dtype="float32")
        self.depth = self.add_array("depth", np.array(FLOATS), trainable=False)


@keras.saving.register_keras_serializable(package="keras_onebit")
class PictureModel(FixedRateModel):
    """A model with a `block`. Its `codec()` also takes whole pictures of any size and depth.

    Calling it takes grey pictures (batch, height, width) of whole blocks through real bits.
    """

    units: PictureUnits
    sensor_graph: BankGraph

    def _add_parts(self) -> None:
        self._add_sensor(PictureUnits(self._settings.length))
        self.decoder = PictureNet(self._settings)

    def encode(self, x: Any, **faults: Any) -> np.ndarray:
        """Blocks or pictures to packed bits, as the codec's `encode`."""
        return self.codec().encode(x, **faults)

    def codec(self) -> PictureCodec:
        return cast(PictureCodec, super().codec())

    def decoder_tensors(self, depth: int | None = None) -> Tensors:
        """The weights as `reconstruct` takes them, for the first `depth` layers."""
        units = self.units
        exact = {"mean": units.mean[0], "scale": units.scale, "bound": units.output_bound()}
        tensors = self.decoder.tensors(self.sensor_graph.tensors(None), depth or self.depth)
        return tensors | {name: tf.cast(value, tf.float32) for name, value in exact.items()}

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

    # Training: the bank on random blocks, and the decoder on crops of several.

    @property
    def recipe(self) -> Recipe:
        """The slope is steep, as the rows that read a block's mean set the margins' deviation."""
        return Recipe(grows=False, final_rounds=ROUNDS, batch_size=4, slope=30.0)

    def initialise(self, source: PictureSource, effort: Effort) -> None:
        fit.initialise(self, source, effort)

    def rates(self) -> list[Rate]:
        groups = [(self.decoder.weights, self.decoder.rate)]
        if self.settings.stages == 1:  # with feedback, gradients gain nothing on the fit
            groups += [
                ([self.encoder.sensing_matrix], _MATRIX_RATE),
                ([self.encoder.thresholds], _THRESHOLD_RATE),
                ([self.start.kernel, self.start.bias], _START_RATE),
            ]
        return groups

    def draw_batch(self, source: PictureSource, rng: np.random.Generator, size: int) -> Batch:
        faults, units, side = self.settings.faults, self.units.range(), source.crop_side
        crops = source.crops(rng, size, side, self._target())
        batch, blocks = {"signals": (crops - units.mean[0]) / units.scale}, side // source.block
        batch |= faults.draw(rng, (size * blocks**2, self.bits))
        return {name: value.astype(np.float32) for name, value in batch.items()}

    def batch_loss(self, batch: Tensors, depth: tf.Tensor, bonus: tf.Tensor) -> tf.Tensor:
        """The logarithm of each crop's squared error, since a mean PSNR is one of logarithms."""
        blocks = tf.nn.space_to_depth(batch["signals"][..., None], self._settings.block)
        sent = self.sensor_graph.sense(self._frames(blocks), batch.get("noise"))
        signs = self._like(blocks, sent * batch.get("flips", 1.0))
        tensors, losses = self.decoder_tensors(), []
        for estimate in self.decoder.estimates(tensors, signs, self.depth):
            errors = tf.square((estimate - batch["signals"]) / tensors["error"])
            losses.append(tf.reduce_mean(tf.math.log1p(tf.reduce_mean(errors, (1, 2)) / _SOLVED)))
        return losses[-1] + tf.add_n(losses) / _LAST_LAYER_WEIGHT

    def directions(
        self, source: Any, weights: list[keras.Variable], gradients: list[tf.Tensor], limit: float
    ) -> list[tf.Tensor]:
        """Unless it is whitened, the gradient of Φ is all about the coarsest patterns."""
        whitened = [
            tf.matmul(each, fit.whitening(source))
            if weight is self.encoder.sensing_matrix
            else each
            for weight, each in zip(weights, gradients, strict=True)
        ]
        return super().directions(source, weights, whitened, limit)

    def validator(self, source: PictureSource) -> Callable[[int], float]:
        """The mean of the pictures' figures, which differs from their PSNR by a constant."""
        framing, corners = Framing((source.block,) * 2), source.held_corners(self._target())
        weights = tf.nest.map_structure(tf.TensorSpec.from_tensor, self.decoder_tensors())
        decode = tf.function(
            lambda tensors, signs: self.reconstruct(tensors, signs, self.depth),
            input_signature=[weights, tf.TensorSpec((None, None, None, self.bits))],
            autograph=False,
        )

        def validation_db(depth: int) -> float:
            codec, tensors, figures = self.codec(), self.decoder_tensors(), []
            for planes in corners:
                blocks = framing.cut(planes)
                frames = blocks.reshape(-1, self.length)
                bits, _ = codec.encode_and_watch(frames, self.settings.faults, 0)
                decoded = decode(tensors, self.unpack(bits.reshape(*blocks.shape[:3], -1))).numpy()
                errors = decoded[:, : planes.shape[1], : planes.shape[2]] - planes
                figures.append(decibels(np.square(errors).mean() / (planes.var() or 1)))
            return float(np.mean(figures))

        return validation_db

    def guess_db(self, source: PictureSource) -> float:
        return 0.0

    def _target(self) -> Target:
        return Target.of_model(int(self.units.depth.numpy()), self.units.range())

    # Exports. The encoder takes blocks, and is tried on those of one crop after another.

    def synthetic_frames(self, sparsity: int, asks_for_sparse: bool) -> tuple[str, np.ndarray]:
        """Noise whose amplitude falls with frequency, as that of a photograph does."""
        height, width = self._crop_shape
        frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width))
        spectra = np.fft.rfft2(Stream.TEST.rng().normal(size=(_SYNTHETIC_CROPS, height, width)))
        crops = np.fft.irfft2(spectra / (frequency + 1 / width) ** 1.5, (height, width))
        blocks = self.as_frames(crops / np.abs(crops).max() * 2)
        return "synthetic", self.units.mean.numpy() + self.units.scale.numpy() * blocks

    def given_frames(self, data: Any, channel: Wanted, labels: Labels) -> np.ndarray:
        if labels.missing:
            raise OneBitError(
                "A picture's missing pixels are found without --missing. Leave it out."
            )
        pictures, shape = open_pictures(data, channel, "test"), self._crop_shape
        pictures = pictures[:: -(-len(pictures) // _MOST_CROPS)]
        parts, target = [], self._target()
        for picture in pictures:
            planes = np.stack([plane.seen(target) for plane in planes_of(pixels_of(picture))])
            crops = Framing(shape).cut(planes).reshape(-1, *shape)
            # A view would keep the whole picture in memory.
            parts.append(crops[:: -(-len(crops) * len(pictures) // _MOST_CROPS)].copy())
        frames = self.as_frames(np.concatenate(parts))
        if frames.min() == frames.max():
            raise OneBitError("The pictures are blank. Check on others.")
        return self._with_flaws_told(frames)

    @property
    def _crop_shape(self) -> tuple[int, ...]:
        return tuple(count * self.settings.block for count in _GRID)

    def decoder_graph(self, depth: int, sparsity: int) -> Graph:
        def decode(weights: Tensors, packed: tf.Tensor) -> tf.Tensor:
            return self.reconstruct(weights, self.unpack(packed), depth)

        return Graph(self.decoder_tensors(depth), decode)

    def decoded_shape(self, bits: tf.Tensor) -> tuple[Any, ...]:
        shape, block = tf.shape(bits), self.settings.block
        return shape[0], shape[1] * block, shape[2] * block

    def decoder_input(self, bits: np.ndarray) -> np.ndarray:
        return bits.reshape(-1, *_GRID, bits.shape[1])

    def as_frames(self, decoded: np.ndarray) -> np.ndarray:
        return Framing((self.settings.block,) * 2).cut(decoded).reshape(-1, self.length)

    def export_facts(self) -> dict[str, Any]:
        return {"block": self.settings.block, "white": pixels.white(self.codec().picture_depth)}
