"""The camera's bank and first estimate, fitted to random blocks.

A block's mean would decide nearly every bit of a plain random row of Φ. So every eighth row reads
just the mean, and the others ignore it.
"""

from typing import TYPE_CHECKING

import numpy as np
import tensorflow as tf

from keras_onebit.codec.stored import Origin
from keras_onebit.models.base import Effort
from keras_onebit.models.camera.source import PictureSource
from keras_onebit.sensors.matrices import principal_axes, random_frame, unit_rows
from keras_onebit.signals.streams import Stream

if TYPE_CHECKING:
    from keras_onebit.models.camera.model import PictureModel

_MOST_BLOCKS, _BLOCKS_A_BIT, _MOST_PIXELS = 40_000, 200, 2**25
_CANDIDATES, _LEAST_DETAIL = 4, 0.02

_ROWS_FOR_A_MEAN = 8
_AXES_PER_BIT = 0.5
# The power of its variance by which an axis is turned down, lest the strongest decide every bit.
_WHITENING = 0.2


def initialise(model: "PictureModel", source: PictureSource, effort: Effort) -> None:
    settings, units, graph = model.settings, model.units, model.sensor_graph
    rng = Stream.CALIBRATION.rng(settings.seed)
    count = min(_MOST_BLOCKS, _BLOCKS_A_BIT * settings.bits, _MOST_PIXELS // settings.length)
    count = max(round(count * min(effort.share, 1) ** 0.5), 2 * settings.length)
    is_new, model.origin = model.origin.kind == "nothing", Origin("data")
    units.depth.assign(source.target.depth)
    frames = source.blocks(rng, count)
    units.mean.assign(np.full(settings.length, frames.mean()))
    units.fit_scale(frames)
    units.record_range(frames)
    signals = fitted = units.normalise(frames)
    if settings.stages > 1:
        fitted = units.normalise(_busy_blocks(source, rng, count))

    if (rows := _first_rows(model, is_new, signals, rng)) is not None:
        model.encoder.sensing_matrix.assign(graph.buildable(rows))
    learns_in_stages = model.encoder.sensing_matrix.trainable and settings.stages > 1
    with effort.bar(1, "Fitting the sensor") as bar:
        graph.fit_counts(fitted, source, rng)
        graph.fit_comparators(fitted, rng, keeps_rows=not learns_in_stages)
        bar.update()

    signs = model.received_signs(signals, rng)
    model.start.fit(signs, signals)
    tensors = graph.tensors(None)
    _, start = graph.problem_and_start(tensors, tf.constant(signs), None)
    model.decoder.fit(signals - start.numpy(), tensors["phi"].numpy())


def whitening(source: PictureSource) -> np.ndarray:
    """The inverse of the blocks' covariance, with a mean of one on its diagonal."""
    length = source.block**2
    blocks = source.blocks(Stream.TUNING.rng(1), 40 * length)
    covariance = np.cov(blocks / (blocks.std() or 1), rowvar=False)
    inverse = np.linalg.inv(covariance + 1e-3 * np.eye(length))
    return (inverse / inverse.diagonal().mean()).astype(np.float32)


def _busy_blocks(source: PictureSource, rng: np.random.Generator, count: int) -> np.ndarray:
    """Blocks, each as likely as it has detail.

    Feedback that is fitted to all blocks alike takes steps too small for the busy ones, which
    hold most of the error. Large steps cost the flat ones little, since the network sees that
    they are flat.
    """
    chosen = []
    for _ in range(_CANDIDATES):
        blocks = source.blocks(rng, count)
        detail = np.diff(blocks, axis=1).std(axis=1) + _LEAST_DETAIL * (blocks.std() or 1)
        chosen.append(blocks[rng.choice(count, count // _CANDIDATES, p=detail / detail.sum())])
    return np.concatenate(chosen)


def _first_rows(
    model: "PictureModel", is_new: bool, signals: np.ndarray, rng: np.random.Generator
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
