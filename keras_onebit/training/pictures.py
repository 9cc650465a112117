"""Training a model for pictures: the bank on random blocks, and the decoder on crops of several."""

from functools import cached_property
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit.codec.stored import Origin
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.files.framing import Framing
from keras_onebit.layers.graphs.sensor import Effort, Rate
from keras_onebit.models.pictures import PictureModel
from keras_onebit.sensors.bank.blocks import principal_rows, random_rows
from keras_onebit.signals.pictures import PictureSource
from keras_onebit.signals.planes import Plane, Target, planes_of
from keras_onebit.signals.streams import Stream
from keras_onebit.training import diagnostics
from keras_onebit.training.batches import Batch
from keras_onebit.training.calibration import fit_scale
from keras_onebit.training.course import Course, is_of_encoder

# What the bank and the first estimate are fitted to.
_MOST_BLOCKS, _BLOCKS_A_BIT, _MOST_PIXELS = 40_000, 200, 2**25
_CANDIDATES, _LEAST_DETAIL = 4, 0.02
# The side of a crop: in pixels, and at least so many blocks.
_CROP, _FEWEST_BLOCKS = 64, 3
_VALIDATION_PIXELS, _VALIDATION_SIDE = 2**18, 128
_MATRIX_RATE, _THRESHOLD_RATE, _START_RATE = 4e-4, 1.5e-3, 3e-5
_LAST_LAYER_WEIGHT = 50.0
#: Of the first estimate's mean squared error. A crop with less counts as solved.
_SOLVED = 0.02
_LEAST_GAIN_DB = 0.2


