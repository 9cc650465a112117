"""What one cell holds, in the spellings of instruments, spreadsheets and locales."""

import math
import re
import unicodedata
from collections.abc import Iterable
from enum import Enum, auto

_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
_GROUPED = r"[1-9]\d{{0,2}}(?:[{0} '’]\d{{3}})+"
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
        rf"|[-+]?{_GROUPED.format(other)}(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_INFINITY = re.compile(r"[-+]?(?:inf|infinity|∞)", re.IGNORECASE)
_MISSING = re.compile(r"[-+]?nan|n/?a|<na>|null|none|missing|#n/?[av]|#[\w/]+[!?]", re.IGNORECASE)
_BLANK = re.compile(r"[-–—?.]{0,3}")
_STAMP = re.compile(
    r"['\[]*(?P<date>\d{1,4}[-/.](?:\d{1,2}|[A-Z][a-z]{2})[-/.]\d{2,4}|\d{4}/\d\d?/\d)?[ T_]*"
    r"(?:(?P<clock>\d+(?::\d\d?){1,2}(?:[.,]\d+)?) ?(?P<half>[AP]M)?(?:Z|[-+]\d\d:?\d\d)?)?"
    r"(?: \d\d/\d\d/\d{4})?['\]]*"
)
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


def to_seconds(cell: str) -> float | None:
    """The time of day in a time stamp, NaN for a date alone, or None for anything else."""
    stamp = _STAMP.fullmatch(cell)
    if not stamp or not (stamp["date"] or stamp["clock"]):
        return None
    if not stamp["clock"]:
        return math.nan
    parts = [float(part) for part in stamp["clock"].replace(",", ".").split(":")]
    if len(parts) == 2 and stamp["clock"].replace(":", "").isdigit():
        parts.append(0)  # 12:30 is hours and minutes, where 12:30.5 is minutes and seconds.
    if stamp["half"]:
        parts[0] = parts[0] % 12 + 12 * (stamp["half"] == "PM")
    return sum(part * 60**power for power, part in enumerate(reversed(parts)))


def _plain(cell: str) -> str:
    if cell.isascii():
        return cell
    return unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
