"""Where the table stands in a file: its heading, its rows of samples and its columns."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.text.cells import Kind, is_decorated_number, kind_of
from keras_onebit.files.readers.text.grid import VALUES, Grid, spread

_MAX_HEADING_ROWS = 10_000
_MAX_FOOTER_ROWS = 20
_TOP_ROWS = 60


class NoTableError(OneBitError):
    """The text holds no column of numbers."""


@dataclass(frozen=True)
class Layout:
    """The parts of a table.

    Attributes:
        rows: The indices of the lines that hold samples.
        columns: Some cells of each column of numbers or time stamps, by the column's position.
        beside: `(position, key, value)` of the settings that stand beside the samples.
        width: The number of cells in the widest row that was looked at.
    """

    rows: list[int]
    columns: dict[int, tuple[str, ...]]
    beside: list[tuple[int, str, str]]
    width: int


def find_layout(grid: Grid) -> Layout:
    """Tell samples from titles, settings and remarks by the columns that most rows fill."""
    filled = grid.filled_rows()
    core = _core_columns(grid, filled)
    start = _first_row(grid, filled, core) if core else None
    if start is None:
        raise NoTableError(
            f"{grid.source} holds no column of numbers. "
            "Samples must be plain numbers, without units or other text in their cells."
        )
    rows = filled[start : _end_of_rows(grid, filled, core)]
    seen = [grid.cells(index) for index in (*rows[:_TOP_ROWS], *spread(rows[_TOP_ROWS:]))]
    columns = list(zip_longest(*seen, fillvalue=""))
    numeric, beside = {}, []
    for position, cells in enumerate(columns):
        if position and _are_settings(columns[position - 1], cells):
            beside += [(position, *pair) for pair in zip(columns[position - 1], cells, strict=True)]
        elif _are_samples(cells):
            numeric[position] = cells
    return Layout(rows, numeric, beside, len(columns))


def _core_columns(grid: Grid, filled: list[int]) -> list[int]:
    """The positions at which most rows of the file's second half have a value."""
    votes: Counter[int] = Counter()
    voters = 0
    for index in spread(filled[len(filled) // 2 :], 100):
        kinds = list(map(kind_of, grid.cells(index)))
        found = [position for position, kind in enumerate(kinds) if kind in (*VALUES, Kind.MISSING)]
        votes.update(found)
        voters += bool(found)
    return sorted(position for position, count in votes.items() if 2 * count > voters)


def _picked(grid: Grid, index: int, core: list[int]) -> list[str]:
    cells = grid.cells(index)
    return [cells[position] if position < len(cells) else "" for position in core]


def _first_row(grid: Grid, filled: list[int], core: list[int]) -> int | None:
    """The position in `filled` of the first row of samples."""
    numeric: list[int] = []
    for at, index in enumerate(filled[:_MAX_HEADING_ROWS]):
        cells = _picked(grid, index, core)
        kinds = set(map(kind_of, cells))
        if Kind.TEXT not in kinds and kinds != {Kind.BLANK}:
            lone_title = not numeric and len(grid.cells(index)) == 1 < len(core)
            if not (lone_title or (at == 0 and _are_column_numbers(grid, filled))):
                numeric.append(at)
        elif numeric and kinds == {Kind.TEXT} and len(set(cells)) > 1 and 2 * at < len(filled):
            # Names below a few rows of numbers show that those were settings.
            _warn_passed_over(grid, filled[numeric[0]], "a heading")
            numeric = []
        if len(numeric) > 3:
            break
    if not numeric:
        return None
    start = numeric[0]
    while start > 1 and _is_mistyped(_picked(grid, filled[start - 1], core)):
        start -= 1
    if start and _may_be_a_sample(grid, filled[:start], core):
        _warn_passed_over(grid, filled[start - 1], "a heading")
    return start


def _is_mistyped(cells: list[str]) -> bool:
    """Whether a row has several columns, and a fraction or a time stamp in all of them."""
    marked = [re.search(r"\d[.,:]\d", cell) for cell in cells]
    return len(cells) > 1 and all(marked) and any(kind_of(cell) in VALUES for cell in cells)


def _are_column_numbers(grid: Grid, filled: list[int]) -> bool:
    """Whether the first row is `0,1,2` or `,0`, which is how pandas names unnamed columns."""
    cells = grid.cells(filled[0])
    numbers = cells[1:] if cells[0] == "" else cells
    if len(filled) < 3 or numbers != list(map(str, range(len(numbers)))):
        return False
    if cells[0] == "":
        return grid.cells(filled[1])[0] == "0"
    below = (cell for index in filled[1:_TOP_ROWS] for cell in grid.cells(index))
    if not all("." in cell for cell in below):
        return False
    if len(cells) <= 2:  # A sine starts with 0 too, and a cosine beside its times with 0,1.
        warn(
            f"{grid.source}: the first row ({grid.lines[filled[0]]!r}) is taken for samples. "
            "If it holds column numbers from pandas, save the file with header=False."
        )
    return len(cells) > 2


def _may_be_a_sample(grid: Grid, heading: list[int], core: list[int]) -> bool:
    """Whether the heading's last row could be a row of samples with a typing error."""
    cells = _picked(grid, heading[-1], core)
    if re.search(r"[:=]|rate|freq|interval", grid.lines[heading[-1]], re.IGNORECASE):
        return False
    return any(
        re.search(r"\d[.,]\d", cell)
        or (is_decorated_number(cell) and (len(heading) > 1 or len(core) == 1))
        or (cell is cells[0] and kind_of(cell) in VALUES)
        for cell in cells
    )


def _end_of_rows(grid: Grid, filled: list[int], core: list[int]) -> int:
    """The position in `filled` at which a footer, such as a row of totals, begins."""
    end = len(filled)
    while end > max(1, len(filled) - _MAX_FOOTER_ROWS):
        cells = _picked(grid, filled[end - 1], core)
        if kind_of(cells[0]) is not Kind.TEXT and any(cells):
            break
        if is_decorated_number(cells[0]) or Kind.TEXT not in map(
            kind_of, grid.cells(filled[end - 1])
        ):
            break
        end -= 1
    if end < len(filled):
        _warn_passed_over(grid, filled[end], "the start of a footer")
    return end


def _warn_passed_over(grid: Grid, index: int, role: str) -> None:
    warn(
        f"{grid.source}: {grid.place} {index + 1} ({grid.lines[index].strip()[:40]!r}) "
        f"is taken for {role}, not for samples."
    )


def _are_settings(keys: tuple[str, ...], values: tuple[str, ...]) -> bool:
    """Whether two columns hold `key, value` pairs in some rows and nothing in the others."""
    named = [key for key in keys if key]
    return (
        0 < len(named) == len(set(named)) < len(keys)
        and all(key or not value for key, value in zip(keys, values, strict=True))
        and all(kind_of(key) is Kind.TEXT for key in named)
    )


def _are_samples(cells: tuple[str, ...]) -> bool:
    """Whether a column is numbers. One with some bad cells counts, so that they get reported."""
    written = spread([cell for cell in cells if kind_of(cell) is not Kind.BLANK], 40)
    kinds = [Kind.NUMBER if is_decorated_number(cell) else kind_of(cell) for cell in written]
    if Kind.TEXT not in kinds:
        return bool(kinds)
    return sum(kind in VALUES for kind in kinds) >= kinds.count(Kind.TEXT) / 2
