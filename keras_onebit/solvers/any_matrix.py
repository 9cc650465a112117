"""The solver that factors Φ, and so works behind any: VAMP."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import tensorflow as tf

from keras_onebit.layers import VAMPLayer
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Parameters, State, Statistics
from keras_onebit.layers.vamp import Beliefs
from keras_onebit.solvers import levels
from keras_onebit.solvers.pairs import PairedVAMP
from keras_onebit.solvers.posing import Posed

_FIRST_DENSITY = 0.15
# Bits that are nearly all alike suggest any level. The iteration climbs from here if it must.
_HIGHEST_OCTAVE = 2.0

#: The estimates (batch, n), and the predicted squared error of each.
Answer = tuple[np.ndarray, np.ndarray]


def solver(posed: Posed, depth: int) -> Callable[[Posed], Answer]:
    """A function of frames behind the matrix of `posed`, which is factored here, once."""
    alive = posed.rows.any(axis=1)  # the other comparators only distort the averages
    rows = posed.rows[alive]
    bits, length = rows.shape
    layer, loop = _graph(depth, not posed.amplitude, posed.paired, bits, length)
    # One variance stands for all coefficients, so each gets a unit in which it is heard alike.
    energy = np.square(rows).sum(axis=0)
    energy = np.maximum(energy / energy.mean(), 1e-6)
    constants = layer.constants(length, Statistics(1, density=_FIRST_DENSITY))
    constants["slab_shape"] *= energy
    even = rows / np.sqrt(energy)
    if bits < length:
        basis = np.linalg.svd(even, full_matrices=False)[2].T
    else:
        basis = np.linalg.eigh(even.T @ even)[1]
    shared = layer.factored(*map(_float32, (even, basis, energy**-0.5)))
    known = tf.nest.map_structure(_float32, (rows, constants))

    def one(part: Posed) -> Answer:
        signs, offsets = part.signs[:, alive], part.offsets[:, alive]
        level = np.ones((1, 1))
        if posed.amplitude:
            level = levels.from_thresholds(signs, offsets, _HIGHEST_OCTAVE)
        found = loop(_float32(signs), _float32(levels.relative(offsets, level)), *known, shared)
        estimates, errors = found[0].numpy() * level, found[1].numpy() * level**2
        if not posed.amplitude:
            power = np.square(estimates).sum(axis=1, keepdims=True) + 1e-300
            # A posterior mean's cosine to the signal is the root of the share that it explains.
            estimates, errors = estimates / power**0.5, 2 - 2 * np.sqrt(power / (power + errors))
        return estimates, errors[:, 0]

    def run(frames: Posed) -> Answer:
        estimates, errors = zip(*map(one, frames.parts()), strict=True)
        return np.concatenate(estimates), np.concatenate(errors)

    return run


def _float32(value: np.ndarray) -> tf.Tensor:
    return tf.constant(value, tf.float32)


@lru_cache(maxsize=16)
def _graph(
    depth: int, direction_only: bool, paired: bool, bits: int, length: int
) -> tuple[VAMPLayer, Callable[..., tuple[tf.Tensor, tf.Tensor]]]:
    """The layer, and its loop as a graph that is traced once for all batch sizes."""
    kind = PairedVAMP if paired else VAMPLayer
    layer = kind(depth, direction_only=direction_only, dtype="float32")

    def loop(
        signs: tf.Tensor,
        offsets: tf.Tensor,
        phi: tf.Tensor,
        constants: Parameters,
        shared: Parameters,
    ) -> tuple[tf.Tensor, tf.Tensor]:
        problem = Problem(signs, phi, offsets)

        def step(index: tf.Tensor, state: State) -> tuple[tf.Tensor, State]:
            own = {name: value[index] for name, value in constants.items()}
            return index + 1, layer.iterate(problem, state, own | shared)

        first = layer.first_state(problem, problem.plain_start(), constants | shared)
        last = Beliefs(*tf.while_loop(lambda index, _: index < depth, step, (0, first))[1])
        return last.estimate, last.error

    batch, rank = tf.TensorSpec((None, bits)), min(bits, length)
    shapes = layer.factored(tf.zeros((bits, length)), tf.zeros((length, rank)), tf.zeros(length))
    specs = tf.nest.map_structure(
        lambda array: tf.TensorSpec(array.shape), (layer.constants(length, Statistics(1)), shapes)
    )
    signature = [batch, batch, tf.TensorSpec((bits, length)), *specs]
    return layer, tf.function(loop, autograph=False, input_signature=signature)
