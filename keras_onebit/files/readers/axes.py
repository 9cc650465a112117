"""Time and index columns: telling them from signals, and reading the sample rate from them."""

import re
from dataclasses import replace

import numpy as np

from keras_onebit.errors import warn
from keras_onebit.files.readers.series import (
    CONVINCING_ROWS,
    FEW_BREAKS,
    Series,
    advances,
    counts,
    gains,
    is_even,
    longest_run,
    seldom_falls,
    ticks,
    unix_unit,
)
from keras_onebit.files.readers.units import seconds_in, seconds_named

_SURELY_TIME = re.compile(
    r"(?:(?:elapsed|rel\w*|abs\w*|unix|sample)[ _]?)?(?:time[rs]?|time[ _]?stamps?|date[ _]?time)"
    r"|x-axis|zeit|temps|tiempo"
)
_MAYBE_TIME = re.compile(
    r"(?:ts?|x|tt|tvec|tempo|elapsed)(?:[ _/,]+\w{1,7})?|.*(?:time|stamp|epoch|tick|clock).*|date"
)
_TIME_WITH_A_UNIT = re.compile(r"t(?:_\w{1,2})?|(?i:seconds|millis|micros)")
_SURELY_INDEX = re.compile(
    r"index|idx|n?seq|sequence|#|unnamed: 0|sample[ _]?(?:#|no\.?|num\w*|index)"
)
_MAYBE_INDEX = re.compile(
    r"[nik]|n[or]\.?|id|samples?|points?|rows?|frames?|count|cnt|.*counter|(?:pa?c?ke?t|seq).*"
)
_SURELY_SIGNAL = re.compile(r"(?:ch(?:an(?:nel)?)?|a[in]?|lead)[ _]?\d+|y|signal|values?|data|ramp")
_DAY = 86_400


def is_named_axis(series: Series) -> bool:
    """Whether the name or unit says time or index, and, if it could mean more, the values agree."""
    name = series.name.lower()
    if series.unit and not _seconds(series) and series.unit.lower() not in ("sequence", "samples"):
        return name == "time"
    if _SURELY_TIME.fullmatch(name) or _SURELY_INDEX.fullmatch(name):
        return True
    if _TIME_WITH_A_UNIT.fullmatch(series.name) and _seconds(series):
        return True
    hinted = _MAYBE_TIME.fullmatch(name) or _MAYBE_INDEX.fullmatch(name) or _seconds(series)
    return bool(hinted) and (advances(series) or bool(_seconds(series)) and gains(series))


def find_axes(table: dict[int, Series]) -> dict[int, Series]:
    """Those of a table's columns that are time or an index."""
    named = {index: series for index, series in table.items() if is_named_axis(series)}
    if len(table) == 1:
        return {index: series for index, series in named.items() if "time" in series.name.lower()}
    shaped: dict[int, Series] = {}
    for number, (index, series) in enumerate(table.items()):
        is_signal = series.unit or _SURELY_SIGNAL.fullmatch(series.name.lower())
        if index in named or is_signal or (series.name and named and not unix_unit(series)):
            continue
        if _runs_like_an_axis(series, number, is_leading=len(shaped) == number < 2):
            is_plain = not (number or series.name) and (is_even(series) or counts(series))
            shaped[index] = replace(series, is_guess=not is_plain)
    if shaped and len(named) + len(shaped) == len(table):
        shaped = dict(list(shaped.items())[: -1 if named else 1])
    return dict(sorted((named | shaped).items()))


def _runs_like_an_axis(series: Series, number: int, is_leading: bool) -> bool:
    """Whether the values alone mark an axis. The first columns need less evidence than others."""
    size, steps = series.values.size, series.steps
    if is_even(series):
        return size >= (CONVINCING_ROWS if number else 3)
    if unix_unit(series):
        return advances(series) or gains(series)
    if not is_leading or size < CONVINCING_ROWS or not steps.size:
        return False
    # A sawtooth falls back again and again too, but only a counter is sure to be whole.
    if np.sum(steps < 0) > FEW_BREAKS and np.any(series.points[1] % 1):
        return False
    is_brisk = not number and np.mean(steps > 0) > 0.9 and seldom_falls(series)
    return bool(is_brisk) or counts(series) or ticks(series)