class PictureCourse(Course):
    model: PictureModel
    source: PictureSource

    def __init__(self, model: PictureModel, source: PictureSource) -> None:
        self.model, self.source = model, source
        self._side = source.crop_side(max(_CROP, _FEWEST_BLOCKS * source.block))

    def calibrate(self, draft: PictureModel, effort: Effort) -> None:
        settings, units = draft.settings, draft.units
        rng = Stream.CALIBRATION.rng(settings.seed)
        count = min(_MOST_BLOCKS, _BLOCKS_A_BIT * settings.bits, _MOST_PIXELS // settings.length)
        count = max(round(count * min(effort.share, 1) ** 0.5), 2 * settings.length)
        is_new = draft.origin.kind == "nothing"
        draft.origin = Origin("data", digests=draft.origin.digests)
        units.depth.assign(self.source.target.depth)
        frames = self._blocks(rng, count, self.source.target)
        units.mean.assign(np.full(settings.length, frames.mean()))
        fit_scale(units, frames)
        units.record_range(frames)

        signals = fitted = units.normalise(frames)
        if settings.stages > 1:
            fitted = units.normalise(self._busy_blocks(rng, count))
        graph: Any = draft.sensor_graph  # a bank for pictures asks nothing of the source
        if (rows := _first_rows(draft, is_new, signals, rng)) is not None:
            draft.encoder.sensing_matrix.assign(graph.buildable(rows))
        with effort.bar(1, "Fitting the sensor") as bar:
            graph.fit(fitted, self.source, rng, effort)
            bar.update()
        self._fit_start(draft, signals, rng)

    def _fit_start(
        self, draft: PictureModel, signals: np.ndarray, rng: np.random.Generator
    ) -> None:
        """Fit the first estimate, and tell the decoder how far off that is."""
        graph: Any = draft.sensor_graph
        faults, shape = draft.settings.faults, (len(signals), draft.bits)
        noise = faults.draw_noise(rng, shape).astype(np.float32)
        signs = graph.sense(signals.astype(np.float32), noise).numpy()
        signs *= faults.draw_flips(rng, shape)
        graph.fit_start(signs, signals, None, self.source)
        tensors = graph.tensors(None)
        _, start = graph.problem_and_start(tensors, tf.constant(signs), None)
        draft.decoder.fit(signals - start.numpy(), tensors["phi"].numpy())

    def refit_encoder(self, draft: PictureModel, effort: Effort) -> None:
        self.calibrate(draft, effort)

    def groups(self, model: PictureModel) -> list[Rate]:
        groups = [(model.decoder.weights, model.decoder.rate)]
        if model.settings.stages == 1:  # with feedback, gradients gain nothing on the fit
            groups += [
                ([model.encoder.sensing_matrix], _MATRIX_RATE),
                ([model.encoder.thresholds], _THRESHOLD_RATE),
                ([model.start.kernel, model.start.bias], _START_RATE),
            ]
        groups = [([w for w in weights if w.trainable], rate) for weights, rate in groups]
        return [
            (weights, rate)
            for weights, rate in groups
            if weights and not (self.keeps_encoder and is_of_encoder(model, weights))
        ]

    def batch(self, size: int, step: int, replica: int) -> Batch:
        model, faults = self.model, self.model.settings.faults
        rng = Stream.TRAINING.rng(model.settings.seed, step, replica)
        units = model.units.range()
        crops = self.source.crops(rng, size, self._side, self._target(model))
        batch = {"signals": (crops - units.mean[0]) / units.scale}
        blocks = self._side // self.source.block
        if faults.is_noisy:
            batch["noise"] = faults.draw_noise(rng, (size * blocks**2, model.bits))
        if faults.flip:
            batch["flips"] = faults.draw_flips(rng, (size, blocks, blocks, model.bits))
        return {name: value.astype(np.float32) for name, value in batch.items()}

    def loss(
        self, model: PictureModel, batch: Batch, depth: tf.Tensor, bonus: tf.Tensor
    ) -> tf.Tensor:
        """The logarithm of each crop's squared error, since a mean PSNR is one of logarithms."""
        signs = model.sense(batch["signals"], batch.get("noise")) * batch.get("flips", 1.0)
        tensors, losses = model.decoder_tensors(), []
        for estimate in model.decoder.estimates(tensors, signs, model.depth):
            errors = tf.square((estimate - batch["signals"]) / tensors["error"])
            losses.append(tf.reduce_mean(tf.math.log1p(tf.reduce_mean(errors, (1, 2)) / _SOLVED)))
        return losses[-1] + tf.add_n(losses) / _LAST_LAYER_WEIGHT

    def tangent(
        self, model: PictureModel, weight: keras.Variable, gradient: tf.Tensor
    ) -> tf.Tensor:
        """Unless it is whitened, the gradient of Φ is all about the coarsest patterns."""
        if weight is model.encoder.sensing_matrix:
            gradient = tf.matmul(gradient, self._whitening)
        return model.sensor_graph.tangent(weight, gradient)

    def validation_db(self, model: PictureModel, depth: int) -> float:
        """The mean of the pictures' figures, which differs from their PSNR by a constant."""
        framing, codec, figures = Framing((self.source.block,) * 2), model.codec(), []
        tensors, faults = model.decoder_tensors(), model.settings.faults
        for planes in self._held_out(self._target(model)):
            blocks = framing.cut(planes)
            bits, _ = codec.encode_and_watch(blocks.reshape(-1, model.length), faults, 0)
            signs = model.unpack(bits.reshape(*blocks.shape[:3], -1))
            decoded = self._decode(tensors, signs).numpy()
            errors = decoded[:, : planes.shape[1], : planes.shape[2]] - planes
            figures.append(decibels(np.square(errors).mean() / (planes.var() or 1)))
        return float(np.mean(figures))

    def check_result(self, error_db: float) -> None:
        if error_db > -_LEAST_GAIN_DB:
            diagnostics.no_gain(error_db, self.is_short)

    def _held_out(self, target: Target) -> list[np.ndarray]:
        """A corner of some pictures, as (planes, height, width) in the values of `target`."""
        pictures = [
            np.stack([plane.seen(target) for plane in planes])
            for planes in self._held_out_planes
            if planes
        ]
        corners = [each[:, :_VALIDATION_SIDE, :_VALIDATION_SIDE] for each in pictures]
        corners = [each for each in corners if np.ptp(each)] or pictures
        return corners[:: -(-sum(each.size for each in corners) // _VALIDATION_PIXELS)]

    @cached_property
    def _held_out_planes(self) -> list[list[Plane]]:
        pictures = map(planes_of, self.source.held_out.values())
        return [[plane for plane in planes if not plane.is_constant] for planes in pictures]

    def _blocks(self, rng: np.random.Generator, count: int, target: Target) -> np.ndarray:
        return self.source.crops(rng, count, self.source.block, target).reshape(count, -1)

    def _busy_blocks(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Blocks, each as likely as it has detail.

        Feedback that is fitted to all blocks alike takes steps too small for the busy ones, which
        hold most of the error. Large steps cost the flat ones little, since the network sees that
        they are flat.
        """
        chosen = []
        for _ in range(_CANDIDATES):
            blocks = self._blocks(rng, count, self.source.target)
            detail = np.diff(blocks, axis=1).std(axis=1) + _LEAST_DETAIL * (blocks.std() or 1)
            chosen.append(blocks[rng.choice(count, count // _CANDIDATES, p=detail / detail.sum())])
        return np.concatenate(chosen)

    @staticmethod
    def _target(model: PictureModel) -> Target:
        return Target.of_model(int(model.units.depth.numpy()), model.units.range())

    @cached_property
    def _whitening(self) -> np.ndarray:
        """The inverse of the blocks' covariance, with a mean of one on its diagonal."""
        length = self.model.length
        blocks = self._blocks(Stream.TUNING.rng(1), 40 * length, self.source.target)
        covariance = np.cov(blocks / (blocks.std() or 1), rowvar=False)
        inverse = np.linalg.inv(covariance + 1e-3 * np.eye(length))
        return (inverse / inverse.diagonal().mean()).astype(np.float32)

    @cached_property
    def _decode(self) -> Any:
        """One graph for all weights and sizes."""
        model = self.model
        weights = tf.nest.map_structure(tf.TensorSpec.from_tensor, model.decoder_tensors())
        return tf.function(
            lambda tensors, signs: model.reconstruct(tensors, signs, model.depth),
            input_signature=[weights, tf.TensorSpec((None, None, None, model.bits))],
            autograph=False,
        )


def _first_rows(
    model: PictureModel, is_new: bool, signals: np.ndarray, rng: np.random.Generator
) -> np.ndarray | None:
    """Φ, unless it stays as it is, or is fitted stage by stage."""
    settings = model.settings
    if is_new and "sensing_matrix" in settings.freeze and not settings.fixed_sensing:
        rows = random_rows(rng, settings.bits, settings.length)
    elif model.encoder.sensing_matrix.trainable and settings.stages == 1:
        rows = principal_rows(rng, settings.bits, signals)
    else:
        return None
    if settings.matrix == "sign":  # as many +1 as -1, so that the mean stays out
        rows -= np.median(rows, axis=1, keepdims=True)
    return rows
