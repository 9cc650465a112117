"""Which lines below the heading are rows of samples."""

import re
from collections import Counter
from dataclasses import replace

from keras_onebit.errors import OneBitError, warn
from keras_onebit.readers.series import CONVINCING_ROWS
from keras_onebit.readers.text.cells import Kind, kind_of
from keras_onebit.readers.text.grid import Grid, is_comment, split
from keras_onebit.readers.text.layout import EMPTY_CELL, Layout, wording
from keras_onebit.readers.text.margins import footer_start

_PLAIN = re.compile(r"[-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?")
_MESSAGES = {
    "empty": "passed over {count} empty row(s), the first at {place}. "
    "Write NaN there if a sample is missing.",
    "heading": "passed over {count} row(s) that repeat the heading, the first at {place} ({text}).",
    "event": "passed over {count} row(s) with text and no sample, the first at {place} ({text}).",
    "cut": "passed over {count} row(s) that are cut short, the first at {place} ({text}).",
    "ragged": "rows differ in their number of cells, first at {place} ({text}). The cells that a "
    "row lacks are taken to be its last, and to be missing samples.",
    "footer": "{place} ({text}) is taken for the start of a footer, not for samples.",
}

#: A line's number and its cells.
Row = tuple[int, list[str]]


class RowFilter:
    """Follows one reading of a table, and counts what it passes over."""

    def __init__(self, grid: Grid, layout: Layout) -> None:
        self._grid, self._layout = grid, layout
        self._needed = min([max(layout.columns) + 1, *layout.ragged[:1]])
        self._probe = min(set(layout.core) - layout.rising)
        self._names = split(layout.names_line, grid.separator)
        self._counts: Counter[str] = Counter()
        self._firsts: dict[str, tuple[int, str]] = {}
        self._width = 0  # of the last row that was given out
        #: A short row. What follows it tells whether it was cut, is wrong, or a column has ended.
        self.held: Row | None = None

    def rows(self, lines: list[str], offset: int, is_last: bool) -> list[Row]:
        """The rows of samples among `lines`, which follow `offset` others."""
        grid, kept = replace(self._grid, lines=lines), []
        filled = grid.filled_rows()
        if is_last:
            filled = self._without_ending(grid, filled, offset)
            lines = lines[: filled[-1] + 1] if filled else []
        self._counts["filled"] += len(filled)
        is_filled = set(filled)
        for index, line in enumerate(lines):
            number = offset + index + 1
            if index not in is_filled:
                if line == EMPTY_CELL and self._layout.width == 1 and self._width:
                    kept.append((number, [""]))
                elif not is_comment(line):
                    # The gaps in and around a repeated heading are part of it.
                    near = map(wording, lines[max(index - 1, 0) : index + 3])
                    if self._layout.heading.isdisjoint(near):
                        self._note("empty", number, line)
                continue
            cells = grid.cells(index)
            if role := self._role(line, cells):
                if cells != self._names and sorted(cells) == sorted(self._names):
                    raise OneBitError(f"{grid.where(number)} reorders the columns. Split it there.")
                self._note(role, number, line)
                kept += self._release(is_cut=True) if role == "heading" else []
                continue
            if self.held:
                if len(cells) > len(self.held[1]) and self._width:
                    raise self._misfit(self.held)
                # A capture may also begin in the middle of a row.
                kept += self._release(is_cut=len(cells) > len(self.held[1]))
            if len(cells) < self._needed:
                self.held = number, cells
                continue
            if len(cells) != self._layout.usual_width:
                self._check_width((number, cells), line)
            kept.append((number, cells))
            self._width = len(cells)
        return kept + self._release(is_cut=True) if is_last else kept

    def count_regular(self, rows: int, empty: int, first_empty: int) -> None:
        """Take note of full rows that were read elsewhere, and of the empty lines among them."""
        self._counts["filled"] += rows
        self._width = self._layout.usual_width
        if empty:
            self._note("empty", first_empty, "", empty)

    def report(self) -> None:
        """Warn once of each kind of row that was passed over."""
        for role, (number, text) in self._firsts.items():
            count = self._counts[role]
            if role == "empty" and count == self._counts["filled"] - 1:
                continue  # A gap after every row is only double spacing.
            place, shown = f"{self._grid.place} {number}", repr(text.strip()[:40])
            message = _MESSAGES[role].format(count=count, place=place, text=shown)
            warn(f"{self._grid.source}: {message}")

    def _note(self, role: str, number: int, text: str, count: int = 1) -> None:
        self._counts[role] += count
        self._firsts.setdefault(role, (number, text))

    def _role(self, line: str, cells: list[str]) -> str | None:
        """What a row is, if not samples."""
        layout = self._layout
        has_sample = len(cells) >= self._needed and _PLAIN.fullmatch(cells[self._probe])
        if has_sample and not line[0].isalpha():
            return None
        # A logger that restarts may write its heading straight after a row that it had begun.
        if not has_sample and len(layout.names_line) > 3 and line.endswith(layout.names_line):
            return "heading"
        is_odd = not has_sample or (0 not in layout.worded and kind_of(cells[0]) is Kind.TEXT)
        if is_odd and wording(line) in layout.heading:
            return "heading"
        if has_sample:
            return None
        is_foreign = self._grid.names is not None and kind_of(cells[0]) is Kind.TEXT
        return "event" if is_foreign or layout.is_event(cells) else None

    def _check_width(self, row: Row, line: str) -> None:
        """Refuse a row with a number too many, and note one that differs as the names allow."""
        (number, cells), layout = row, self._layout
        most = layout.ragged[-1] if layout.ragged else self._needed
        if len(cells) > max(most, layout.usual_width) and kind_of(cells[most]) is Kind.NUMBER:
            raise self._misfit(row)
        has_more = Kind.NUMBER in map(kind_of, cells[layout.usual_width :])
        if layout.ragged and (has_more or len(cells) <= max(layout.core)):
            self._note("ragged", number, line)

    def _release(self, is_cut: bool) -> list[Row]:
        """Give out the held row, or drop it if it was cut."""
        row, self.held = self.held, None
        if row is None:
            return []
        if is_cut and len(row[1]) != self._width:
            self._note("cut", row[0], self._grid.separator.join(row[1]))
            return []
        if self._grid.separator == " ":  # Only an explicit separator says which column has ended.
            raise self._misfit(row)
        self._width = len(row[1])
        return [row]

    def _misfit(self, row: Row) -> OneBitError:
        return OneBitError(
            f"{self._grid.where(row[0])} has {len(row[1])} cell(s) where other rows have "
            f"{self._needed}.\nLook for a missing cell, or a separator inside a number."
        )

    def _without_ending(self, grid: Grid, filled: list[int], offset: int) -> list[int]:
        """Leave out a footer, or a last row that breaks off inside its last cell."""
        end, role = footer_start(grid, filled, self._layout.core), "footer"
        if end == len(filled) > 2 and filled[-1] == len(grid.lines) - 1:  # No line end follows.
            at = self._needed - 1
            *before, last = (grid.cells(index)[at:] for index in filled)
            above = [cells[0] for cells in before if cells]
            if len(last) == 1 and (grid.lines[-1].count('"') % 2 or _breaks_off(last[0], above)):
                end, role = end - 1, "cut"
        if end < len(filled):
            self._note(role, offset + filled[end] + 1, grid.lines[filled[end]])
        return filled[:end]


def _breaks_off(cell: str, above: list[str]) -> bool:
    """Whether a cell is only the start of a number, or has fewer decimals than a fixed format."""
    if re.fullmatch(r"[-+]?(?:[\d.,]+[eE][-+]?)?", cell):
        return all(above)
    if not _PLAIN.fullmatch(cell):
        return False
    *tails, tail = (re.sub(r"^[-+]?\d*", "", one) for one in (*filter(_PLAIN.match, above), cell))
    is_fixed = len(set(map(len, tails))) == 1 and any(re.search(r"\d0$", one) for one in tails)
    return len(tails) >= CONVINCING_ROWS and is_fixed and len(tail) < len(tails[0])
