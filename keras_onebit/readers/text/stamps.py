"""Dates and times of day."""

import math
import re
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from keras_onebit.readers.units import DAY

MONTHS = (
    *("jan|ene|gen", "f[eé][bv]", "m[aä]r|mrt", "a[pbv]r", "ma[iyg]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ago|aoû", "se[pt]", "o[cktu]t", "nov", "d[eéi][cz]"),
)
MONTH = rf"(?i:{'|'.join(MONTHS)})[^\W\d_]{{0,7}}\.?"
_WEEKDAY = r"(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? "
_DATE = (
    rf"(?:\d{{1,4}}[-/.](?:\d\d?|{MONTH})[-/.]\d{{2,4}}|\d{{4}}/\d\d?/\d|(?:{_WEEKDAY})?"
    rf"(?:\d{{1,4}}\.? {MONTH},? \d{{2,4}}(?!\d*:)|{MONTH} +\d\d?,? \d{{4}}"
    rf"|(?:{MONTH} +\d\d?|\d\d? {MONTH}|\d\d[-/]\d\d)(?= \d+:)))"
)
_HALF = r" ?([AaPp])\.?[Mm]\b\.?"
TIME_OF_DAY = re.compile(rf"(\d+):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))?(?:{_HALF})?")
_MAX_SPELLINGS = 200


def _stamp(comma: str) -> str:
    clock = (
        rf"\d+(?::\d\d?){{1,2}}(?:[.:]\d+|{comma})?(?: ?[AaPp]\.?[Mm]\b\.?)?"
        r"(?: ?(?:Z|UTC|[A-Z]{2,3}T)\b)?(?:[-+]\d\d:?\d\d| \+\d\d:?\d\d| -0\d:?\d\d)?"
    )
    return (
        rf"['\[]*(?:{_WEEKDAY}{MONTH} +\d\d? {clock} \d{{4}}"
        rf"|(?:{_DATE}(?:,? at |, |[ T_]*))?{clock}(?: \d\d/\d\d/\d{{4}})?|{_DATE})['\]]*"
    )


_STAMP = re.compile(_stamp(r",\d+"))
#: A stamp in a row that is not yet split, where a comma more often ends it than starts a fraction.
STAMP_IN_A_ROW = _stamp(r",\d+(?=[ \]])")


def to_seconds(cell: str) -> float | None:
    """The time of day in a time stamp, NaN for a date alone, or None for anything else."""
    if not _STAMP.fullmatch(cell):
        return None
    if not (clock := TIME_OF_DAY.search(cell)):
        return math.nan
    *fields, fraction, half = clock.groups()
    parts = [float(field) for field in fields if field]
    if len(parts) == 2 and not fraction:
        parts.append(0)  # 12:30 is hours and minutes, where 12:30.5 is minutes and seconds.
    if half:
        parts[0] = parts[0] % 12 + 12 * (half in "Pp")
    whole = sum(part * 60**power for power, part in enumerate(reversed(parts)))
    return whole + float(f"0.{fraction or 0}")


def all_to_seconds(
    cells: np.ndarray, dated: Callable[[str, np.ndarray], np.ndarray]
) -> np.ndarray | None:
    """`to_seconds` of a matrix of bytes with a cell in each row, or None if one is no stamp.

    Among stamps that differ only in their digits, the time of day is a weighted sum of those.
    `dated` is given the times of each day, with one of their cells, and adds the date.
    """
    digits = cells - np.uint8(ord("0"))
    digits *= digits < 10
    spellings = (cells - digits).view(f"S{cells.shape[1]}").ravel()
    seconds, left = np.empty(len(cells)), np.arange(len(cells))
    for _ in range(_MAX_SPELLINGS):
        spelling = bytes(spellings[left[0]])
        if (rule := _weights(spelling)) is None:
            return None
        weights, period, start = rule
        alike = spellings[left] == spelling
        rows, used = left[alike], np.flatnonzero(weights > 0)
        seconds[rows] = digits[:, used][rows] @ weights[used] % period + start
        dates = np.delete(digits, used, axis=1)[rows]
        for day in np.split(rows, np.flatnonzero((dates[1:] != dates[:-1]).any(axis=1)) + 1):
            cell = cells[day[0]].tobytes().rstrip(b"\0").decode().strip()
            seconds[day] = dated(cell, seconds[day])
        if not (left := left[~alike]).size:
            return seconds
    return None


@lru_cache(_MAX_SPELLINGS)
def _weights(zeros: bytes) -> tuple[np.ndarray, float, float] | None:
    """What each digit of a stamp counts, the period of its clock, and the time at all zeros."""
    start = to_seconds(zeros.decode().strip())
    if start is None:
        return None
    ones = (zeros[:at] + b"1" + zeros[at + 1 :] for at in range(len(zeros)))
    weights = [
        (to_seconds(one.decode().strip()) or start) - start if byte == ord("0") else 0
        for one, byte in zip(ones, zeros, strict=True)
    ]
    period = DAY / 2 if re.search(rf"\d{_HALF}", zeros.decode()) else math.inf
    return np.array(weights, float), period, start