def sample_rate(source: str, axes: list[Series], stated: float | None) -> float | None:
    """The rate in hertz: from a time column with a unit, a stated rate, or one without a unit.

    All that is assumed about a column goes into one warning.
    """
    # Of a column that is known to be an axis, it is enough that it mostly goes forward.
    times = [a for a in axes if np.sum(a.steps > 0) > 2 * np.sum(a.steps < 0) and not _is_index(a)]
    chosen = next((axis for axis in times if _seconds(axis)), times[0] if times else None)
    rate = stated
    for axis in axes:
        remarks = ["runs like a clock, so it is taken for time or an index"] * axis.is_guess
        if axis is chosen and (_seconds(axis) or not stated or axis.steps.min() < 0):
            rate = _rate(axis, stated, remarks)
        if remarks:
            title = f"the column {axis.name}" if axis.name else "a column"
            title = title if axis.name or axis.is_guess else "the time column"
            warn(f"{source}: {title} {'. It '.join(remarks)}.")
    return rate


def _rate(axis: Series, stated: float | None, remarks: list[str]) -> float | None:
    """The rate that a time column gives. Adds to `remarks` what is odd about it."""
    run = longest_run(axis)
    places, values = run.points
    span = values[-1] - values[0]
    step = span / (places[-1] - places[0])
    if not is_even(axis):
        flaw = "repeats its values" if 0 in axis.steps else "is unevenly spaced"
        flaw = "steps back or restarts" if axis.steps.min() < 0 else flaw
        remarks.append(f"{flaw}; the samples are taken as they stand")
    has_one_tick = np.count_nonzero(axis.steps) == 1 < axis.steps.size
    if step <= 0 or has_one_tick or (stated and not (is_even(axis) and _seconds(axis))):
        return stated
    seconds = _seconds(axis) or _guessed_seconds(axis, step, remarks)
    if seconds is None:
        return None
    rate = 1 / (step * seconds)
    if not is_even(run):
        return float(f"{rate:.6g}")
    # Printed times are rounded, so take the roundest rate that they cannot be told from.
    scatter = np.ptp(values - values[0] - step * places) / span
    tolerance = 2 * max(scatter, np.spacing(abs(values[-1])) / span) + 1e-12
    roundings = (float(f"{rate:.{digits}g}") for digits in range(3, 18))
    return next(rounded for rounded in roundings if abs(rounded / rate - 1) <= tolerance)


def _guessed_seconds(axis: Series, step: float, remarks: list[str]) -> float | None:
    """The unit of a time column that names none, by the size of its values."""
    unit, first, in_days = unix_unit(axis), axis.points[1][0], step * _DAY
    if unit and (unit != "s" or step >= 1):
        remarks.append(f"is taken for Unix time in {unit}")
        return seconds_in(unit)
    # Spreadsheets count days from 1900, and MATLAB from the year 0.
    is_round = in_days < 4 or (step < 1 and 3600 % round(in_days) == 0)
    if is_round and (30_000 < first < 60_000 or 720_000 < first < 750_000):
        remarks.append("is taken for a number of days, as spreadsheets count them")
        return _DAY
    if step < 1:
        return 1
    remarks.append(
        f"has steps of {step:.4g} and no unit, so the sample rate is unknown. "
        f"Name it like '{axis.name or 'time'} (ms)'"
    )
    return None


def _seconds(series: Series) -> float | None:
    return seconds_in(series.unit) if series.unit else seconds_named(series.name)


def _is_index(axis: Series) -> bool:
    name = axis.name.lower()
    if _seconds(axis) or unix_unit(axis):
        return False
    return bool(_SURELY_INDEX.fullmatch(name) or _MAYBE_INDEX.fullmatch(name)) or counts(axis)
