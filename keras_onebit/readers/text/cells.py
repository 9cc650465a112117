"""What one cell holds, in the spellings of instruments, spreadsheets and locales."""

import math
import re
import unicodedata
from collections.abc import Iterable
from enum import Enum, auto

from keras_onebit.readers.text.stamps import to_seconds

_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
_GROUPED = r"[1-9]\d{{0,2}}(?:[{0} '’]\d{{3}})+"
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
        rf"|[-+]?{_GROUPED.format(other)}(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
INFINITY = r"(?i:[-+]?(?:inf|infinity|∞|1[.,]#INF0*(?:e\+0+)?))"
_INFINITY = re.compile(INFINITY)
#: As C libraries print it. Microsoft's gives -nan(ind), and once gave 1.#QNAN, rounded to 1.#R.
NAN = r"(?i:[-+]?(?:[qs]?nan[qs]?(?:\(\w*\))?|1[.,]#(?!INF)[A-Z]+0*(?:e\+0+)?))"
# Arduino prints ovf for a number that is too large, and ECG sketches ! while a lead is off.
_MISSING = re.compile(rf"(?i){NAN}|n/?a|<na>|null|none|missing|#n/?[av]|#[\w/]+[!?]|ovf|!")
_BLANK = re.compile(r"[-–—?.]{0,3}")
_DECORATED = re.compile(r"[(<>~$€]?[-+]?\d[\d.,]*(?:[eE][-+]?\d+)? ?[^\d\s]{0,4}")


class Kind(Enum):
    NUMBER = auto()
    STAMP = auto()  # a date or a time of day
    MISSING = auto()  # a sample marked as absent: NaN, n/a, #DIV/0!
    BLANK = auto()  # nothing, or a dash
    TEXT = auto()


def kind_of(cell: str) -> Kind:
    """Classify a cell without knowing the file's decimal mark."""
    cell = _plain(cell)
    if any(pattern.fullmatch(cell) for pattern in (*_NUMBERS.values(), _INFINITY)):
        return Kind.NUMBER
    if _BLANK.fullmatch(cell):
        return Kind.BLANK
    if _MISSING.fullmatch(cell):
        return Kind.MISSING
    return Kind.TEXT if to_seconds(cell) is None else Kind.STAMP


def is_decorated_number(cell: str) -> bool:
    """Whether the cell is text like `(1.5)` or `3 mV`, which was surely meant as a sample."""
    return bool(_DECORATED.fullmatch(_plain(cell)))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that more cells require, or None if all can be read with either, like 1,234."""
    lead = sum(
        bool(_NUMBERS["."].fullmatch(cell)) - bool(_NUMBERS[","].fullmatch(cell))
        for cell in map(_plain, cells)
    )
    return None if lead == 0 else "." if lead > 0 else ","


def to_number(cell: str, mark: str) -> float | None:
    """The cell's value, NaN if it is absent, or None if it is not a number."""
    cell = _plain(cell)
    if _NUMBERS[mark].fullmatch(cell):
        digits = re.sub(rf"[^-+\deEdD{mark}]", "", cell)
        return float(digits.replace(mark, ".").lower().replace("d", "e"))
    if _INFINITY.fullmatch(cell):
        return -math.inf if cell.startswith("-") else math.inf
    return math.nan if _BLANK.fullmatch(cell) or _MISSING.fullmatch(cell) else None


def any_number(cell: str) -> float:
    """The cell's value with whichever decimal mark it needs, or NaN."""
    values = (to_number(cell, mark) for mark in ".,")
    return next((value for value in values if value is not None), math.nan)


def _plain(cell: str) -> str:
    if cell.isascii():
        return cell
    return unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
