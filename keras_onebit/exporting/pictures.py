"""The export of a model for pictures. Its encoder takes blocks, and its decoder grids of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.errors import OneBitError
from keras_onebit.exporting.job import Job, Runner, run_in_batches
from keras_onebit.files import pixels
from keras_onebit.files.framing import Framing
from keras_onebit.files.labels import Labels
from keras_onebit.files.readers.channels import Wanted
from keras_onebit.files.readers.pictures import open_pictures, pixels_of
from keras_onebit.layers.graphs.sensor import Graph, Tensors
from keras_onebit.signals.planes import planes_of

#: The rows and columns of blocks in each crop that the files are tried on.
_GRID = (3, 4)
_SYNTHETIC_CROPS, _MOST_CROPS = 64, 256


@dataclass(frozen=True, eq=False)
class PictureJob(Job):
    """The frames are the blocks of one crop after another."""

    grid_axes = len(_GRID)

    @staticmethod
    def synthetic_frames(model: Any, rng: np.random.Generator) -> np.ndarray:
        """Noise whose amplitude falls with frequency, as that of a photograph does."""
        height, width = _crop_shape(model)
        frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width))
        spectra = np.fft.rfft2(rng.normal(size=(_SYNTHETIC_CROPS, height, width)))
        crops = np.fft.irfft2(spectra / (frequency + 1 / width) ** 1.5, (height, width))
        blocks = _blocks(model, crops / np.abs(crops).max() * 2)
        return model.units.mean.numpy() + model.units.scale.numpy() * blocks

    @staticmethod
    def given_frames(model: Any, data: Any, channel: Wanted, labels: Labels) -> np.ndarray:
        if labels.missing:
            raise OneBitError(
                "A picture's missing pixels are found without --missing. Leave it out."
            )
        pictures, shape = open_pictures(data, channel, "test"), _crop_shape(model)
        pictures = pictures[:: -(-len(pictures) // _MOST_CROPS)]
        parts, target = [], model.codec().target
        for picture in pictures:
            planes = np.stack([plane.seen(target) for plane in planes_of(pixels_of(picture))])
            crops = Framing(shape).cut(planes).reshape(-1, *shape)
            # A view would keep the whole picture in memory.
            parts.append(crops[:: -(-len(crops) * len(pictures) // _MOST_CROPS)].copy())
        frames = _blocks(model, np.concatenate(parts))
        if frames.min() == frames.max():
            raise OneBitError("The pictures are blank. Check on others.")
        return frames

    def warm_up_inputs(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        frames, bits = super().warm_up_inputs()
        return frames, bits[:, None, None]

    def decoder_input(self, bits: np.ndarray) -> np.ndarray:
        return bits.reshape(-1, *_GRID, bits.shape[1])

    def run_decoder(self, runner: Runner, bits: np.ndarray) -> np.ndarray:
        return _blocks(self.model, run_in_batches(runner, self.decoder_input(bits)))

    def output_shape(self, bits: tf.Tensor) -> tuple[Any, ...]:
        shape, block = tf.shape(bits), self.model.settings.block
        return shape[0], shape[1] * block, shape[2] * block

    def decoder(self) -> Graph:
        def decode(weights: Tensors, packed: tf.Tensor) -> tf.Tensor:
            return self.model.reconstruct(weights, self.model.unpack(packed), self.depth)

        return Graph(self.model.decoder_tensors(self.depth), decode)

    def decode(self, bits: np.ndarray) -> np.ndarray:
        return _blocks(self.model, super().decode(self.decoder_input(bits)))

    def reconstruct(self, bits: np.ndarray) -> np.ndarray:
        graph, grids = self.decoder(), tf.constant(self.decoder_input(bits))
        centred = graph.function(graph.weights | {"mean": 0.0}, grids)
        return self._with_mean(_blocks(self.model, centred.numpy()))

    def manifest(self) -> dict[str, Any]:
        white = pixels.white(self.model.codec().picture_depth)
        return super().manifest() | {"block": self.model.settings.block, "white": white}


def _crop_shape(model: Any) -> tuple[int, ...]:
    return tuple(count * model.settings.block for count in _GRID)


def _blocks(model: Any, crops: np.ndarray) -> np.ndarray:
    return Framing((model.settings.block,) * 2).cut(crops).reshape(-1, model.length)
