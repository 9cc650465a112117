"""What a training run leaves beside its model: figures on held-out data, and plots."""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from keras_onebit.codec.description import Description
from keras_onebit.errors import FlawWarning, quietly
from keras_onebit.evaluation.scores import evaluate
from keras_onebit.files.atomic import staged
from keras_onebit.signals.sources import TrackSource, TrainingData
from keras_onebit.signals.tracks import Track

FORMAT_VERSION = 1
REPORT_FILE = "report.json"
PLOT_FILES = ("reconstruction.png", "error_by_layer.png", "learning_curve.png")
HELD_OUT = "held-out data"
_MOST_TRACKS, _MOST_SAMPLES = 20, 2**21

Scores = dict[str, Any]


class Comparison(NamedTuple):
    """The rival's name, the table's rows, and for each panel the curves of error against layer."""

    rival: str
    rows: list[dict[str, Any]]
    panels: dict[str, dict[str, list[float]]]
    iterations: int | None = None  # of a rival that is a solver


@dataclass(frozen=True)
class Report:
    """Of a `model` that was trained into `folder`, from the trained model `start` if any."""

    model: Description
    folder: Path
    start: Description | None = None

    def write(self, source: TrainingData, training: dict[str, Any]) -> dict[str, Any]:
        """Score the model beside its strongest simple rival, draw it, and write the report last."""
        from keras_onebit.evaluation import plots  # Matplotlib is slow to load

        model, (_, by_layer, learning) = self.model, PLOT_FILES
        with quietly(FlawWarning):  # their places would be those of an excerpt
            comparison = resolve_name(model.settings.family.comparison)(self, source)
        plots.error_by_layer(self.folder / by_layer, comparison.panels, model.measure)
        plots.learning_curve(self.folder / learning, training["history"], model.measure)
        report = {
            "format_version": FORMAT_VERSION,
            "keras_onebit": version("keras-onebit"),
            "model": model.describe(),
            "measure": model.measure,
            "baseline": {"name": comparison.rival, "iterations": comparison.iterations},
            "results": comparison.rows,
            **training,
        }
        with staged(self.folder / REPORT_FILE) as draft:
            draft.write_text(json.dumps(report, indent=2) + "\n")
        return report

    def evaluate(self, model: Description, data: Any, **options: Any) -> Scores:
        """With the faults that the trained model is built for."""
        settings = self.model.settings
        return evaluate(model, data, noise=settings.noise, flip=settings.flip, **options)

    def scores(
        self, data: Any, rivals: bool = False, sparsity: int | None = None
    ) -> tuple[Scores, Scores | None]:
        """Those of the trained model, which is also drawn, and those before this training."""
        plot = self.folder / PLOT_FILES[0]
        ours = self.evaluate(self.model, data, sparsity=sparsity, rivals=rivals, plot=plot)
        return ours, self.evaluate(self.start, data, sparsity=sparsity) if self.start else None

    def by_layer(self, data: Any) -> list[float]:
        depths = range(1, self.model.depth + 1)
        return [self.evaluate(self.model, data, layers=each)["nmse_db"] for each in depths]

    def held_out(self, source: TrackSource) -> list[Track]:
        """The channels of some sources from all over the data. Each has its own mean."""
        held_out = [each for each in source.held_out if each.scored is None or each.scored.any()]
        sources = list(dict.fromkeys(track.source or id(track) for track in held_out))
        chosen = set(sources[:: -(-len(held_out) // _MOST_TRACKS)])
        tracks = [track for track in held_out if (track.source or id(track)) in chosen]
        most_frames = max(_MOST_SAMPLES // (self.model.length * len(tracks)), 2)
        return [track.excerpt(self.model.length, most_frames) for track in _without_folders(tracks)]

    def beside_rival(self, data: list[Track], rival: str, curve: list[float]) -> Comparison:
        """`rival` is a function of `rivals.py`."""
        ours, before = self.scores(data, rivals=True)
        rows = table_rows(HELD_OUT, ours, rival, before, {})
        panels = {HELD_OUT: {self.model.architecture: curve}}
        return Comparison(rival.replace("_", " "), rows, panels)


def table_rows(
    name: str, ours: Scores, theirs: Scores | str, before: Scores | None, tuning: Any
) -> list[dict[str, Any]]:
    """One for all signals, and then one for each of a few. `theirs` may name one of our rivals."""

    def row(title: str, pick: Callable[[Scores], Scores]) -> dict[str, Any]:
        own = pick(ours)
        rival = own["rivals"][theirs] if isinstance(theirs, str) else pick(theirs)
        figures = {key: own[key] for key in ("frames", "nmse_db", "worst_db")}
        figures |= {"baseline_db": rival["nmse_db"], "baseline_tuning": tuning}
        return {
            "name": title,
            **figures,
            **({"start_db": pick(before)["nmse_db"]} if before else {}),
        }

    def result(index: int, scores: Scores) -> Scores:
        return scores["results"][index]

    parts = ours["results"] if 1 < len(ours["results"]) <= _MOST_TRACKS else []
    others = [row(part["name"], partial(result, index)) for index, part in enumerate(parts)]
    return [row(name, lambda scores: scores), *others]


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
