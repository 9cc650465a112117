"""Time stamps: their spellings, their times of day, and the dates of a column of them."""

import datetime
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from keras_onebit.readers.units import DAY

_MONTHS = (
    *("jan|ene|gen", "f[eé][bv]", "m[aä]r|mrt", "a[pbv]r", "ma[iyg]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ago|aoû", "se[pt]", "o[cktu]t", "nov", "d[eéi][cz]"),
)
MONTH = rf"(?i:{'|'.join(_MONTHS)})[^\W\d_]{{0,7}}\.?"
_WEEKDAY = r"(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? "
_DATE = (
    rf"(?:\d{{1,4}}[-/.](?:\d\d?|{MONTH})[-/.]\d{{2,4}}|\d{{4}}/\d\d?/\d|(?:{_WEEKDAY})?"
    rf"(?:\d{{1,4}}\.? {MONTH},? \d{{2,4}}(?!\d*:)|{MONTH} +\d\d?,? \d{{4}}"
    rf"|(?:{MONTH} +\d\d?|\d\d? {MONTH}|\d\d[-/]\d\d)(?= \d+:)))"
)
_HALF = r" ?([AaPp])\.?[Mm]\b\.?"
_TIME_OF_DAY = re.compile(rf"(\d+):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))?(?:{_HALF})?")
_ZONE = re.compile(r"@ ?(?:(?:Z|UTC|GMT)\b)? ?(?:([-+])(\d\d):?(\d\d))?")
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
    if not (clock := _TIME_OF_DAY.search(cell)):
        return math.nan
    *fields, fraction, half = clock.groups()
    parts = [float(field) for field in fields if field]
    if len(parts) == 2 and not fraction:
        parts.append(0)  # 12:30 is hours and minutes, where 12:30.5 is minutes and seconds.
    if half:
        parts[0] = parts[0] % 12 + 12 * (half in "Pp")
    whole = sum(part * 60**power for power, part in enumerate(reversed(parts)))
    return whole + float(f"0.{fraction or 0}")


class Calendar:
    """Counts one column's stamps in seconds, from the midnight of its first date if it has one."""

    def __init__(self) -> None:
        self.has_times = False
        self._midnights: dict[str, float] = {}
        self._first: dict[str, datetime.datetime] = {}  # by each order of its fields that can be
        self._first_text = ""

    @property
    def epoch(self) -> str:
        """That midnight, or the date as it is written if day and month could be swapped."""
        readings = set(self._first.values())
        return readings.pop().isoformat() if len(readings) == 1 else self._first_text

    def seconds(self, cell: str) -> float | None:
        clock = to_seconds(cell)
        return None if clock is None else self.dated(cell, clock)

    def dated(self, cell: str, clocks: Any) -> Any:
        """Times of day, or NaN for none, on the date and in the zone of `cell`."""
        rest = _TIME_OF_DAY.sub("@", cell, count=1)
        self.has_times |= rest != cell
        if rest not in self._midnights:
            self._midnights[rest] = self._midnight(rest)
        midnight = self._midnights[rest]
        return clocks if math.isnan(midnight) else midnight + (clocks if rest != cell else 0)

    def _midnight(self, text: str) -> float:
        readings = _readings(text)
        if readings and not self._first:
            self._first, self._first_text = readings, text.replace("@", "").strip(" T_,'[]")
        spans = {
            order: _seconds_between(first, readings[order])
            for order, first in self._first.items()
            if order in readings
        }
        if not spans:
            return math.nan
        # Of two dates in a row, the field that changes is far more often the day than the month.
        least = min(spans.values(), key=abs)
        self._first = {order: self._first[order] for order in spans if spans[order] == least}
        return least


def all_to_seconds(cells: np.ndarray, calendar: Calendar) -> np.ndarray | None:
    """`calendar.seconds` of a matrix of bytes with a cell in each row, or None if one is no stamp.

    Among stamps that differ only in their digits, the time of day is a weighted sum of those.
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
            seconds[day] = calendar.dated(cell, seconds[day])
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


def in_seconds(
    blocks: Iterable[np.ndarray], clocks: Sequence[Calendar | None]
) -> Iterator[np.ndarray]:
    """Complete the times of day in blocks with a column in each row, in place.

    They get the dates of another column, which is then left blank, or else go on past midnight.
    """
    calendars = {at: clock for at, clock in enumerate(clocks) if clock}
    latest = dict.fromkeys(calendars, np.empty(0))
    for values in blocks:
        dates = [at for at, each in calendars.items() if each.epoch and not each.has_times]
        for at, calendar in calendars.items():
            if dates and not calendar.epoch:
                values[at] += values[dates[0]]
            elif not calendar.epoch:
                latest[at] = _past_midnight(values[at], latest[at])
        if len(dates) < len(calendars):
            values[dates] = np.nan
        yield values


def _past_midnight(seconds: np.ndarray, latest: np.ndarray) -> np.ndarray:
    """Make times of day go on from `latest`, in place, and return the new latest time."""
    known = np.isfinite(seconds)
    times = np.append(latest, seconds[known])
    # A step forward of less than 23 hours is a pause, and not a late stamp of the day before.
    steps = np.diff(times) / DAY
    times[1:] -= DAY * np.cumsum(np.where((steps > 0) & (steps < 23 / 24), 0, np.rint(steps)))
    seconds[known] = times[latest.size :].round(9)
    return times[-1:]


def _seconds_between(first: datetime.datetime, later: datetime.datetime) -> float:
    if not (first.tzinfo and later.tzinfo):
        later = later.replace(tzinfo=first.tzinfo)
    return (later - first).total_seconds()


def _readings(text: str) -> dict[str, datetime.datetime]:
    """The midnights that a date can mean. An @ stands in the place of the time of day."""
    zone = None
    if (found := _ZONE.search(text)) and found[0].strip("@ "):
        sign, hours, minutes = found.groups("0")
        offset = datetime.timedelta(hours=int(hours) % 23, minutes=int(minutes) % 60)
        zone = datetime.timezone(-offset if sign == "-" else offset)
        text = text.replace(found[0], " ")
    fields, readings = re.findall(rf"\d+|\b{MONTH}", text), {}
    for order in ("ymd", "dmy", "mdy") if len(fields) == 3 else ():
        day, month, year = (fields[order.index(letter)] for letter in "dmy")
        is_dotted = re.search(r"\d\.\d", text) and len(fields[0]) < 4
        if len(year) not in (2, 4) or (is_dotted and order != "dmy"):
            continue
        named = (at for at, name in enumerate(_MONTHS, 1) if re.match(name, month.lower()))
        with suppress(ValueError):
            numbers = (int(year) + 2000 * (len(year) == 2), next(named, 0) or int(month), int(day))
            readings[order] = datetime.datetime(*numbers, tzinfo=zone)
    return readings
