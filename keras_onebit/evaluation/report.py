"""What a training run leaves beside its model: figures on held-out data, and pictures."""

import json
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.evaluation import plots
from keras_onebit.evaluation.baselines import TUNING_FRAMES, Tuner, classical_twin
from keras_onebit.evaluation.scores import evaluate, mean_error, quiet_bits
from keras_onebit.files.atomic import staged
from keras_onebit.models import OneBitModel
from keras_onebit.signals.sources import Source, SparseSource, TrackSource
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.synthetic import sparse_signals, unseen_signals
from keras_onebit.signals.tracks import Track

FORMAT_VERSION = 1
_FEWEST_ITERATIONS = 30
_PLOTTED_FRAMES = 512
_MOST_TRACKS = 8
_HELD_OUT = "held-out data"

#: The rival's name and iterations, the table's rows, and the curves of error against layer.
_Comparison = tuple[dict[str, Any], list[dict[str, Any]], dict[str, dict[str, list[float]]]]


def write_report(
    folder: Path, model: OneBitModel, source: Source, training: dict[str, Any]
) -> dict[str, Any]:
    """Score `model` beside its strongest simple rival, draw it, and write `report.json` last."""
    compare = _with_rival if _rival(model, source) else _with_solver
    baseline, rows, panels = compare(model, source, folder / "reconstruction.png")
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


def _held_out(model: OneBitModel, source: TrackSource) -> list[Track]:
    """Every held-out frame counts once, however short or quiet its recording is."""
    if model.settings.sensor_row.varies:  # each recording has a resolution of its own
        tracks = source.held_out[:: -(-len(source.held_out) // _MOST_TRACKS)]
        return [replace(each, values=each.values[: 2**20 // len(tracks)]) for each in tracks]
    frames = source.validation_frames(2**20)
    values = frames.reshape(-1, *source.frame_shape) if source.is_stack else frames.ravel()
    return [Track(_HELD_OUT, values, model.sample_rate, model.unit)]


def _row(name: str, ours: dict[str, Any], baseline_db: float, tuning: Any) -> dict[str, Any]:
    figures = {key: ours[key] for key in ("frames", "nmse_db", "worst_db")}
    return {"name": name, **figures, "baseline_db": baseline_db, "baseline_tuning": tuning}


def _curve(model: OneBitModel, frames: np.ndarray, k: int | None = None) -> list[float]:
    return [mean_error(model, frames, x) for x in model.by_layer(quiet_bits(model, frames), k)]


def _with_rival(model: OneBitModel, source: Any, picture: Path) -> _Comparison:
    data, faults = _held_out(model, source), asdict(model.settings.faults)
    ours = evaluate(model, data, rivals=True, plot=picture, **faults)
    rival = str(_rival(model, source))
    row = _row(_HELD_OUT, ours, ours["rivals"][rival]["nmse_db"], {})
    if model.settings.sensor_row.varies:
        depths = range(1, model.depth + 1)
        curve = [evaluate(model, data, layers=each, **faults)["nmse_db"] for each in depths]
    else:
        curve = _curve(model, source.validation_frames(_PLOTTED_FRAMES))
    baseline = {"name": rival.replace("_", " "), "iterations": None}
    return baseline, [row], {_HELD_OUT: {model.architecture: curve}}


def _with_solver(model: OneBitModel, source: Source, picture: Path) -> _Comparison:
    twin = classical_twin(model, max(model.depth, _FEWEST_ITERATIONS))
    baseline = twin.settings.row.classical_name
    tuner, rng, faults = Tuner(twin), Stream.TUNING.rng(), asdict(model.settings.faults)
    rows, panels = [], {}
    for k in source.sparsity if isinstance(source, SparseSource) else [None]:
        if isinstance(source, TrackSource):
            name, frames = _HELD_OUT, source.validation_frames(_PLOTTED_FRAMES)
            tuning, data = source.draw(rng, TUNING_FRAMES), _held_out(model, source)
        else:
            name, frames = f"K = {k}", unseen_signals(model.length, k or 0)[:_PLOTTED_FRAMES]
            tuning, data = sparse_signals(rng, TUNING_FRAMES, model.length, [k or 0]), None
        constants = tuner.tune(tuning, k)
        twin_k = k or constants.get("sparsity")
        ours = evaluate(model, data, sparsity=k, plot=picture, **faults)
        theirs = evaluate(twin, data, sparsity=twin_k, **faults)
        rows.append(_row(name, ours, theirs["nmse_db"], constants))
        panels[name] = {
            model.architecture: _curve(model, frames, k),
            baseline: _curve(twin, frames, twin_k),
        }
    return {"name": baseline, "iterations": twin.depth}, rows, panels
