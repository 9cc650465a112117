"""A decoder's loop as a graph, which is traced once for all batch sizes."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.decoders import DECODERS
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import State, UnrolledLayer
from keras_onebit.solvers.problem_setup import Setup

#: From signs, thresholds, Φ, K, the constants and any shared tensors, to the last state.
Loop = Callable[..., list[np.ndarray]]


def float32(arrays: Any) -> Any:
    return tf.nest.map_structure(lambda array: tf.constant(array, tf.float32), arrays)


def traced(method: str, depth: int, setup: Setup) -> tuple[Any, Loop]:
    """The solver's form of the method's layer, and its loop."""
    layer_class: Any = DECODERS[method].layer_class()
    return _traced(layer_class, depth, not setup.amplitude, setup.paired, setup.rows.shape)


@lru_cache(maxsize=16)
def _traced(
    layer_class: Any, depth: int, direction_only: bool, paired: bool, _shape: tuple[int, ...]
) -> tuple[UnrolledLayer, Loop]:
    layer = layer_class.for_solver(depth, direction_only=direction_only)

    @tf.function(autograph=False)
    def graph(signs: Any, offsets: Any, phi: Any, k: Any, constants: Any, shared: Any) -> State:
        problem = Problem(signs, phi, offsets, k, paired=paired)
        parameters = layer.prepare(constants, phi)
        return layer.loop(problem, problem.plain_start(), parameters, depth, None, *shared)[0]

    def loop(signs: Any, offsets: Any, phi: Any, k: int, constants: Any, *shared: Any) -> Any:
        batch, known = tf.TensorSpec((None, signs.shape[1])), float32((phi, k, constants, shared))
        function = graph.get_concrete_function(batch, batch, *known)
        return [part.numpy() for part in function(*float32((signs, offsets)), *known)]

    return layer, loop
