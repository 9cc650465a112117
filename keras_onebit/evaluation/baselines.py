"""What a model with a fixed rate is compared with: above all a classical solver, tuned."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any, cast

import numpy as np

from keras_onebit.decoders import Architecture
from keras_onebit.evaluation.metrics import mean_error, quiet_bits
from keras_onebit.evaluation.report import HELD_OUT, Comparison, Report, table_rows
from keras_onebit.layers.unrolled import Statistics
from keras_onebit.models.autoencoder import OneBitModel
from keras_onebit.sensors.matrices import redundancy
from keras_onebit.signals.sources import SPARSE, Source, SparseSource, TrackSource
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.synthetic import sparse_signals, unseen_signals

TUNING_FRAMES = 8192
PLOTTED_FRAMES = 512
_SEARCH_FRAMES = 256
_FEWEST_ITERATIONS = 30

#: A point of the grid: for each parameter, the power of √2 by which its default is scaled.
_Point = tuple[int, ...]
_REACH = 16


def compare(report: Report, source: Source) -> Comparison:
    model = cast(OneBitModel, report.model)
    rival = model.settings.family.rival or model.recipe.rival
    is_recording = isinstance(source, TrackSource) and len(source.frame_shape) == 1
    if rival and model.recovers_amplitude and is_recording:  # a sparse solver would be a straw man
        data = report.held_out(cast(TrackSource, source))
        return report.beside_rival(
            data, rival, error_by_layer(model, *source.validation(PLOTTED_FRAMES))
        )

    twin = classical_twin(model, max(model.depth, _FEWEST_ITERATIONS))
    baseline, tuner, rng = twin.settings.row.classical_name, Tuner(twin), Stream.TUNING.rng()
    rows, panels = [], {}
    for k in source.sparsity if isinstance(source, SparseSource) else [None]:
        means: Any
        if isinstance(source, TrackSource):
            name, (frames, means) = HELD_OUT, source.validation(PLOTTED_FRAMES)
            tuning, tracks = source.draw(rng, TUNING_FRAMES), report.held_out(source)
        else:
            name, means = f"K = {k}", 0.0
            frames = unseen_signals(model.length, k or 0)[:PLOTTED_FRAMES]
            tuning, tracks = sparse_signals(rng, TUNING_FRAMES, model.length, [k or 0]), None
        constants = tuner.tune(tuning, k)
        twin_k = k or constants.get("sparsity")
        ours, before = report.scores(tracks, sparsity=k)
        theirs = report.evaluate(twin, tracks, sparsity=twin_k)
        rows += table_rows(name, ours, theirs, before, constants)
        panels[name] = {
            model.architecture: error_by_layer(model, frames, means, k),
            baseline: error_by_layer(twin, frames, means, twin_k),
        }
    return Comparison(baseline, rows, panels, twin.depth)


def error_by_layer(
    model: OneBitModel, frames: np.ndarray, means: Any, k: int | None = None
) -> list[float]:
    estimates = model.by_layer(quiet_bits(model, frames), k)
    return [mean_error(model, frames, each, means) for each in estimates]


def classical_twin(model: OneBitModel, iterations: int) -> OneBitModel:
    """The textbook iteration, untuned, in the units and the basis of `model`.

    Its comparators are random, with Φ ~ N(0, 1), unless the model's hardware is fixed.
    """
    row = model.settings.row
    settings = replace(
        model.settings,
        architecture=Architecture(model.recipe.baseline, row.amplitude).name,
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
    if model.hardware:
        twin.hardware.set_weights(model.hardware.get_weights())
        twin.encoder.set_weights(model.encoder.get_weights())
    else:
        twin.encoder.assign_comparators(*_random_comparators(twin))
    twin.decoder.calibrate(Statistics(redundancy(twin.encoder.sensing_matrix.numpy())))
    return twin


def _random_comparators(model: OneBitModel) -> tuple[np.ndarray, np.ndarray]:
    """Φ and b, for signals of unit variance."""
    rng = Stream.WEIGHTS.rng(model.settings.seed, 1)
    phi = rng.normal(size=(model.bits, model.length))
    # b ~ N(0, 1) is the paper's choice for its signals; a recording gets the deviation of Φx.
    deviation = 1 if model.origin.kind == SPARSE else model.units.scale.numpy() * model.length**0.5
    offsets = rng.normal(size=model.bits) * deviation * model.recovers_amplitude
    return phi, offsets / model.units.scale.numpy()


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
