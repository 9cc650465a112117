"""Pictures. They take plain arrays, and need neither TensorFlow nor a screen."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from keras_onebit.files.atomic import staged

#: NMSE in dB after each layer, by the name that the legend shows.
Curves = Mapping[str, Sequence[float]]

_STYLES = ("-", "--", "-.", ":")
_SHOWN_PIXELS = 384


def error_by_layer(path: Path, panels: Mapping[str, Curves], measure: str) -> None:
    """One panel for each title. All panels hold the same curves, so they share a legend."""
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(1.6 + 4.2 * columns, 0.9 + 3.2 * rows), layout="constrained")
    for number, (title, curves) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(rows, columns, number)
        for index, (name, errors) in enumerate(curves.items()):
            marker = "o" if len(errors) == 1 else ""
            style = marker + _STYLES[index % len(_STYLES)]
            axes.plot(range(1, len(errors) + 1), errors, style, label=_literal(name))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        _label(axes, "layer (iteration)", f"{measure} NMSE (dB)".strip(), title)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns + 1)
    _save(figure, path)


class Frame(NamedTuple):
    """One of the worst frames. It may be of another channel than the signal above it."""

    title: str
    signal: np.ndarray
    estimate: np.ndarray
    unit: str = ""
    sample_rate: float | None = None


def reconstruction(
    path: Path,
    signal: np.ndarray,
    estimate: np.ndarray,
    *,
    title: str,
    unit: str = "",
    sample_rate: float | None = None,
    worst: Sequence[Frame] = (),
    times: np.ndarray | None = None,
    used: np.ndarray | None = None,
) -> None:
    """A signal under its reconstruction, their difference, and the `worst` frames.

    `times` are those of the comparisons, in samples. Or `used` is their number for each sample.
    """
    figure = Figure(figsize=(9, 6.8 if worst else 4.6), layout="constrained")
    heights = (3, 1, 2) if worst else (3, 1)
    grid = figure.add_gridspec(len(heights), max(len(worst), 1), height_ratios=heights)

    def time_label(rate: float | None) -> str:
        return "time (s)" if rate else "sample"

    def overlay(
        axes: Axes, signal: np.ndarray, estimate: np.ndarray, rate: float | None
    ) -> np.ndarray:
        time = np.arange(len(signal)) / (rate or 1)
        axes.plot(time, signal, color="0.65", linewidth=2.5, label="signal")
        axes.plot(time, estimate, linewidth=1, label="from the bits")
        return time

    top = figure.add_subplot(grid[0, :])
    below = figure.add_subplot(grid[1, :], sharex=top)
    below.plot(
        overlay(top, signal, estimate, sample_rate), estimate - signal, color="C3", linewidth=1
    )
    if used is not None or (times is not None and len(times) > 1):
        pace = top.inset_axes((0, 1, 1, 0.3), sharex=top)
        if used is not None:
            time = np.arange(np.isfinite(signal).sum()) / (sample_rate or 1)
            pace.fill_between(time, used[: len(time)], step="mid", color="C2", linewidth=0)
        elif times is not None:
            time = times[:-1] / (sample_rate or 1)
            pace.semilogy(time, 1 / np.diff(times), ".", color="C2", markersize=2)
            pace.set_yticks([0.25, 1, 4], ["1/4", "1", "4"])
            pace.set_ylim(min(pace.get_ylim()[0], 0.18), 12)
        pace.tick_params(which="both", labelbottom=False)
        pace.minorticks_off()
        _label(pace, "", "", title)
        pace.set_ylabel("comparisons\na sample", fontsize="small")
        title = ""
    top.legend()
    top.tick_params(labelbottom=False)
    _label(top, "", unit or "value", title)
    _label(below, time_label(sample_rate), "error", "")
    for column, frame in enumerate(worst):
        axes = figure.add_subplot(grid[2, column])
        overlay(axes, frame.signal, frame.estimate, frame.sample_rate)
        is_as_before = column > 0 and frame.unit == worst[column - 1].unit
        label = "" if is_as_before else frame.unit or "value"
        _label(axes, time_label(frame.sample_rate), label, frame.title)
        axes.title.set_fontsize("small")
    _save(figure, path)


def learning_curve(path: Path, history: Sequence[Mapping[str, float]], measure: str) -> None:
    """The held-out error and the loss after each round."""
    figure = Figure(figsize=(6.4, 4.8), layout="constrained")
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    for axes, key in ((top, "validation_db"), (bottom, "loss")):
        axes.plot(range(1, len(history) + 1), [entry[key] for entry in history], ".-")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    _label(top, "", f"{measure} NMSE (dB)", "Held-out signals, from real bits")
    _label(bottom, "round", "training loss", "")
    _save(figure, path)


def images(path: Path, originals: np.ndarray, estimates: np.ndarray, title: str) -> None:
    """Images (count, height, width[, channels]) above their reconstructions, on one scale."""
    figure = Figure(figsize=(1 + 0.9 * len(originals), 2.4), layout="constrained")
    grid = figure.subplots(2, len(originals), squeeze=False)
    low, span = originals.min(), np.ptp(originals) or 1
    for row, name, stack in zip(
        grid, ("image", "from the bits"), (originals, estimates), strict=True
    ):
        for axes, image in zip(row, stack, strict=True):
            if image.ndim > 2 and image.shape[2:] != (3,):
                image = image.reshape(*image.shape[:2], -1).mean(axis=2)
            axes.imshow(np.clip((image - low) / span, 0, 1), cmap="gray", vmin=0, vmax=1)
            axes.set(xticks=[], yticks=[])
        row[0].set_ylabel(name, fontsize="small")
    figure.suptitle(_literal(title))
    _save(figure, path)


def side_by_side(path: Path, rows: Sequence[Mapping[str, np.ndarray]]) -> None:
    """In each row a picture (height, width, planes) and its reconstructions, by their titles.

    A large picture shows only its middle, since scaling it down would hide its faults.
    """
    shapes = np.minimum([next(iter(row.values())).shape[:2] for row in rows], _SHOWN_PIXELS)
    heights = np.clip(shapes[:, 0] / shapes[:, 1], 0.3, 1.5) * 3.4 + 0.3
    figure = Figure(figsize=(3.5 * len(rows[0]), heights.sum() + 0.1), layout="constrained")
    grid = figure.subplots(len(rows), len(rows[0]), squeeze=False, height_ratios=list(heights))
    for panels, row, (height, width) in zip(grid, rows, shapes, strict=True):
        original = next(iter(row.values()))
        top, left = (original.shape[0] - height) // 2, (original.shape[1] - width) // 2
        low, span = float(original.min()), float(np.ptp(original)) or 1
        for axes, (title, picture) in zip(panels, row.items(), strict=True):
            shown = np.clip((picture[top : top + height, left : left + width] - low) / span, 0, 1)
            shown = shown[..., :3] if shown.shape[2] > 2 else shown[..., 0]
            axes.imshow(shown, cmap="gray", vmin=0, vmax=1)
            axes.set(xticks=[], yticks=[])
            axes.set_title(_literal(title), fontsize="medium")
    _save(figure, path)


def functions(path: Path, x: np.ndarray, curves: Mapping[str, np.ndarray], title: str) -> None:
    figure = Figure(figsize=(5.8, 3.8), layout="constrained")
    axes = figure.add_subplot()
    for index, (name, y) in enumerate(curves.items()):
        axes.plot(x, y, _STYLES[index % len(_STYLES)], label=_literal(name))
    axes.legend()
    _label(axes, "x", "", title)
    _save(figure, path)


def _label(axes: Axes, x: str, y: str, title: str) -> None:
    axes.set(xlabel=_literal(x), ylabel=_literal(y), title=_literal(title))
    axes.grid(alpha=0.3)


def _literal(text: str) -> str:
    """Matplotlib would typeset what stands between two dollar signs, or fail on it."""
    return "".join(letter if letter.isprintable() else "?" for letter in text).replace("$", r"\$")


def _save(figure: Figure, path: Path) -> None:
    with staged(path) as draft:
        figure.savefig(draft, dpi=110)
