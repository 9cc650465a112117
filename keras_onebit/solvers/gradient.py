"""The solvers that step along Φᵀ: RFPI, BIHT and AMP."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import tensorflow as tf

from keras_onebit.architectures import DECODERS
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Parameters, Statistics, UnrolledLayer
from keras_onebit.sensors.matrices import redundancy
from keras_onebit.solvers import levels
from keras_onebit.solvers.pairs import layer_class
from keras_onebit.solvers.posing import Posed

_PILOT_RUNS = 3
_PILOT_DEPTH = 8
# A pilot that trusted every bit would bend its estimate to fit a wrong scale.
_PILOT_NOISE = 0.1


def solver(posed: Posed, method: str, depth: int, sparsity: int) -> Callable[[Posed], np.ndarray]:
    """A function from frames behind the matrix of `posed` to their estimates, (batch, n)."""
    rows, spread = posed.rows, redundancy(posed.rows)

    def run(method: str, depth: int, part: Posed, level: np.ndarray, noise: float) -> np.ndarray:
        layer, loop = _graph(method, depth, not posed.amplitude, posed.paired, *rows.shape)
        constants = layer.constants(rows.shape[1], Statistics(spread, noise=noise))
        arrays = (part.signs, rows, levels.relative(part.offsets, level), sparsity, constants)
        tensors = tf.nest.map_structure(lambda array: tf.constant(array, tf.float32), arrays)
        return loop(*tensors).numpy() * level

    def one(part: Posed) -> np.ndarray:
        level, bits = np.ones((1, 1)), (part.signs, part.offsets)
        if posed.amplitude:
            # Constants suit one scale only. AMP, which needs no K, finds each signal's.
            level = levels.from_thresholds(*bits)
            for _ in range(_PILOT_RUNS):
                measured = run("amp", _PILOT_DEPTH, part, level, _PILOT_NOISE) @ rows.T
                found = np.sqrt(np.square(measured).mean(axis=1, keepdims=True))
                level = np.where(found > 0, found * levels.best_gain(*bits, measured), level)
        return run(method, depth, part, level, 0.0)

    return lambda frames: np.concatenate([one(part) for part in frames.parts()])


@lru_cache(maxsize=16)
def _graph(
    method: str, depth: int, direction_only: bool, paired: bool, bits: int, length: int
) -> tuple[UnrolledLayer, Callable[..., tf.Tensor]]:
    """The layer, and its loop as a graph that is traced once for all batch sizes."""
    kind = layer_class(DECODERS[method].layer, paired)
    layer = kind.for_solver(depth, direction_only=direction_only)

    def loop(
        signs: tf.Tensor, phi: tf.Tensor, offsets: tf.Tensor, k: tf.Tensor, constants: Parameters
    ) -> tf.Tensor:
        problem = Problem(signs, phi, offsets, k)
        return layer.unroll(problem, problem.plain_start(), layer.prepare(constants, phi), depth)[0]

    batch = tf.TensorSpec((None, bits))
    return layer, tf.function(loop, autograph=False).get_concrete_function(
        batch,
        tf.TensorSpec((bits, length)),
        batch,
        tf.TensorSpec(()),
        {
            name: tf.TensorSpec(v.shape)
            for name, v in layer.constants(length, Statistics(1)).items()
        },
    )
