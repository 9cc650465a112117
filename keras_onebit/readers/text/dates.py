"""The dates of a column's time stamps."""

import datetime
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from keras_onebit.readers.text.stamps import MONTH, MONTHS, TIME_OF_DAY, to_seconds
from keras_onebit.readers.units import DAY

_ZONE = re.compile(r"@ ?(?:(?:Z|UTC|GMT)\b)? ?(?:([-+])(\d\d):?(\d\d))?")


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
        rest = TIME_OF_DAY.sub("@", cell, count=1)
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
        named = (at for at, name in enumerate(MONTHS, 1) if re.match(name, month.lower()))
        with suppress(ValueError):
            numbers = (int(year) + 2000 * (len(year) == 2), next(named, 0) or int(month), int(day))
            readings[order] = datetime.datetime(*numbers, tzinfo=zone)
    return readings
