"""CSV, TSV and other text, as instruments and spreadsheets save it.

The steps are: bytes to `lines`, lines to a `grid` of cells, the `layout` of the table in the grid,
and from that the `heading` and the values of the `columns`.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.files.readers.axes import Series, find_axes, is_named_axis, sample_rate
from keras_onebit.files.readers.libraries import parsing
from keras_onebit.files.readers.recording import Recording
from keras_onebit.files.readers.shapes import FEW_CHANNELS, array_channels
from keras_onebit.files.readers.text.columns import Column, read_columns
from keras_onebit.files.readers.text.grid import find_grid, turned_upright
from keras_onebit.files.readers.text.heading import Heading, read_heading
from keras_onebit.files.readers.text.layout import NoTableError, find_layout
from keras_onebit.files.readers.text.lines import read_lines

_DAY = 86_400


def read_text(path: Path, length: int | None) -> list[Recording]:
    """List the columns of numbers that are not time or an index."""
    source = str(path)
    with parsing(path, "table"):
        grid, titles = turned_upright(find_grid(source, read_lines(path)), length)
        layout = find_layout(grid)
        heading = read_heading(grid, layout, titles)
        columns = read_columns(grid, layout)

    clocks = [_clock(column) for column in columns if column.is_clock]
    columns = [column for column in columns if not column.is_clock]
    table = [_series(column, heading) for column in columns]
    if frames := _frames(columns, table, length):
        stack = np.stack([next(_pieces(column, 0)) for column in frames], axis=1)
        found = array_channels(source, "", lambda: stack, length)
        return [replace(recording, sample_rate=heading.sample_rate) for recording in found]

    axes = find_axes(source, table)
    signals = [index for index in range(len(table)) if index not in axes]
    for index in axes:
        # Text in the time column means that the whole row is something other than samples.
        _check(columns[index])
    if not signals:
        raise NoTableError(
            f"{source} has a time or index column, but no column of samples. "
            "If that column is the signal, give it another name."
        )
    rate = sample_rate(source, clocks + [table[index] for index in axes], heading.sample_rate)
    return [
        Recording(
            source=source,
            shape=table[index].values.shape,
            channel=table[index].name or str(number),
            sample_rate=rate,
            unit=table[index].unit,
            pieces=partial(_pieces, columns[index]),
        )
        for number, index in enumerate(signals)
    ]


def _series(column: Column, heading: Heading) -> Series:
    return Series(heading.names[column.position], heading.units[column.position], column.values)


def _clock(column: Column) -> Series:
    _check(column)
    seconds, known = column.values.copy(), np.isfinite(column.values)
    seconds[known] = np.unwrap(seconds[known], period=_DAY)
    return Series("", "s", seconds)


def _frames(columns: list[Column], table: list[Series], length: int | None) -> list[Column]:
    """The columns of a table that has a frame in each row, or none for any other table."""
    rest = [one for one, series in zip(columns, table, strict=True) if not is_named_axis(series)]
    if any(series.name for series in table):
        return rest if len(rest) == length and len(rest) > FEW_CHANNELS else []
    return rest if len(rest) > FEW_CHANNELS + 1 or len(rest) == length else []


def _pieces(column: Column, _: int) -> Iterator[np.ndarray]:
    _check(column)
    yield column.values


def _check(column: Column) -> None:
    if column.problem:
        raise OneBitError(column.problem)
