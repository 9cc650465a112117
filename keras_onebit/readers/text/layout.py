"""Where the table stands in a file: its heading, its rows of samples and its columns."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest
from statistics import median_low

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.readers.recording import NoTableError
from keras_onebit.readers.text.cells import Kind, any_number, is_decorated_number, kind_of
from keras_onebit.readers.text.grid import VALUES, Grid, split, subsample
from keras_onebit.readers.text.margins import (
    MAX_HEADING_ROWS,
    TOP_ROWS,
    below_start_time,
    first_row,
    footer_start,
    may_be_a_sample,
    picked,
    warn_of_heading,
)
from keras_onebit.readers.units import is_unit

EMPTY_CELL = '""'  # how CSV writers tell an empty cell from an empty line
_WEEK = 7  # tags, which take turns in any daily table
_LETTER = re.compile(r"[^\W\d_eE]")  # one that no number holds
_PROSE = re.compile(r"[^\W\d_]{2}\W*\s.*[^\W\d_]{2}|^[-*=\[<]+ ?[^\W\d_]{3}")


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The parts of a table. Columns go by their positions.

    Attributes:
        start: The index of the first line below the heading.
        columns: Some cells of each column of numbers or time stamps.
        core: The columns that most rows fill.
        clocks: The columns of time stamps.
        rising: The columns that may be time. At least one of `core` is not among them.
        worded: The columns that hold text in most rows.
        unseen: The columns that are empty in the rows that were looked at.
        beside: `(position, key, value)` of the settings that stand beside the samples.
        width, usual_width: The most cells in a row that was looked at, and the median.
        ragged: The numbers of cells that a row may have, if rows leave out their last, empty ones.
        heading, names_line: The `wording` of the lines above the samples, and the last of them.
        start_time, rate: Where bare values above the samples give them.
    """

    start: int = 0
    columns: dict[int, tuple[str, ...]]
    core: list[int]
    clocks: set[int]
    rising: set[int]
    worded: set[int]
    unseen: list[int]
    beside: list[tuple[int, str, str]]
    width: int
    usual_width: int
    ragged: range = range(0)
    heading: frozenset[str] = frozenset()
    names_line: str = ""
    start_time: str = ""
    rate: float | None = None

    def is_event(self, cells: list[str]) -> bool:
        """Whether a row holds words, perhaps a time, and no sample, not even a mistyped one."""
        kinds = dict(enumerate(map(kind_of, cells)))
        texts = [cells[at] for at in kinds if kinds[at] is Kind.TEXT and at not in self.worded]
        others = {kinds.get(at) for at in self.columns if at not in self.rising}
        if Kind.NUMBER in others or any(map(is_decorated_number, texts)):
            return False
        if any(kinds.get(at) is not Kind.TEXT for at in self.core if at not in self.rising):
            return any(map(_LETTER.search, texts))
        # One word in the place of each sample is more likely a fault, unless they are names.
        return any(map(_PROSE.search, texts)) or len(set(texts)) >= max(2, len(self.core))


def wording(line: str) -> str:
    """What stays the same when a heading is written again at another time."""
    return re.sub(r"\d+", "", line).strip()


def find_layout(grid: Grid, is_whole: bool) -> Layout:
    """Tell samples from titles, settings and remarks by the columns that most rows fill."""
    filled = grid.filled_rows()
    usual = _usual_kinds(grid, filled)
    core = sorted(at for at, kind in usual.items() if kind in VALUES)
    first = first_row(grid, filled, core, usual) if core else None
    start_time, rate = "", None
    if first is not None:
        first, start_time, rate = below_start_time(grid, filled, first, core)
        end = footer_start(grid, filled, core) if is_whole else len(filled)
        layout = _columns(grid, filled[first:end], usual)
    if first is None or not layout.core:
        remedy = "Samples must be plain numbers, without units or other text in their cells."
        if not is_whole or len(filled) > MAX_HEADING_ROWS:
            remedy += f"\nThe limit for a heading is {MAX_HEADING_ROWS:,} rows or 4 MiB."
        raise NoTableError(f"{grid.source} holds no column of numbers. {remedy}")
    # An event that follows the names has a time, which no heading has.
    while first > 1 and grid.names is None and core[0] in layout.rising:
        index = filled[first - 1]
        has_time = kind_of(picked(grid, index, core)[0]) is usual[core[0]]
        if not (has_time and layout.is_event(grid.cells(index))):
            break
        first -= 1
    if first and not start_time and may_be_a_sample(grid, filled[:first], core):
        warn_of_heading(grid, filled[first - 1])
    _refuse_interleaved(grid, [grid.cells(index) for index in filled[first:][:TOP_ROWS]])
    start = filled[first]
    above = list(filter(_LETTER.search, grid.lines[:start]))
    return replace(
        _with_ragged_rows(grid, layout, filled[first:], above[-1] if above else ""),
        start=start - (start > 0 and grid.lines[start - 1] == EMPTY_CELL),
        heading=frozenset(map(wording, above)),
        names_line=above[-1] if above else "",
        start_time=start_time,
        rate=rate,
    )


