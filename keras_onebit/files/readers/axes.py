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
    climbs_in_packets,
    counts,
    gains,
    is_even,
    longest_run,
    seldom_falls,
    ticks,
    unix_unit,
)
from keras_onebit.files.readers.units import is_unit, seconds_in, seconds_named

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
# These name a place, a temperature or a number of steps as often as an axis.
_OFTEN_SIGNAL = re.compile(r"T|(?i:x(?:[ _/,].*)?|tempo|[nk]|points?|count|cnt|.*counter)")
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


def as_guessed_axis(series: Series, is_timed: bool) -> Series:
    """Mark a named axis as a guess if a rising signal could have its name and its values.

    `is_timed` says that another column is surely time.
    """
    if _seconds(series) or not _OFTEN_SIGNAL.fullmatch(series.name) or counts(series):
        return series
    return replace(series, is_guess=is_timed or not is_even(series))


def find_axes(source: str, table: dict[int, Series]) -> dict[int, Series]:
    """Those of a table's columns that are time or an index."""
    named = {index: series for index, series in table.items() if is_named_axis(series)}
    if len(table) == 1:
        (only,) = table.values()
        if named and "time" in only.name.lower():
            return named
        if (named and _seconds(only) or unix_unit(only)) and advances(only):
            warn(f"{source}: the only column runs like a clock, but is taken as samples.")
        return {}
    shaped: dict[int, Series] = {}
    for number, (index, series) in enumerate(table.items()):
        is_signal = series.unit or _SURELY_SIGNAL.fullmatch(series.name.lower())
        if index in named or is_signal or (series.name and named and not unix_unit(series)):
            continue
        is_leading = len(shaped) == number < 2 and series.values.size >= CONVINCING_ROWS
        # Stairs and ramps are also what a named signal, or a stimulus beside its times, looks like.
        may_be_stamps = not series.name and all(map(counts, shaped.values()))
        if _runs_like_an_axis(series, number, is_leading) or (
            is_leading and may_be_stamps and _are_stamps(series)
        ):
            is_plain = not (number or series.name) and (is_even(series) or counts(series))
            shaped[index] = replace(series, is_guess=not is_plain)
        elif is_leading and (_are_stamps(series) or may_be_stamps and climbs_in_packets(series)):
            warn(
                f"{source}: the column {series.name or f'number {number + 1}'} rises in steps, and "
                "is taken for a signal. If it is a clock, name it 'time'."
            )
    is_timed = any(
        _seconds(one) or _SURELY_TIME.fullmatch(one.name.lower()) for one in named.values()
    )
    axes = {index: as_guessed_axis(series, is_timed) for index, series in named.items()} | shaped
    unsure = sorted(index for index in axes if axes[index].is_guess or index in shaped)
    if len(axes) == len(table):  # Some column must be the signal.
        signals = unsure[1:] if len(unsure) == len(axes) else unsure[-1:]
        axes = {index: axis for index, axis in axes.items() if index not in signals}
    return dict(sorted(axes.items()))


def _runs_like_an_axis(series: Series, number: int, is_leading: bool) -> bool:
    """Whether the values alone mark an axis. The first columns need less evidence than others."""
    if is_even(series):
        return series.values.size >= (CONVINCING_ROWS if number else 3)
    if unix_unit(series):
        return advances(series) or gains(series)
    if not is_leading or _is_sawtooth(series):
        return False
    is_brisk = not number and seldom_falls(series) and np.mean(series.steps > 0) > 0.9
    return bool(is_brisk) or counts(series)


def _is_sawtooth(series: Series) -> bool:
    """A counter falls back again and again too, but it is sure to be whole."""
    return bool(np.sum(series.steps < 0) > FEW_BREAKS and np.any(series.points[1] % 1))


def _are_stamps(series: Series) -> bool:
    """Whether the values could be those of a clock that wraps, or that stamps packets."""
    # Few packets show little, but a clock in whole ms or µs gains at least one for each row.
    is_fast = climbs_in_packets(series) and series.steps.mean() >= 1
    if is_fast and np.count_nonzero(series.steps) > 1 and not np.any(series.points[1] % 1):
        return True
    return ticks(series) and not _is_sawtooth(series)


def sample_rate(source: str, axes: list[Series], stated: float | None) -> float | None:
    """The rate in hertz: from a time column with a unit, a stated rate, or one without a unit.

    All that is assumed about a column goes into one warning.
    """
    # Of a column that is known to be an axis, it is enough that it mostly goes forward.
    times = [a for a in axes if np.sum(a.steps > 0) > 2 * np.sum(a.steps < 0) and not _is_index(a)]
    chosen = max(times, key=_tells_a_rate, default=None)
    rate = stated
    for axis in axes:
        remarks = []
        if axis.is_guess:
            remarks.append("runs like a clock, so it is taken for time or an index")
        if axis is chosen and (_seconds(axis) or not stated or axis.steps.min() < 0):
            rate = _rate(axis, stated, remarks)
            if rate and (others := [a.name for a in times if _disagree(a, axis)]):
                remarks.append(
                    f"gives the sample rate, though {others[0] or 'another'} has another"
                )
        if axis is chosen and stated and _contradicts(axis, stated):
            remarks.append(f"does not fit the stated {stated:g} Hz. The rate is taken as {rate:g}")
        if remarks:
            title = f"the column {axis.name}" if axis.name else "a column"
            title = title if axis.name or axis.is_guess else "the time column"
            warn(f"{source}: {title} {'. It '.join(remarks)}.")
    return rate


def _tells_a_rate(axis: Series) -> tuple[bool, ...]:
    """Ranks time columns, so that their order does not decide whether there is a rate."""
    ticked = bool(np.count_nonzero(axis.steps) > 1)
    name = re.sub(r"^t(?:ime)?(?:_[muµn]?s)?$", "time", axis.name.lower())
    is_sure = gives_a_rate(axis) and is_even(axis) and _SURELY_TIME.fullmatch(name)
    has_hint = bool(unix_unit(axis) or np.median(axis.steps) < 1)
    return bool(is_sure), bool(_seconds(axis)), ticked, has_hint, is_even(axis)


def gives_a_rate(axis: Series) -> bool:
    """Whether a time column has a unit, or steps that pass for seconds."""
    return bool(_seconds(axis) or (axis.steps.size and 0 < np.median(axis.steps) < 1))


def _disagree(first: Series, second: Series) -> bool:
    if not all(gives_a_rate(axis) and is_even(axis) for axis in (first, second)):
        return False
    steps = [axis.steps.mean() * (_seconds(axis) or 1) for axis in (first, second)]
    return bool(max(steps) > 1.05 * min(steps))


def _contradicts(axis: Series, rate: float) -> bool:
    units = [_seconds(axis) or guess for guess in (1, 1e-3)]
    fits = any(0.95 < axis.steps.mean() * unit * rate < 1.05 for unit in units)
    return gives_a_rate(axis) and is_even(axis) and not fits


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
    if axis.unit.partition(" ")[0].isalpha() and not is_unit(axis.unit):
        remarks.append(f"has the unit '{axis.unit}', which is not known, so neither is the rate")
        return None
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
