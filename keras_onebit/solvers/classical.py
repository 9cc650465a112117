"""The classical solvers: the decoders' own iterations, with parameters that need no training."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit import layers, limits
from keras_onebit.architectures import DECODERS
from keras_onebit.arrays import check_float32, real_array
from keras_onebit.errors import OneBitError
from keras_onebit.layers.unrolled import Parameters, Problem, Statistics, UnrolledLayer
from keras_onebit.limits import one_of
from keras_onebit.sensors.matrices import redundancy, unit_rows
from keras_onebit.settings import check_one_sparsity
from keras_onebit.solvers import levels

_ROWS_AT_ONCE = 2048
_PILOT_RUNS = 3
_PILOT_DEPTH = 8
# A pilot that trusted every bit would bend its estimate to fit a wrong scale.
_PILOT_NOISE = 0.1
# A signal that crosses no threshold is given a level near zero, and their ratio would overflow.
_FARTHEST = 1e4

#: Signs (batch, m), and their thresholds (1 or batch, m).
_Bits = tuple[np.ndarray, np.ndarray]


def solve(
    method: str,
    phi: Any,
    r: Any,
    thresholds: Any = None,
    sparsity: int | None = None,
    *,
    iterations: int | None = None,
) -> np.ndarray:
    """Recover sparse signals x from `r = sign(phi @ x - thresholds)`, at any scale of each.

    Args:
        method: rfpi, biht or amp. With thresholds the first two are G-RFPI and G-BIHT.
        phi: the sensing matrix, (m, n).
        r: ±1, (m,) or (batch, m).
        thresholds: a number, (m,) or (batch, m). Without any, the results are unit vectors.
        sparsity: K, the number of non-zeros. Only biht needs it; the others ignore it.
        iterations: by default 100, or 30 for amp.

    Returns:
        float32, (n,) or (batch, n).

    >>> phi = np.random.default_rng(0).normal(size=(200, 8))
    >>> solve("biht", phi, np.sign(phi[:, 3]), sparsity=1).argmax().item()
    3
    """
    decoder = DECODERS[one_of("method", method, DECODERS)]
    rows, signs, offsets = _checked(phi, r, thresholds)
    bits, length = rows.shape
    depth = decoder.solver_depth if iterations is None else iterations
    depth = limits.whole_number("iterations", depth, 1, limits.MAX_LAYERS)
    if sparsity is None and getattr(layers, decoder.layer).needs_sparsity:
        raise OneBitError(f"{method} needs the number of non-zeros. Give sparsity=K.")
    k = length if sparsity is None else check_one_sparsity(sparsity, length)

    amplitude, spread = bool(offsets.any()), redundancy(rows)
    if amplitude:
        check_float32("The ratio of thresholds to phi", np.median(np.abs(offsets[offsets != 0])))

    def run(method: str, depth: int, part: _Bits, level: np.ndarray, noise: float) -> np.ndarray:
        layer, loop = _solver(DECODERS[method].layer, depth, not amplitude, bits, length)
        constants = layer.constants(length, Statistics(spread, noise=noise))
        offsets = np.clip(part[1] / level, -_FARTHEST, _FARTHEST)
        arrays = (part[0], rows, offsets, k, constants)
        return loop(*tf.nest.map_structure(_float32, arrays)).numpy() * level

    def recover(part: _Bits) -> np.ndarray:
        level = np.ones((1, 1))
        if amplitude:
            # Constants suit one scale only. AMP, which needs no K, finds each signal's.
            level = levels.from_thresholds(*part)
            for _ in range(_PILOT_RUNS):
                measured = run("amp", _PILOT_DEPTH, part, level, _PILOT_NOISE) @ rows.T
                found = np.sqrt(np.square(measured).mean(axis=1, keepdims=True))
                level = np.where(found > 0, found * levels.best_gain(*part, measured), level)
        return run(method, depth, part, level, 0.0)

    cuts = (slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(signs), _ROWS_AT_ONCE))
    parts = ((signs[cut], offsets if len(offsets) == 1 else offsets[cut]) for cut in cuts)
    estimates = np.concatenate([recover(part) for part in parts]).astype(np.float32)
    return estimates[0] if np.ndim(r) == 1 else estimates


def _checked(phi: Any, r: Any, thresholds: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Φ with unit rows, the signs (batch, m), and the thresholds (1 or batch, m) of those rows."""
    phi, signs = real_array("phi", phi), real_array("r", r)
    if phi.ndim != 2 or not phi.any():
        raise OneBitError(f"phi must be a matrix (m, n) that is not all zero; got {phi.shape}.")
    bits = len(phi)
    if signs.ndim not in (1, 2) or signs.shape[-1] != bits:
        raise OneBitError(f"r must have the shape ({bits},) or (batch, {bits}); got {signs.shape}.")
    if (np.abs(signs) != 1).any():
        raise OneBitError(
            "r must hold only -1 and +1. From 0 and 1, take 2 * bits - 1; "
            "from measurements y, take np.where(y >= 0, 1, -1)."
        )
    offsets = real_array("thresholds", 0.0 if thresholds is None else thresholds)
    if offsets.shape not in ((), (bits,), signs.shape):
        raise OneBitError(
            f"thresholds must be a number or have the shape ({bits},) or that of r; "
            f"got {offsets.shape}."
        )
    rows, lengths = unit_rows(phi)
    return rows, signs.reshape(-1, bits), (offsets / lengths).reshape(-1, bits)


def _float32(value: Any) -> tf.Tensor:
    return tf.constant(value, tf.float32)


@lru_cache(maxsize=16)
def _solver(
    name: str, depth: int, direction_only: bool, bits: int, length: int
) -> tuple[UnrolledLayer, Callable[..., tf.Tensor]]:
    """The layer, and its loop as a graph that is traced once for all batch sizes."""
    layer = getattr(layers, name).for_solver(depth, direction_only=direction_only)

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