def _columns(grid: Grid, rows: list[int], usual: dict[int, Kind]) -> Layout:
    seen = [grid.cells(index) for index in (*rows[:TOP_ROWS], *subsample(rows[TOP_ROWS:]))]
    columns = list(zip_longest(*seen, fillvalue=""))
    usual_width = median_low(map(len, seen)) if seen else 0
    numeric, beside = {}, []
    for position, cells in enumerate(columns):
        if position and _are_settings(columns[position - 1], cells):
            beside += [(position, *pair) for pair in zip(columns[position - 1], cells, strict=True)]
        elif (position < usual_width or cells[0]) and _are_samples(cells):
            numeric[position] = cells
    kinds = {at: Counter(map(kind_of, subsample(cells, 20))) for at, cells in numeric.items()}
    clocks = {at for at in numeric if kinds[at][Kind.STAMP] > kinds[at][Kind.NUMBER]}
    core = [at for at in numeric if usual.get(at) in VALUES] or list(numeric)
    rising = clocks | {at for at, cells in numeric.items() if _rise(cells)}
    return Layout(
        columns=numeric,
        core=core,
        clocks=clocks,
        rising=rising - set(core[-1:]) if rising.issuperset(core) else rising,
        worded={at for at, kind in usual.items() if kind is Kind.TEXT},
        unseen=[at for at in range(usual_width) if not any(columns[at])],
        beside=beside,
        width=len(columns),
        usual_width=usual_width,
    )


def _with_ragged_rows(grid: Grid, layout: Layout, rows: list[int], names_line: str) -> Layout:
    """Allow rows of several lengths, if most or many have fewer cells than there are names."""
    names = split(names_line.rstrip(f" {grid.separator}"), grid.separator)
    is_one_name = len(names) == 2 and is_unit(names[1])  # Voltage, mV
    if grid.separator == " " or grid.names is not None or is_one_name:
        return layout
    if len(names) < max(2, layout.usual_width) or any(kind_of(name) in VALUES for name in names):
        return layout
    widths = [grid.lines[index].count(grid.separator) + 1 for index in rows]
    # A row that was cut is rare, and a column that has ended does not start again.
    resumed = Counter(width for width, following in pairwise(widths) if width < following)
    least = min([layout.usual_width, *(width for width, count in resumed.items() if count > 2)])
    if not min(set(layout.core) - layout.rising) < least < len(names):
        return layout
    more = [at for at in range(layout.usual_width, len(names)) if at not in layout.columns]
    return replace(layout, ragged=range(least, len(names) + 1), unseen=layout.unseen + more)


def _refuse_interleaved(grid: Grid, rows: list[list[str]]) -> None:
    """Tags such as ACC, GYR, ACC, GYR show that the rows are of several sensors."""
    columns = list(zip(*rows, strict=False))
    for cells in columns:
        tags = list(dict.fromkeys(cells))
        if not 1 < len(tags) <= len(cells) // 8 or any(kind_of(t) is not Kind.TEXT for t in tags):
            continue
        is_periodic = any(cells[lag:] == cells[:-lag] for lag in range(2, len(cells) // 3))
        changes = sum(before != after for before, after in pairwise(cells))
        by_tag = sorted(range(len(cells)), key=cells.__getitem__)
        values = np.array([list(map(any_number, column)) for column in columns])
        mixed, apart = (np.abs(np.diff(each)).sum(axis=1) for each in (values, values[:, by_tag]))
        if (is_periodic and len(tags) != _WEEK) or (changes >= 10 and np.any(apart < mixed / 3)):
            raise OneBitError(
                f"{grid.source}: rows marked {', '.join(tags)} take turns, so it holds several "
                "signals.\nSave each in a file of its own, or remove the marks if they are one."
            )


def _usual_kinds(grid: Grid, filled: list[int]) -> dict[int, Kind]:
    """What most rows of the second half hold at each position: a number, a stamp or text."""
    votes: Counter[tuple[int, Kind]] = Counter()
    voters = 0
    for index in subsample(filled[len(filled) // 2 :], 100):
        kinds = [Kind.NUMBER if k is Kind.MISSING else k for k in grid.kinds(index)]
        if set(kinds).intersection(VALUES):
            votes.update(enumerate(kinds))
            voters += 1
    return {at: kind for (at, kind), n in votes.items() if 2 * n > voters and kind != Kind.BLANK}


def _rise(cells: tuple[str, ...]) -> bool:
    """Whether the first cells, or some from all over, go up far more often than down."""
    for some in (cells[:20], subsample(cells, 20)):
        steps = [after - before for before, after in pairwise(map(any_number, some))]
        if sum(step > 0 for step in steps) > max(1, 3 * sum(step < 0 for step in steps)):
            return True
    return False


def _are_settings(keys: tuple[str, ...], values: tuple[str, ...]) -> bool:
    """Whether two columns hold `key, value` pairs in some rows and nothing in the others."""
    named = [key for key, value in zip(keys, values, strict=True) if key or value]
    are_distinct = 0 < len(named) == len(set(named)) < len(keys)
    return are_distinct and all(kind_of(key) is Kind.TEXT for key in named)


def _are_samples(cells: tuple[str, ...]) -> bool:
    """Whether a column is numbers. One with some bad cells counts, so that they get reported."""
    written = subsample([cell for cell in cells if kind_of(cell) is not Kind.BLANK], 40)
    kinds = [Kind.NUMBER if is_decorated_number(cell) else kind_of(cell) for cell in written]
    return bool(kinds) and sum(kind in VALUES for kind in kinds) >= kinds.count(Kind.TEXT) / 2
