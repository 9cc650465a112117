"""What a training run leaves beside its model: figures on held-out data, and pictures."""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.codec.description import Description
from keras_onebit.errors import FlawWarning, quietly
from keras_onebit.evaluation import plots
from keras_onebit.evaluation.baselines import TUNING_FRAMES, Tuner, classical_twin
from keras_onebit.evaluation.scores import evaluate, mean_error, quiet_bits
from keras_onebit.evaluation.solving import solving_twin
from keras_onebit.files.atomic import staged
from keras_onebit.files.readers.pictures import pictures_of_array
from keras_onebit.models import OneBitModel
from keras_onebit.signals.sources import Source, SparseSource, TrackSource
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.synthetic import sparse_signals, unseen_signals
from keras_onebit.signals.tracks import Track

FORMAT_VERSION = 1
_FEWEST_ITERATIONS = 30
_PLOTTED_FRAMES = 512
_MOST_TRACKS, _MOST_SAMPLES = 20, 2**21
_HELD_OUT = "held-out data"

_Scores = dict[str, Any]
#: The rival's name and iterations, the table's rows, and the curves of error against layer.
_Comparison = tuple[dict[str, Any], list[dict[str, Any]], dict[str, dict[str, list[float]]]]


def write_report(
    folder: Path,
    model: OneBitModel,
    source: Any,
    training: dict[str, Any],
    start: Description | None = None,
) -> dict[str, Any]:
    """Score `model` beside its strongest simple rival, draw it, and write `report.json` last.

    `start` is the trained model that it began as, if there was one.
    """
    compare = _with_rival if _rival(model, source) else _with_solver
    if model.settings.has_knowledge:
        compare = _with_vamp
    if model.settings.block:
        compare = _with_jpeg
    with quietly(FlawWarning):  # their places would be those of an excerpt
        baseline, rows, panels = compare(model, source, folder / "reconstruction.png", start)
    plots.error_by_layer(folder / "error_by_layer.png", panels, model.measure)
    plots.learning_curve(folder / "learning_curve.png", training["history"], model.measure)
    report = {
        "format_version": FORMAT_VERSION,
        "keras_onebit": version("keras-onebit"),
        "model": model.describe(),
        "measure": model.measure,
        "baseline": baseline,
        "results": rows,
        **training,
    }
    with staged(folder / "report.json") as draft:
        draft.write_text(json.dumps(report, indent=2) + "\n")
    return report


def _rival(model: OneBitModel, source: Source) -> str | None:
    """On recordings a sparse solver would be a straw man."""
    is_image = isinstance(source, TrackSource) and len(source.frame_shape) > 1
    rival = model.settings.sensor_row.rival or model.settings.row.decoder.comparison.rival
    return rival if model.recovers_amplitude and source.tracks and not is_image else None


def _faults(model: OneBitModel) -> dict[str, Any]:
    """Those that it is built for, as `evaluate` takes them."""
    return {"noise": model.settings.noise, "flip": model.settings.flip}


