"""What a training run leaves beside its model: figures on held-out data, and pictures."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from keras_onebit.architectures import ARCHITECTURES
from keras_onebit.evaluation import plots
from keras_onebit.evaluation.baselines import TUNING_FRAMES, Tuner, classical_twin
from keras_onebit.evaluation.scores import evaluate, mean_error, quiet_bits
from keras_onebit.files.atomic import staged
from keras_onebit.models import OneBitModel
from keras_onebit.sensors.matrices import unit_rows
from keras_onebit.signals.sources import Source, SparseSource, TrackSource
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.synthetic import sparse_signals, unseen_signals
from keras_onebit.signals.tracks import Track

FORMAT_VERSION = 1
_FEWEST_ITERATIONS = 30
_PLOTTED_FRAMES = 512
_SHOWN_FRAMES = 6
_SHOWN_IMAGES = 10


def write_report(
    folder: Path, model: OneBitModel, source: Source, training: dict[str, Any]
) -> dict[str, Any]:
    """Score `model` beside the tuned classical solver, draw both, and write `report.json` last."""
    twin = classical_twin(model, max(model.depth, _FEWEST_ITERATIONS))
    baseline = ARCHITECTURES[twin.architecture].classical_name
    tuner, rng = Tuner(twin), Stream.TUNING.rng()
    faults: dict[str, Any] = {"noise": model.settings.noise, "flip": model.settings.flip}
    rows, panels = [], {}
    for k in source.sparsity if isinstance(source, SparseSource) else [None]:
        if k is None:
            name, frames = "held-out data", source.validation_frames(_PLOTTED_FRAMES)
            constants = tuner.tune(source.draw(rng, TUNING_FRAMES))
            # Every held-out frame counts once, however short or quiet its recording is.
            data: Any = [Track(name, source.validation_frames(2**20))]
        else:
            name, frames = f"K = {k}", unseen_signals(model.length, k)[:_PLOTTED_FRAMES]
            constants = tuner.tune(sparse_signals(rng, TUNING_FRAMES, model.length, [k]), k)
            data = None
        twin_k = k or constants.get("sparsity")
        ours = evaluate(model, data, sparsity=k, **faults)
        theirs = evaluate(twin, data, sparsity=twin_k, **faults)
        figures = {key: ours[key] for key in ("frames", "nmse_db", "worst_db")}
        rows.append(
            {
                "name": name,
                **figures,
                "baseline_db": theirs["nmse_db"],
                "baseline_tuning": constants,
            }
        )
        panels[name] = {
            label: [
                mean_error(model, frames, x)
                for x in decoder.by_layer(quiet_bits(decoder, frames), level)
            ]
            for label, decoder, level in ((model.architecture, model, k), (baseline, twin, twin_k))
        }
    plots.error_by_layer(folder / "error_by_layer.png", panels, model.measure)
    _draw_example(folder / "reconstruction.png", model, source)
    report = {
        "format_version": FORMAT_VERSION,
        "keras_onebit": version("keras-onebit"),
        "model": model.describe(),
        "measure": model.measure,
        "baseline": {"name": baseline, "iterations": twin.depth},
        "results": rows,
        **training,
    }
    with staged(folder / "report.json") as draft:
        draft.write_text(json.dumps(report, indent=2) + "\n")
    return report


def _draw_example(path: Path, model: OneBitModel, source: Source) -> None:
    shape: tuple[int, ...] = (model.length,)
    if isinstance(source, TrackSource):
        frames, shape = source.validation_frames(2**20), source.frame_shape
        count = _SHOWN_IMAGES if len(shape) > 1 else 1 if source.is_stack else _SHOWN_FRAMES
        # The start of a recording is often silence.
        first = 0 if source.is_stack else int(frames[:_PLOTTED_FRAMES].std(axis=1).argmax())
        first = max(0, first - count // 2)
    else:
        frames, first, count = unseen_signals(model.length, max(source.sparsity)), 0, 1
    bits = quiet_bits(model, frames[: first + max(count, _PLOTTED_FRAMES)])
    frames, estimates = frames[first : first + count], model.decode(bits[first : first + count])
    title, unit = f"{model.architecture}, {model.bits} bits for {model.length} samples", model.unit
    if not model.recovers_amplitude:
        frames = unit_rows(frames)[0]
        unit = "frames of unit length"
    if len(shape) > 1:
        plots.images(path, frames.reshape(-1, *shape), estimates.reshape(-1, *shape), title)
        return
    plots.reconstruction(
        path,
        frames.ravel(),
        estimates.ravel(),
        title=title,
        unit=unit,
        sample_rate=model.sample_rate,
    )
