"""The classical solver that a trained model is compared with, tuned on a grid."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from keras_onebit.architectures.decoders import Architecture
from keras_onebit.evaluation.scores import mean_error, quiet_bits
from keras_onebit.layers.unrolled import Statistics
from keras_onebit.models import OneBitModel
from keras_onebit.sensors.bank.sensor import Bank
from keras_onebit.sensors.matrices import redundancy
from keras_onebit.signals.sources import SPARSE
from keras_onebit.signals.streams import Stream

TUNING_FRAMES = 8192
_SEARCH_FRAMES = 256

#: A point of the grid: for each parameter, the power of √2 by which its default is scaled.
_Point = tuple[int, ...]
_REACH = 16


def classical_twin(model: OneBitModel, iterations: int) -> OneBitModel:
    """The textbook iteration, untuned, in the units and the basis of `model`.

    Its comparators are random, with Φ ~ N(0, 1), unless the model's hardware is fixed.
    """
    row = model.settings.row
    settings = replace(
        model.settings,
        architecture=Architecture(row.decoder.comparison.baseline, row.amplitude).name,
        layers=iterations,
        stage_starts=model.settings.stage_starts if model.hardware else (0,),
        form="classical",
        freeze=(),
        encoder="bank",
        matrix="float",
        shape=(),
    )
    twin = OneBitModel(settings, model.origin)
    twin.units.set_weights(model.units.get_weights())
    twin.adopt(model.hardware.read() if model.hardware else _random_comparators(twin))
    twin.decoder.calibrate(Statistics(redundancy(twin.encoder.sensing_matrix.numpy())))
    return twin


def _random_comparators(model: OneBitModel) -> Bank:
    rng = Stream.WEIGHTS.rng(model.settings.seed, 1)
    phi = rng.normal(size=(model.bits, model.length))
    # b ~ N(0, 1) is the paper's choice for its signals; a recording gets the deviation of Φx.
    deviation = 1 if model.origin.kind == SPARSE else model.units.scale.numpy() * model.length**0.5
    offsets = rng.normal(size=model.bits) * deviation * model.recovers_amplitude
    return Bank(phi, offsets + phi @ model.units.mean.numpy())


class Tuner:
    """Sets the constants of a classical model to the best ones for given frames."""

    def __init__(self, twin: OneBitModel, *, tune_start: bool = True) -> None:
        self._twin = twin
        self._factors = dict(twin.decoder.factors)
        if tune_start:
            self._factors["start"] = twin.start.gain
        self._decode = twin.live_decoder()

    def tune(self, frames: np.ndarray, sparsity: int | None = None) -> dict[str, Any]:
        """Tune on `frames`, which must not be those that the model is then scored on.

        Returns:
            The factor on each default and, for BIHT, `sparsity`: the given K, or the best.
        """
        twin = self._twin
        parts = np.array_split(frames, -(-len(frames) // _SEARCH_FRAMES))
        bits = [quiet_bits(twin, part) for part in parts]
        search_k = twin.needs_sparsity and sparsity is None

        def apply(point: _Point) -> dict[str, Any]:
            scales = [2 ** (power / 2) for power in point]
            for weight, scale in zip(self._factors.values(), scales, strict=False):
                weight.assign(np.full(weight.shape, scale))
            chosen: dict[str, Any] = dict(zip(self._factors, scales, strict=False))
            if twin.needs_sparsity:
                k = sparsity or round(twin.length / 8 * scales[-1])
                chosen["sparsity"] = min(max(k, 1), twin.length)
            return chosen

        @cache
        def error(point: _Point, count: int = 1) -> float:
            k = apply(point).get("sparsity")
            estimates = np.concatenate([self._decode(part, sparsity=k) for part in bits[:count]])
            return mean_error(twin, frames[: len(estimates)], estimates)

        point = _descend(error, len(self._factors) + search_k)
        # The best step for a few frames lies at the edge of divergence, and one signal in a
        # thousand that diverges would ruin the mean. So all frames have a say on the step.
        axis = list(self._factors).index("step_size")
        while point[axis] > -_REACH:
            safer = (*point[:axis], point[axis] - 1, *point[axis + 1 :])
            if error(safer, len(parts)) >= error(point, len(parts)):
                break
            point = safer
        return apply(point)


def _descend(error: Callable[[_Point], float], axes: int) -> _Point:
    """Walk the grid to a point that no neighbour beats, first in long strides and then in short."""
    point = (0,) * axes
    for stride in (4, 2, 1):
        while (best := min([point, *_neighbours(point, stride)], key=error)) != point:
            point = best
    return point


def _neighbours(point: _Point, stride: int) -> Sequence[_Point]:
    """Diagonals count too, since a larger step size wants a larger threshold."""
    moves = (move for move in product((-1, 0, 1), repeat=len(point)) if 0 in move or len(move) < 3)
    around = (tuple(a + stride * b for a, b in zip(point, move, strict=True)) for move in moves)
    return [other for other in around if max(map(abs, other)) <= _REACH]
