"""From lines to rows of cells: finding the separator."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise, zip_longest
from typing import TypeVar

import numpy as np

from keras_onebit.errors import warn
from keras_onebit.readers.text.cells import Kind, any_number, kind_of
from keras_onebit.readers.text.lines import FILLER
from keras_onebit.readers.units import is_unit

_Item = TypeVar("_Item")
_SEPARATORS = "\t;|, "  # Where two serve equally well, the earlier is the less likely by chance.
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
is_comment = re.compile(r'\s*"?(?:#(?![Nn]/?[AaVv]\b|[\w/]+[!?])|%|//|```)').match
_ONE_COMMA = re.compile(
    r"([-+−]?\d+|[-+−]?\d{1,3}(?:[. \xa0\u202f]\d{3})+(?=,))(?:,(\d+)([eE].+)?)?"
)
_TAILS_WITHOUT_ZERO = 60  # Of so many different fractions, some would be like 1,05.
_DIGITS_BY_CHANCE = 7  # A second column of single digits seldom has more different ones.
_SAMPLES_FOR_EACH_ROW = 50
VALUES = (Kind.NUMBER, Kind.STAMP)


@dataclass(frozen=True)
class Grid:
    """Some lines and the way to split them.

    `place` is what an error calls a line. `names` are those of the template that made the rows.
    """

    source: str
    lines: list[str]
    separator: str
    place: str = "line"
    names: tuple[str, ...] | None = None

    def cells(self, index: int) -> list[str]:
        return split(self.lines[index], self.separator)

    def kinds(self, index: int) -> list[Kind]:
        return list(map(kind_of, self.cells(index)))

    def where(self, number: int) -> str:
        return f"{self.source}, {self.place} {number}"

    def filled_rows(self) -> list[int]:
        """The indices of the lines that are neither empty nor comments."""
        filler, lines = f' \t\f\xa0"{self.separator}', enumerate(self.lines)
        return [at for at, line in lines if line.strip(filler) and not is_comment(line)]


def split(line: str, separator: str) -> list[str]:
    """Split one line. A stray quote therefore never swallows the lines below it."""
    if separator == " ":
        line = line.replace("\t", " ").strip(" ")
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = [cell for cell in line.split(separator) if cell or separator != " "]
    return [cell.strip() for cell in cells]


def subsample(items: Sequence[_Item], count: int = 400) -> Sequence[_Item]:
    """About `count` items from all over a sequence."""
    return items[:: max(1, len(items) // count)]


def with_digits(lines: list[str], count: int = 400) -> list[str]:
    """Some lines that may hold samples. Gaps go first, or an even stride might meet only those."""
    some = subsample([line for line in lines if line.strip(FILLER)], count)
    return [line[:2000] for line in some if re.search(r"\d", line) and not is_comment(line)]


def find_grid(source: str, lines: list[str]) -> Grid:
    """Choose the separator that leaves the most digits in cells that are numbers or times."""
    if declared := _DECLARATION.fullmatch(lines[0]):
        return Grid(source, ["", *lines[1:]], declared[1])
    sample = with_digits(lines)
    # Only the second half nominates, so that a mark that stands only in titles cannot win.
    body = [line.strip(" ") for line in sample[(len(sample) - 1) // 2 :]]
    present = [mark for mark in _SEPARATORS if 3 * sum(mark in line for line in body) >= len(body)]
    scores = {mark: _digits_in_values(sample, mark) for mark in present}
    separator = max(scores, key=scores.__getitem__) if any(scores.values()) else ","
    if separator in ", " and has_decimal_commas(source, lines, sample):
        separator = ";"
    return Grid(source, lines, separator)


def _digits_in_values(sample: list[str], mark: str) -> int:
    unit = re.compile(rf"(?<=\d) [^\W\d]{{1,3}}(?=[{mark}])")  # Its space separates nothing.
    lines = (line for line in sample if mark in line.strip(" ") or "," not in line)
    rows = (split(unit.sub("", line), mark) for line in lines)
    return sum(sum(map(str.isdigit, cell)) for cell in chain(*rows) if kind_of(cell) in VALUES)


def has_decimal_commas(source: str, lines: list[str], sample: list[str]) -> bool:
    """Whether lines like `12,5` are one column of fractions, and not two of whole numbers."""
    numeric = [line.strip() for line in sample if re.fullmatch(r"[-+−\d\s.,eE]+", line)]
    matches = [match for line in numeric if (match := _ONE_COMMA.fullmatch(line))]
    pairs = [match for match in matches if match[2]]
    misfits = "".join(line for line in numeric[2:-1] if not _ONE_COMMA.fullmatch(line))
    if not pairs or re.search(r"\d", misfits) or any(re.match(r"0\d", pair[1]) for pair in pairs):
        return False
    if any(re.match(r"[-−]0,|.*,0\d", match[0]) for match in pairs):
        return True
    wholes = [float(re.sub(r"[^-\d]", "", match[1])) for match in pairs]
    tails = {match[2] for match in pairs}
    if all(a < b for a, b in pairwise(wholes)) or len(tails) > _TAILS_WITHOUT_ZERO:
        return False
    first = next(index for index, line in enumerate(lines) if _ONE_COMMA.fullmatch(line.strip()))
    heading = next((line for line in reversed(lines[:first]) if line.strip()), "")
    tenths = max(map(len, tails)) == 1 and tails != {"0", "1"}
    decimal = tenths or len(pairs) < len(matches) or (bool(heading) and not is_comment(heading))
    names = split(re.sub(r"\(.*?\)|\[.*?\]", "", heading), ",")
    if len(names) == 2 and not is_unit(names[1]) and len(pairs) == len(matches):
        # Two names, or one with a comma in it. Only fractions make the first number smoother.
        exact = [any_number(f"{match[1]},{match[2]}0000") for match in pairs]
        is_smoother = np.sum(np.diff(exact) ** 2) < 0.9 * np.sum(np.diff(wholes) ** 2)
        if not is_smoother and not (tenths and len(tails) > _DIGITS_BY_CHANCE):
            return False
        decimal = bool(is_smoother) or ", " in heading
    reading, other = ("one number", ",") if decimal else ("two columns", ";")
    warn(
        f"{source}: '{pairs[0][0]}' is read as {reading}. "
        f"If that is wrong, put the line sep={other} at the top of the file."
    )
    return decimal


def turned_upright(grid: Grid, length: int | None) -> tuple[list[str], list[str]] | None:
    """If signals run along rows: lines with tabs that transpose them, and the lines left out."""
    filled = grid.filled_rows()
    if not 0 < len(filled) <= 100:
        return None
    rows = {index: grid.cells(index) for index in filled}
    counts = {index: sum(kind_of(cell) in VALUES for cell in row) for index, row in rows.items()}
    width = max(counts.values())
    signals = [index for index in filled if 2 * counts[index] > width]
    if width < 2 or (width == length and len(signals) > 1):
        return None
    if 3 * sum(counts[index] for index in signals) < 2 * sum(counts.values()):
        return None  # The wide row is a title above a short column.
    titles = [index for index in filled if index < signals[0]]
    if titles and sum(map(bool, rows[titles[-1]])) >= max(width, 3):
        return None
    labels = {rows[index][0] for index in signals if kind_of(rows[index][0]) is Kind.TEXT}
    labelled = len(labels) == len(signals) and width > 2 * len(signals)
    is_wide = width >= _SAMPLES_FOR_EACH_ROW * len(signals) and width > 2 * (length or 0)
    if not (len(signals) == 1 or labelled or is_wide):
        return None
    kept = [rows[index] for index in filled if index >= signals[0] and counts[index]]
    for row in kept:
        while not row[-1]:
            row.pop()
    # A gap in a row is a missing sample, where an empty line would be passed over.
    lines = ["\t".join(cell or "nan" for cell in cells) for cells in zip_longest(*kept)]
    return lines, grid.lines[: signals[0]]
