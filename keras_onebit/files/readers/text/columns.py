"""The values of a table's columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, zip_longest

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.text.cells import Kind, decimal_mark, kind_of, to_number, to_seconds
from keras_onebit.files.readers.text.grid import Grid, is_comment, spread
from keras_onebit.files.readers.text.layout import Layout

_CELLS_AT_ONCE = 200_000
_EMPTY_CELL = '""'  # how CSV writers tell an empty cell from an empty line


@dataclass
class Column:
    """One column of numbers, or of time stamps in seconds.

    `problem` describes the first cell that is not a number. It becomes an error only if the
    column is used, so that one bad channel does not lock the others away.
    """

    position: int
    is_clock: bool
    mark: str
    values: np.ndarray = field(repr=False)
    problem: str = ""


def read_columns(grid: Grid, layout: Layout) -> list[Column]:
    """Convert every column of numbers, some thousand rows at a time."""
    rows = _with_empty_cells(grid, layout)
    columns = [
        Column(position, _is_clock(cells), mark, np.full(len(rows), np.nan))
        for (position, cells), mark in zip(
            layout.columns.items(), _marks(grid, layout), strict=True
        )
    ]
    step = max(1, _CELLS_AT_ONCE // layout.width)
    widths = np.empty(len(rows), int)
    for start in range(0, len(rows), step):
        indices = rows[start : start + step]
        table = [grid.cells(index) for index in indices]
        widths[start : start + step] = list(map(len, table))
        upright = list(zip_longest(*table, fillvalue=""))
        for column in columns:
            if column.position < len(upright):
                values = _convert(grid, column, upright[column.position], indices)
                column.values[start : start + step] = values
    _check_widths(grid, rows, widths, columns)
    return columns


def _is_clock(cells: Sequence[str]) -> bool:
    kinds = list(map(kind_of, spread(cells, 20)))
    return kinds.count(Kind.STAMP) > kinds.count(Kind.NUMBER)


def _marks(grid: Grid, layout: Layout) -> list[str]:
    """Each column's decimal mark: from its own cells if they tell, or else from the others'."""
    marks = [decimal_mark(cells) for cells in layout.columns.values()]
    shared = next(filter(None, marks), None)
    if shared is None:
        cells = chain.from_iterable(layout.columns.values())
        doubtful = next((cell for cell in cells if "," in cell and to_number(cell, ",")), None)
        shared = "," if doubtful and grid.separator != "," else "."
        if doubtful:
            warn(
                f"{grid.source}: '{doubtful}' is read as {to_number(doubtful, shared):g}. If that "
                "is wrong, save the file with decimal points and without thousands separators."
            )
    return [mark or shared for mark in marks]


def _with_empty_cells(grid: Grid, layout: Layout) -> list[int]:
    """The rows of samples, and the empty rows among them that stand for missing samples."""
    rows = layout.rows
    start = rows[0] - (rows[0] > 0 and grid.lines[rows[0] - 1] == _EMPTY_CELL)
    if rows[-1] - start + 1 == len(rows):
        return rows
    gaps = sorted(set(range(start, rows[-1])).difference(rows))
    missing, empty = [], []
    for index in gaps:
        if layout.width == 1 and index > start and grid.lines[index] == _EMPTY_CELL:
            missing.append(index)
        elif not is_comment(grid.lines[index]):
            empty.append(index)
    if empty and len(empty) != len(rows) - 1:  # A gap after every row is only double spacing.
        warn(
            f"{grid.source}: passed over {len(empty)} empty row(s), the first at line "
            f"{empty[0] + 1}. Write NaN there if a sample is missing."
        )
    return sorted(rows + missing)


def _convert(grid: Grid, column: Column, cells: Sequence[str], indices: list[int]) -> np.ndarray:
    joined = "\n".join(cells)
    # Python's own parser is much faster, but allows 1_000 and knows only the decimal point.
    if not column.is_clock and "_" not in joined and (column.mark == "." or "." not in joined):
        try:
            return np.array(joined.replace(column.mark, ".").split("\n"), dtype=np.float64)
        except ValueError:
            pass
    values = [to_seconds(cell) if column.is_clock else None for cell in cells]
    values = [
        to_number(cell, column.mark) if value is None else value
        for cell, value in zip(cells, values, strict=True)
    ]
    if None in values and not column.problem:
        at = values.index(None)
        column.problem = (
            f"{grid.source}, {grid.place} {indices[at] + 1}: {cells[at][:40]!r} is not a number.\n"
            "Correct it, or write NaN if the sample is missing."
        )
    return np.array([math.nan if value is None else value for value in values])


def _check_widths(grid: Grid, rows: list[int], widths: np.ndarray, columns: list[Column]) -> None:
    """Refuse rows with too few or too many cells, whose values may stand in the wrong column."""
    needed = columns[-1].position + 1
    # Columns may end early, but only an explicit separator says which one did.
    odd = np.flatnonzero((widths[:-1] < needed) & (widths[1:] > widths[:-1]))
    if not odd.size and grid.separator == " ":
        odd = np.flatnonzero(widths < needed)
    if not odd.size:
        longer = np.flatnonzero(widths > max(needed, np.median(widths)))
        odd = np.array(
            [at for at in longer if kind_of(grid.cells(rows[at])[needed]) is Kind.NUMBER]
        )
    if odd.size:
        raise OneBitError(
            f"{grid.source}, {grid.place} {rows[odd[0]] + 1} has {widths[odd[0]]} cell(s) where "
            f"other rows have {needed}.\nLook for a missing cell, or a separator inside a number."
        )
