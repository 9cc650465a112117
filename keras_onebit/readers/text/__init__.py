"""CSV, TSV and other text, as instruments, loggers and spreadsheets save it.

The first `lines` show how to split rows, by a `template` or into a `grid` of cells, and from that
the `layout` of the table and its `heading`. The `rows` of samples are then converted to `columns`
in blocks, once, by a `survey` that keeps them for when a channel is read.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from keras_onebit.errors import warn
from keras_onebit.readers.axes import find_axes, is_named_axis
from keras_onebit.readers.clocks import timing
from keras_onebit.readers.recording import NoTableError, Recording
from keras_onebit.readers.series import Series
from keras_onebit.readers.shapes import FEW_CHANNELS, array_channels
from keras_onebit.readers.text.columns import Body
from keras_onebit.readers.text.grid import Grid, find_grid, split, turned_upright
from keras_onebit.readers.text.heading import read_heading
from keras_onebit.readers.text.layout import Layout, find_layout
from keras_onebit.readers.text.lines import Text, from_lines, head, open_text
from keras_onebit.readers.text.survey import Samples, surveyed
from keras_onebit.readers.text.template import interleaved, tabulated
from keras_onebit.readers.timeline import Timeline
from keras_onebit.readers.units import name_and_unit

_MOST_AXES = 3


def read_text(path: Path, length: int | None) -> list[Recording]:
    """List the columns of numbers that are not time or an index."""
    found: list[Recording] = []
    for label, text in interleaved(open_text(path)).items():
        if is_named_axis(Series(*name_and_unit(label), np.empty(0))):
            warn(f"{path}: passed over the lines '{label}', which hold times and no samples.")
            continue
        for one in read_table(str(path), text, length):
            prefix = f"{label}." if label and one.channel.isdigit() else ""
            found.append(replace(one, channel=prefix + one.channel))
    if not found:
        raise NoTableError(f"{path} has times, but no column of samples.")
    return found


def read_table(
    source: str, text: Text, length: int | None, is_sheet: bool = False
) -> list[Recording]:
    """Like `read_text`. The cells of a spreadsheet are known to have tabs between them."""
    grid, text, is_whole, titles = _split(source, text, length, is_sheet)
    layout = find_layout(grid, is_whole)
    body = Body(grid, layout, text, is_whole)
    samples, starts = surveyed(body, layout.rising)
    if not samples.count:
        raise NoTableError(f"{source} holds no whole row of samples.")
    named = _named_columns(grid, layout)
    columns = {
        index: column
        for index, column in enumerate(body.columns)
        if column.position in layout.columns
        or (not column.problem and (column.position in named or starts[index].points[0].size))
    }
    if texts := [named[at] for at in named.keys() - {c.position for c in columns.values()}]:
        warn(f"{source}: passed over the column(s) {', '.join(sorted(texts))}, which hold text.")
    heading = read_heading(grid, layout, [column.position for column in columns.values()], titles)
    calendars = {at: column.clock for at, column in columns.items() if column.clock}
    epochs = [calendar.epoch for calendar in calendars.values() if calendar.epoch]
    clocks = [
        _dated(starts[at], calendar.epoch or next(iter(epochs), ""))
        for at, calendar in calendars.items()
    ]
    table = {
        at: replace(starts[at], name=heading.names[one.position], unit=heading.units[one.position])
        for at, one in columns.items()
        if not one.clock
    }
    body.check(index for index in columns if index not in table)
    axes = find_axes(table)
    if frames := _frames(table, axes, length):
        axes = {index: axis for index, axis in axes.items() if index not in frames}
        found = _stack(source, samples, frames, length)
    else:
        found = [
            Recording(
                source=source,
                shape=(samples.count,),
                channel=table[index].name or str(number),
                unit=table[index].unit or heading.unit,
                pieces=partial(samples.column, index),
            )
            for number, index in enumerate(index for index in table if index not in axes)
        ]
        body.check(axes)  # Text in the time column means that the whole row is no sample.
    if not found:
        raise NoTableError(
            f"{source} has a time or index column, but no column of samples. "
            "If that column is the signal, give it another name."
        )
    if len(found[0].shape) == 1:
        times = timing(source, [*clocks, *axes.values()], heading.sample_rate)
        if layout.start_time and times["sample_rate"] and not times["timeline"]:
            times["timeline"] = Timeline(1 / times["sample_rate"], epoch=layout.start_time)
    else:  # The times of frames say nothing of the rate inside them.
        times = {"sample_rate": heading.sample_rate}
        if any(axis.is_guess for axis in axes.values()):
            warn(f"{source}: a column that runs like a clock is left out of the frames.")
    return [replace(recording, **times) for recording in found]


def _named_columns(grid: Grid, layout: Layout) -> dict[int, str]:
    titles = split(layout.names_line, grid.separator)
    is_names = len(titles) == layout.usual_width and not layout.beside
    return {at: title for at, title in enumerate(titles) if title and is_names}


def _dated(stamps: Series, epoch: str) -> Series:
    return replace(stamps, unit=f"s since {epoch}" if epoch else "s", is_dated=bool(epoch))


def _split(
    source: str, text: Text, length: int | None, is_sheet: bool
) -> tuple[Grid, Text, bool, list[str]]:
    """The head's grid, the text that splits like it, whether the head is all, and titles."""
    lines, is_whole = head(text)
    if is_sheet:
        grid = Grid(source, lines, "\t", "row")
    elif template := tabulated(source, lines, text):
        text, names = template
        grid = Grid(source, head(text)[0], "\t", names=names)
    else:
        grid = find_grid(source, lines)
    titles: list[str] = []
    if is_whole and grid.names is None and (turned := turned_upright(grid, length)):
        text, titles = from_lines(turned[0]), turned[1]
        lines, is_whole = head(text)
        grid = Grid(source, lines, "\t", "cell")
    return grid, text, is_whole, titles


def _frames(table: dict[int, Series], axes: dict[int, Series], length: int | None) -> list[int]:
    """The columns of a table that has a frame in each row, or none for any other table."""
    rest = [index for index, series in table.items() if not is_named_axis(series)]
    is_named = any(series.name for series in table.values())
    if len(rest) == length:
        return rest if length > FEW_CHANNELS or not is_named else []
    if is_named or len(rest) <= FEW_CHANNELS + 1:
        return []
    if len(axes) > _MOST_AXES:  # So many columns that rise are frames, which resemble each other.
        return rest
    rest = [index for index in rest if index not in axes]
    return rest if len(rest) == length or not axes else []


def _stack(source: str, samples: Samples, frames: list[int], length: int | None) -> list[Recording]:
    """Read a table by its shape, like an array."""
    shaped = np.broadcast_to(0.0, (samples.count, len(frames)))
    found = array_channels(source, "", lambda: shaped, length)
    if len(found) == 1:
        return [replace(found[0], pieces=partial(samples.rows, frames))]
    if found[0].is_row:
        array = np.concatenate(list(samples.rows(frames)))
        return array_channels(source, "", lambda: array, length)
    readers = (partial(samples.column, index) for index in frames)
    return [replace(one, pieces=read) for one, read in zip(found, readers, strict=True)]
