"""The paper's figures, redrawn from real bits."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.experiments.figures import FIGURES
from keras_onebit.files.atomic import staged

FORMAT_VERSION = 1
_SOFT_SIGN = "1_soft_sign"
_SLOPES = (1, 3, 7, 50)


def output_files(folder: Path) -> list[Path]:
    """What `reproduce` writes over. It never replaces a trained model."""
    return [folder / f"{name}.{end}" for name in (_SOFT_SIGN, *FIGURES) for end in ("png", "json")]


def reproduce(folder: Path, *, quick: bool = False) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Draw each figure beside a JSON file of its numbers, and yield its path and those numbers.

    Models are trained into `folder / "runs"` when they are first needed, and reused from there.
    """
    # The command checks its outputs through this package before it waits for TensorFlow.
    from keras_onebit.evaluation import plots
    from keras_onebit.experiments.laboratory import Laboratory, Size

    # All is measured before anything is drawn, so an interrupted run leaves no figure in its way.
    laboratory = Laboratory(folder / "runs", Size.quick() if quick else Size())
    measured = {
        name: {
            title: {label: laboratory.curve(case, k, measure) for label, case in cases.items()}
            for title, k, measure, cases in panels[: 1 if quick else None]
        }
        for name, panels in FIGURES.items()
    }

    x = np.linspace(-2, 2, 401)
    signs = {f"t = {slope}": np.tanh(slope * x).tolist() for slope in _SLOPES}
    path = folder / f"{_SOFT_SIGN}.png"
    plots.functions(path, x, signs, "The soft sign tanh(t x)")
    yield path, _record(path, {"x": x.tolist(), "curves": signs})

    for name, curves in measured.items():
        path, measures = folder / f"{name}.png", {panel.measure for panel in FIGURES[name]}
        shared = measures.pop() if len(measures) == 1 else ""
        plots.error_by_layer(path, curves, shared)
        yield path, _record(path, {"measure": shared, "quick": quick, "nmse_db_by_layer": curves})


def _record(picture: Path, numbers: dict[str, Any]) -> dict[str, Any]:
    with staged(picture.with_suffix(".json")) as draft:
        draft.write_text(json.dumps({"format_version": FORMAT_VERSION, **numbers}) + "\n")
    return numbers
