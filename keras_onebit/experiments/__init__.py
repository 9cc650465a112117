"""The paper's figures, redrawn from real bits."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.evaluation import plots
from keras_onebit.experiments.figures import FIGURES
from keras_onebit.experiments.laboratory import Laboratory, Size
from keras_onebit.files.atomic import staged

FORMAT_VERSION = 1
_SLOPES = (1, 3, 7, 50)


def reproduce(folder: Path, *, quick: bool = False) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Draw each figure beside a JSON file of its numbers, and yield its path and those numbers.

    Models are trained into `folder / "runs"` when they are first needed, and reused from there.
    """
    laboratory = Laboratory(folder / "runs", Size.quick() if quick else Size())
    x = np.linspace(-2, 2, 401)
    signs = {f"t = {slope}": np.tanh(slope * x).tolist() for slope in _SLOPES}
    path = folder / "1_soft_sign.png"
    plots.functions(path, x, signs, "The soft sign tanh(t x)")
    yield path, _record(path, {"x": x.tolist(), "curves": signs})

    for name, panels in FIGURES.items():
        curves = {
            title: {label: laboratory.curve(case, k, measure) for label, case in cases.items()}
            for title, k, measure, cases in panels[: 1 if quick else None]
        }
        path, measures = folder / f"{name}.png", {panel.measure for panel in panels}
        shared = measures.pop() if len(measures) == 1 else ""
        plots.error_by_layer(path, curves, shared)
        yield path, _record(path, {"measure": shared, "quick": quick, "nmse_db_by_layer": curves})


def _record(picture: Path, numbers: dict[str, Any]) -> dict[str, Any]:
    with staged(picture.with_suffix(".json")) as draft:
        draft.write_text(json.dumps({"format_version": FORMAT_VERSION, **numbers}) + "\n")
    return numbers