def _held_out(model: OneBitModel, source: TrackSource) -> list[Track]:
    """The channels of some sources from all over the data. Each is scored about its own mean."""
    held_out = [track for track in source.held_out if track.scored is None or track.scored.any()]
    sources = list(dict.fromkeys(track.source or id(track) for track in held_out))
    chosen = set(sources[:: -(-len(held_out) // _MOST_TRACKS)])
    tracks = [track for track in held_out if (track.source or id(track)) in chosen]
    most_frames = max(_MOST_SAMPLES // (model.length * len(tracks)), 2)
    return [track.excerpt(model.length, most_frames) for track in _without_folders(tracks)]


def _without_folders(tracks: list[Track]) -> list[Track]:
    """A report is passed on with its model, and a folder's name may be that of a patient."""
    paths = {track.source: Path(track.source) for track in tracks}
    counts, names = Counter(path.name for path in paths.values()), {}
    for number, (source, path) in enumerate(paths.items(), start=1):
        names[source] = path.name if path.is_file() else "data"  # as for a folder of images
        if len(paths) > 1 and (counts[path.name] > 1 or not path.is_file()):
            names[source] += f" {number}"
    return [
        replace(track, name=names[track.source] + track.name.removeprefix(track.source))
        for track in tracks
    ]


def _rows(
    name: str, ours: _Scores, theirs: _Scores | str, before: _Scores | None, tuning: Any
) -> list[dict[str, Any]]:
    """One for all signals, and then one for each of a few. `theirs` may name one of our rivals."""

    def row(title: str, pick: Callable[[_Scores], _Scores]) -> dict[str, Any]:
        own = pick(ours)
        rival = own["rivals"][theirs] if isinstance(theirs, str) else pick(theirs)
        figures = {key: own[key] for key in ("frames", "nmse_db", "worst_db")}
        figures |= {"baseline_db": rival["nmse_db"], "baseline_tuning": tuning}
        return {
            "name": title,
            **figures,
            **({"start_db": pick(before)["nmse_db"]} if before else {}),
        }

    def result(index: int, scores: _Scores) -> _Scores:
        return scores["results"][index]

    parts = ours["results"] if 1 < len(ours["results"]) <= _MOST_TRACKS else []
    others = [row(part["name"], partial(result, index)) for index, part in enumerate(parts)]
    return [row(name, lambda scores: scores), *others]


def _curve(model: OneBitModel, frames: np.ndarray, means: Any, k: int | None = None) -> list[float]:
    estimates = model.by_layer(quiet_bits(model, frames), k)
    return [mean_error(model, frames, each, means) for each in estimates]


def _plotted(source: Source) -> tuple[np.ndarray, np.ndarray]:
    return source.validation_frames(_PLOTTED_FRAMES), source.validation_means(_PLOTTED_FRAMES)


def _with_rival(
    model: OneBitModel, source: Any, picture: Path, start: Description | None
) -> _Comparison:
    data, faults = _held_out(model, source), _faults(model)
    ours = evaluate(model, data, rivals=True, plot=picture, **faults)
    rival = str(_rival(model, source))
    rows = _rows(_HELD_OUT, ours, rival, evaluate(start, data, **faults) if start else None, {})
    if model.settings.sensor_row.varies:
        depths = range(1, model.depth + 1)
        curve = [evaluate(model, data, layers=each, **faults)["nmse_db"] for each in depths]
    else:
        curve = _curve(model, *_plotted(source))
    baseline = {"name": rival.replace("_", " "), "iterations": None}
    return baseline, rows, {_HELD_OUT: {model.architecture: curve}}


def _with_solver(
    model: OneBitModel, source: Source, picture: Path, start: Description | None
) -> _Comparison:
    twin = classical_twin(model, max(model.depth, _FEWEST_ITERATIONS))
    baseline = twin.settings.row.classical_name
    tuner, rng, faults = Tuner(twin), Stream.TUNING.rng(), _faults(model)
    rows, panels = [], {}
    for k in source.sparsity if isinstance(source, SparseSource) else [None]:
        means: Any
        if isinstance(source, TrackSource):
            name, (frames, means) = _HELD_OUT, _plotted(source)
            tuning, data = source.draw(rng, TUNING_FRAMES), _held_out(model, source)
        else:
            name, means = f"K = {k}", 0.0
            frames = unseen_signals(model.length, k or 0)[:_PLOTTED_FRAMES]
            tuning, data = sparse_signals(rng, TUNING_FRAMES, model.length, [k or 0]), None
        constants = tuner.tune(tuning, k)
        twin_k = k or constants.get("sparsity")
        ours = evaluate(model, data, sparsity=k, plot=picture, **faults)
        theirs = evaluate(twin, data, sparsity=twin_k, **faults)
        before = evaluate(start, data, sparsity=k, **faults) if start else None
        rows += _rows(name, ours, theirs, before, constants)
        panels[name] = {
            model.architecture: _curve(model, frames, means, k),
            baseline: _curve(twin, frames, means, twin_k),
        }
    return {"name": baseline, "iterations": twin.depth}, rows, panels


def _with_jpeg(
    model: OneBitModel, source: Any, picture: Path, start: Description | None
) -> _Comparison:
    held_out = enumerate(source.held_out.values(), start=1)  # whose names hold their folders
    data = [pictures_of_array(f"picture {number}", values)[0] for number, values in held_out]
    faults = _faults(model)
    ours = evaluate(model, data, rivals=True, plot=picture, **faults)
    del ours["results"]
    row = {"name": _HELD_OUT, **ours, "baseline_db": ours["rivals"]["jpeg"]["nmse_db"]}
    if start:
        row["start_psnr_db"] = evaluate(start, data, **faults)["psnr_db"]
    depths = range(1, model.depth + 1)
    curve = [evaluate(model, data, layers=each, **faults)["nmse_db"] for each in depths]
    return {"name": "JPEG", "iterations": None}, [row], {_HELD_OUT: {model.architecture: curve}}


def _with_vamp(
    model: OneBitModel, source: Source, picture: Path, start: Description | None
) -> _Comparison:
    """Behind hardware that is known so well, the strongest rival is `solve` on the same bits."""
    frames, means = _plotted(source)
    name = _HELD_OUT if source.tracks else "synthetic"
    data, faults = Track(name, frames), _faults(model)
    ours = evaluate(model, data, plot=picture, **faults)
    theirs = evaluate(solving_twin(model), data, **faults)
    rows = _rows(name, ours, theirs, evaluate(start, data, **faults) if start else None, {})
    baseline = {"name": "solve", "iterations": None}
    return baseline, rows, {name: {model.architecture: _curve(model, frames, means)}}
