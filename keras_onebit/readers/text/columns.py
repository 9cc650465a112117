"""The values of a table's columns, block by block.

A block whose rows are all regular is read at once. Any other block is divided until the odd rows
stand in a short piece, and that is read here, cell by cell.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, zip_longest

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.readers.text.cells import any_number, decimal_mark, to_number
from keras_onebit.readers.text.grid import Grid, subsample
from keras_onebit.readers.text.layout import Layout
from keras_onebit.readers.text.lines import Text, blocks
from keras_onebit.readers.text.regular import read_regular
from keras_onebit.readers.text.rows import Row, RowFilter
from keras_onebit.readers.text.stamps import Calendar

_WORTH_IMPORTING = 2**17  # characters, from which pyarrow saves more time than it takes to load
_SHORT_PIECE = 20_000
_BRANCHES = 8

_Cells = Sequence[Sequence[str]]  # some of each column


@dataclass
class Column:
    """One column of numbers, or of time stamps in seconds.

    `problem` describes the first cell that is not a number. It becomes an error only if the
    column is used, so that one bad channel does not lock the others away.
    """

    position: int
    clock: Calendar | None  # for a column of time stamps
    mark: str | None = None  # the decimal mark, once a cell has shown it
    problem: str = ""


class Body:
    """The rows of samples."""

    def __init__(self, grid: Grid, layout: Layout, text: Text, is_whole: bool) -> None:
        """`grid` holds the head of `text`, or all of it."""
        self._is_long = not is_whole or sum(map(len, grid.lines)) > _WORTH_IMPORTING
        self._grid, self._text = replace(grid, lines=[]), text
        self._layout = replace(layout, columns=dict.fromkeys(layout.columns, ()))
        positions = sorted([*layout.columns, *layout.unseen])
        self.columns = [Column(at, Calendar() if at in layout.clocks else None) for at in positions]
        self._settle_marks([layout.columns.get(at, ()) for at in positions])

    def check(self, indices: Iterable[int]) -> None:
        """Raise the first problem of these columns."""
        for problem in filter(None, (self.columns[index].problem for index in indices)):
            raise OneBitError(problem)

    def read(self) -> Iterator[np.ndarray]:
        """Yield all values, a column in each row. Find the problems, and give the warnings."""
        rows, offset = RowFilter(self._grid, self._layout), 0
        for block, is_last in blocks(self._text):
            count = block.count("\n")
            skipped = min(max(self._layout.start - offset, 0), count)
            block = block.split("\n", skipped)[-1]
            if is_last or not self._is_long:
                yield self._by_cell(rows, block, offset + skipped, is_last)
            elif block:
                yield from self._divided(rows, block, offset + skipped, count - skipped)
            offset += count
        rows.report()

    def _divided(self, rows: RowFilter, text: str, offset: int, count: int) -> Iterator[np.ndarray]:
        if not rows.held and (values := self._at_once(text, count)) is not None:
            first_empty = offset + (1 if text[0] == "\n" else 2)
            rows.count_regular(values.shape[1], count - values.shape[1], first_empty)
            yield values
        elif len(text) <= _SHORT_PIECE or count <= _BRANCHES:
            yield self._by_cell(rows, text, offset, is_last=False)
        else:
            start, step = 0, max(len(text) // _BRANCHES, _SHORT_PIECE // 2)
            while start < len(text):
                piece = text[start : text.find("\n", start + step) + 1 or None]
                count = piece.count("\n")
                yield from self._divided(rows, piece, offset, count)
                start, offset = start + len(piece), offset + count

    def _at_once(self, text: str, count: int) -> np.ndarray | None:
        """The values of `count` lines, if `_by_cell` would have nothing to remark on them."""
        layout, columns = self._layout, self.columns
        marks = {column.mark or "." for column in columns if not column.clock} or {"."}
        # Ragged rows of the usual length have no samples in the columns beyond it.
        within = [column for column in columns if column.position < layout.usual_width]
        if len(marks) > 1 or not within or (within != columns and not layout.ragged):
            return None
        # A comment fails to be a number only if the first column is read as one.
        if self.columns[0].position and any(f"\n{mark}" in f"\n{text}" for mark in "#%/"):
            return None
        clocks = {column.position: column.clock for column in within}
        values = read_regular(text, self._grid.separator, marks.pop(), layout.usual_width, clocks)
        if values is None:
            return None
        found = values.shape[1]
        if within != columns:
            values = np.vstack([values, np.full((len(columns) - len(within), found), np.nan)])
        is_double_spaced = abs(count - 2 * found) <= 1 and "\n\n\n" not in text
        if found != count and not (is_double_spaced and text.count("\n\n") >= found - 1):
            return None
        # A row without any sample may be empty, or hold an event.
        signals = set(layout.core) - layout.rising
        samples = [column.position in signals for column in columns]
        return None if np.isnan(values[samples]).all(axis=0).any() else values

    def _by_cell(self, rows: RowFilter, text: str, offset: int, is_last: bool) -> np.ndarray:
        lines = text.split("\n")
        table = rows.rows(lines if is_last else lines[:-1], offset, is_last)
        upright = dict(enumerate(zip_longest(*(cells for _, cells in table), fillvalue="")))
        cells = [upright.get(column.position, ("",) * len(table)) for column in self.columns]
        if not self.columns[0].mark:
            self._settle_marks(cells)
        pairs = zip(self.columns, cells, strict=True)
        return np.array([self._convert(column, own, table) for column, own in pairs])

    def _settle_marks(self, cells: _Cells) -> None:
        """Each column's decimal mark: from its own cells if they tell, or else from the others'."""
        telling = [subsample([cell for cell in own if "," in cell or "." in cell]) for own in cells]
        marks = list(map(decimal_mark, telling))
        shared = next(filter(None, marks), None) or self._guessed_mark(telling, cells)
        for column, mark in zip(self.columns, marks, strict=True):
            column.mark = mark or shared

    def _guessed_mark(self, telling: _Cells, cells: _Cells) -> str | None:
        """The mark of cells that can all be read with either, like 1,234."""
        numbers = [cell for cell in chain(*telling) if to_number(cell, ",")]
        ambiguous = next((cell for cell in numbers if "," in cell), None)
        for own, column in zip(telling, cells, strict=True):
            wholes = [int(cell) for cell in subsample(column) if cell.isdecimal() and len(cell) < 4]
            # Among whole numbers in the hundreds, 1.033 is hardly a fraction.
            if own and len(wholes) > 2 and 10 * max(map(any_number, own)) < min(wholes):
                ambiguous = ambiguous or (own[0] if self._grid.separator != "," else None)
        if ambiguous is None:
            return "." if numbers else None
        mark = "." if self._grid.separator == "," else ","
        warn(
            f"{self._grid.source}: '{ambiguous}' is read as {to_number(ambiguous, mark):g}. "
            "If that is wrong, save the file with decimal points and without thousands separators."
        )
        return mark

    def _convert(self, column: Column, cells: Sequence[str], table: list[Row]) -> np.ndarray:
        joined, mark, clock = "\n".join(cells), column.mark or ".", column.clock
        # Python's own parser is much faster, but allows 1_000 and knows only the decimal point.
        if not clock and "_" not in joined and (mark == "." or "." not in joined):
            with suppress(ValueError):
                return np.array(joined.replace(mark, ".").split("\n"), dtype=np.float64)
        known = {cell: clock.seconds(cell) if clock else None for cell in dict.fromkeys(cells)}
        known |= {cell: to_number(cell, mark) for cell, value in known.items() if value is None}
        values = [known[cell] for cell in cells]
        if None in values and not column.problem:
            at = values.index(None)
            column.problem = (
                f"{self._grid.where(table[at][0])}: {cells[at][:40]!r} is not a number.\n"
                "Correct it, or write NaN if the sample is missing."
            )
        return np.array(values, np.float64)  # None becomes NaN.
