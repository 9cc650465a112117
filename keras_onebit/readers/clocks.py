"""What time columns say: the sample rate, and when each sample was taken."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from keras_onebit.errors import warn
from keras_onebit.readers.axes import SURELY_TIME, is_index, unit_seconds
from keras_onebit.readers.series import Series, is_even, unix_unit
from keras_onebit.readers.timeline import RATE_TOLERANCE, Timeline
from keras_onebit.readers.units import DAY, is_unit, seconds_in, unit_and_epoch

_FIRST_MATLAB_DAY = 720_000  # in 1971


def timing(source: str, axes: list[Series], stated: float | None) -> dict[str, Any]:
    """A recording's `sample_rate`, `is_rate_guessed` and `timeline`.

    The rate is from a time column with a unit, a stated rate, or a time column without a unit.
    All that is assumed about a column goes into one warning.
    """
    # Of a column that is known to be an axis, it is enough that it mostly goes forward.
    times = [a for a in axes if np.sum(a.steps > 0) > 2 * np.sum(a.steps < 0) and not is_index(a)]
    chosen = max(times, key=_tells_a_rate, default=None)
    rate, seconds = stated, None
    for axis in axes:
        remarks = ["runs like a clock, so it is taken for time or an index"] * axis.is_guess
        if axis is chosen:
            seconds = unit_seconds(axis) or (None if stated else _guessed_seconds(axis, remarks))
            if seconds and (is_even(axis) or not stated):
                rate = _rate(axis, seconds) or stated
            if rate and (others := [a.name for a in times if _disagree(a, axis)]):
                remarks.append(
                    f"gives the sample rate, though {others[0] or 'another'} has another"
                )
            if stated and _contradicts(axis, stated):
                remarks.append(
                    f"does not fit the stated {stated:g} Hz. The rate is taken as {rate:g}"
                )
        if remarks:
            title = f"the column {axis.name}" if axis.name else "a column"
            title = title if axis.name or axis.is_guess else "the time column"
            warn(f"{source}: {title} {'. It '.join(remarks)}.")
    # Without times, a count of the rows that never wraps round shows where some were lost.
    clock = chosen or next((a for a in axes if a.steps.size and a.steps.min() > 0), None)
    return {
        "sample_rate": rate,
        "is_rate_guessed": bool(chosen and rate and not stated and not unit_seconds(chosen)),
        "timeline": clock and _timeline(clock, rate, seconds),
    }


def _timeline(axis: Series, rate: float | None, seconds: float | None) -> Timeline | None:
    """None if it says no more than the rate. `seconds` is the axis's unit, if that is known."""
    step = axis.step
    if seconds and rate:
        step = step * seconds if step else 1 / rate
        step = 1 / rate if math.isclose(step * rate, 1, rel_tol=RATE_TOLERANCE) else step
    if step is None:
        return None
    blocks = axis.blocks() if axis.blocks else [axis.values]
    found = Timeline.following((block * (seconds or 1) for block in blocks), step)
    epoch = unit_and_epoch(axis.unit)[1]
    if seconds == DAY and not axis.unit:
        epoch = "1899-12-30" if found.times[0] < _FIRST_MATLAB_DAY * DAY else "0000-01-00"
    found = replace(found, epoch=epoch, as_dates=axis.is_dated)
    if is_index(axis) and found.times in ((0,), (1,)):
        return None
    found = found.at_rate(rate) if rate and not seconds else found
    return None if rate and found == Timeline(1 / rate) else found


def _tells_a_rate(axis: Series) -> tuple[bool, ...]:
    """Ranks time columns, so that their order does not decide whether there is a rate."""
    ticked = bool(np.count_nonzero(axis.steps) > 1)
    name = re.sub(r"^t(?:ime)?(?:_[muµn]?s)?$", "time", axis.name.lower())
    is_sure = gives_a_rate(axis) and is_even(axis) and SURELY_TIME.fullmatch(name)
    has_hint = bool(unix_unit(axis) or np.median(axis.steps) < 1)
    return bool(is_sure), bool(unit_seconds(axis)), ticked, has_hint, is_even(axis)


def gives_a_rate(axis: Series) -> bool:
    """Whether a time column has a unit, or steps that pass for seconds."""
    return bool(unit_seconds(axis) or (axis.steps.size and 0 < np.median(axis.steps) < 1))


def _disagree(first: Series, second: Series) -> bool:
    if not all(gives_a_rate(axis) and is_even(axis) for axis in (first, second)):
        return False
    steps = [axis.steps.mean() * (unit_seconds(axis) or 1) for axis in (first, second)]
    return bool(max(steps) > 1.05 * min(steps))


def _contradicts(axis: Series, rate: float) -> bool:
    units = [unit_seconds(axis) or guess for guess in (1, 1e-3)]
    fits = any(0.95 < axis.steps.mean() * unit * rate < 1.05 for unit in units)
    return gives_a_rate(axis) and is_even(axis) and not fits


def _rate(axis: Series, seconds: float) -> float | None:
    if (step := axis.step) is None:
        return None
    run, rate = axis.run, 1 / (step * seconds)
    places, values = run.points
    span = values[-1] - values[0]
    if not is_even(run):
        return float(f"{rate:.6g}")
    # Printed times are rounded, so take the roundest rate or step that fits them.
    scatter = np.ptp(values - values[0] - step * places) / span
    tolerance = 2 * max(scatter, np.spacing(abs(values[-1])) / span) + 1e-12
    roundings = (
        float(f"{rate**power:.{digits}g}") ** power for digits in range(3, 18) for power in (1, -1)
    )
    return next(rounded for rounded in roundings if abs(rounded / rate - 1) <= tolerance)


def _guessed_seconds(axis: Series, remarks: list[str]) -> float | None:
    """The unit of a time column that names none, by the size of its values."""
    if (step := axis.step) is None:
        return None
    unit, first, in_days = unix_unit(axis), axis.points[1][0], step * DAY
    if unit and (unit != "s" or step >= 1):
        remarks.append(f"is taken for Unix time in {unit}")
        return seconds_in(unit)
    # Spreadsheets count days from 1900, and MATLAB from the year 0.
    is_round = in_days < 4 or (step < 1 and 3600 % round(in_days) == 0)
    if is_round and (30_000 < first < 60_000 or _FIRST_MATLAB_DAY < first < 750_000):
        remarks.append("is taken for a number of days, as spreadsheets count them")
        return DAY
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
