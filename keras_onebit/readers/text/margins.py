"""Where the rows of samples begin below a heading, and where they end above a footer.

`filled` lists the lines that are neither empty nor comments, and `core` the positions of the
columns that most rows fill.
"""

import math
import re

from keras_onebit.errors import warn
from keras_onebit.readers.text.cells import Kind, any_number, is_decorated_number, kind_of
from keras_onebit.readers.text.grid import VALUES, Grid

TOP_ROWS = 60
MAX_HEADING_ROWS = 10_000
_MAX_FOOTER_ROWS = 20


def picked(grid: Grid, index: int, core: list[int]) -> list[str]:
    cells = grid.cells(index)
    return [cells[position] if position < len(cells) else "" for position in core]


def first_row(grid: Grid, filled: list[int], core: list[int], usual: dict[int, Kind]) -> int | None:
    """The position in `filled` of the first row of samples."""
    numeric: list[int] = []
    keyed: list[int] = []  # They start with a word where rows of samples start with nothing.
    for at, index in enumerate(filled[:MAX_HEADING_ROWS]):
        cells = picked(grid, index, core)
        # A stamp where the rows below have numbers is a setting.
        pairs = zip(map(kind_of, cells), map(usual.get, core), strict=True)
        kinds = {Kind.TEXT if kind is Kind.STAMP is not below else kind for kind, below in pairs}
        if Kind.TEXT not in kinds and kinds != {Kind.BLANK}:
            lone_title = not numeric and len(grid.cells(index)) == 1 < len(core)
            if not (lone_title or (at == 0 and _are_column_numbers(grid, filled))):
                numeric.append(at)
                if 0 not in usual and grid.kinds(index)[0] is Kind.TEXT:
                    keyed.append(at)
        elif numeric and kinds == {Kind.TEXT}:
            # Names below a few rows of numbers show that those were settings.
            is_new = grid.lines[index] not in grid.lines[:index]
            if keyed == numeric or (is_new and len(set(cells)) > 1 and 2 * at < len(filled)):
                if keyed != numeric:
                    warn_of_heading(grid, filled[numeric[0]])
                numeric, keyed = [], []
        if len(numeric) - len(keyed) > 3:
            break
    if not numeric:
        return None
    start = numeric[0]
    while start > 1 and _is_mistyped(picked(grid, filled[start - 1], core)):
        start -= 1
    return start


def below_start_time(
    grid: Grid, filled: list[int], first: int, core: list[int]
) -> tuple[int, str, float | None]:
    """The first row below a bare start time, that time, and any rate beside it."""

    def lone(at: int) -> str:
        """The one value that a row holds, however many times."""
        cells = set(grid.cells(filled[at])) - {""} if 0 <= at < len(filled) else set()
        return cells.pop() if len(cells) == 1 else ""

    below = [picked(grid, index, core)[0] for index in filled[first + 2 : first + TOP_ROWS]]
    values = [value for value in map(any_number, below) if not math.isnan(value)]
    if len(values) < 3:
        return first, "", None
    low, high = min(values), max(values)

    def is_start(at: int) -> bool:
        if kind_of(lone(at)) is Kind.STAMP:
            return ":" in lone(at)
        value = any_number(lone(at))
        is_unix = any(1e9 < value / scale < 4e9 for scale in (1, 1e3, 1e6, 1e9))
        return is_unix and value > 100 * max(-low, high)

    def is_rate(at: int) -> bool:
        rate = any_number(lone(at))
        if not 0 < rate < 1e7:
            return False
        is_apart = abs(rate - (low + high) / 2) > 0.75 * (high - low)
        is_alike = len(core) == 1 and lone(at).isdigit() == below[0].isdigit()
        return is_apart or (rate % 1 == 0 and not (is_alike and not any(v % 1 for v in values)))

    start = next((at for at in range(first - 2, first + 2) if is_start(at)), None)
    if start is None:
        return first, "", None
    beside = next((at for at in (start + 1, start - 1) if is_rate(at)), None)
    if beside is None and start != first:
        return first, "", None
    rate = None if beside is None else any_number(lone(beside))
    warn(
        f"{grid.where(filled[start] + 1)} ({lone(start)!r}) is taken for the time of the start"
        f"{f', and {rate:g} for the sample rate' if rate else ''}, not for samples."
    )
    return max(first, start + 1, (beside or 0) + 1), lone(start), rate


def _is_mistyped(cells: list[str]) -> bool:
    """Whether a row has several columns, and a fraction or a time in all of them."""
    marked = [re.search(r"\d[.,:]\d|\d{5}", cell) for cell in cells]
    return len(cells) > 1 and all(marked) and any(kind_of(cell) in VALUES for cell in cells)


def _are_column_numbers(grid: Grid, filled: list[int]) -> bool:
    """Whether the first row is `0,1,2` or `,0`, which is how pandas names unnamed columns."""
    cells = grid.cells(filled[0])
    numbers = cells[1:] if cells[0] == "" else cells
    if len(filled) < 3 or numbers != list(map(str, range(len(numbers)))):
        return False
    if cells[0] == "":
        return grid.cells(filled[1])[0] == "0"
    below = (cell for index in filled[1:TOP_ROWS] for cell in grid.cells(index))
    if not all("." in cell for cell in below):
        return False
    if len(cells) <= 2:  # A sine starts with 0 too, and a cosine beside its times with 0,1.
        warn(
            f"{grid.source}: the first row ({grid.lines[filled[0]]!r}) is taken for samples. "
            "If it holds column numbers from pandas, save the file with header=False."
        )
    return len(cells) > 2


def may_be_a_sample(grid: Grid, heading: list[int], core: list[int]) -> bool:
    """Whether the heading's last row could be a row of samples with a typing error."""
    cells = picked(grid, heading[-1], core)
    line = grid.lines[heading[-1]]
    if re.search(r"rate|freq|interval|\d ?k?(?:hz|hertz|sps)", line, re.IGNORECASE):
        return False
    if re.search(r"[:=]", line):
        # Rows that fit a template have these marks themselves.
        return grid.names is not None and bool(re.search(r"\d *(?:[,;\t]|->).*\b\d+$", line))
    return any(
        re.search(r"\d[.,]\d", cell)
        or (is_decorated_number(cell) and (len(heading) > 1 or len(core) == 1))
        or (cell is cells[0] and kind_of(cell) is Kind.NUMBER)
        for cell in cells
    )


def footer_start(grid: Grid, filled: list[int], core: list[int]) -> int:
    """The position in `filled` at which a footer, such as a row of totals, begins."""
    end = len(filled)
    while end > max(1, len(filled) - _MAX_FOOTER_ROWS):
        cells = picked(grid, filled[end - 1], core)
        is_sample = kind_of(cells[0]) is not Kind.TEXT or is_decorated_number(cells[0])
        if (is_sample and any(cells)) or Kind.TEXT not in grid.kinds(filled[end - 1]):
            break
        end -= 1
    return end


def warn_of_heading(grid: Grid, index: int) -> None:
    line = grid.lines[index].strip()[:40]
    warn(f"{grid.where(index + 1)} ({line!r}) is taken for a heading, not for samples.")
