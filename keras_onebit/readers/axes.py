"""Time and index columns: telling them from signals."""

import re
from dataclasses import replace
from typing import TypeVar

import numpy as np

from keras_onebit.readers.series import (
    CONVINCING_ROWS,
    FEW_BREAKS,
    Series,
    advances,
    climbs_in_packets,
    counts,
    gains,
    is_even,
    seldom_falls,
    ticks,
    unix_unit,
)
from keras_onebit.readers.units import seconds_in, seconds_named

_Key = TypeVar("_Key")
SURELY_TIME = re.compile(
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


def is_named_axis(series: Series) -> bool:
    """Whether the name or unit says time or index, and, if it could mean more, the values agree."""
    name = series.name.lower()
    if (
        series.unit
        and not unit_seconds(series)
        and series.unit.lower() not in ("sequence", "samples")
    ):
        return name == "time"
    if SURELY_TIME.fullmatch(name) or _SURELY_INDEX.fullmatch(name):
        return True
    if _TIME_WITH_A_UNIT.fullmatch(series.name) and unit_seconds(series):
        return True
    hinted = _MAYBE_TIME.fullmatch(name) or _MAYBE_INDEX.fullmatch(name) or unit_seconds(series)
    return bool(hinted) and (advances(series) or bool(unit_seconds(series)) and gains(series))


def as_guessed_axis(series: Series, is_timed: bool) -> Series:
    """Mark a named axis as a guess if a rising signal could have its name and its values.

    `is_timed` says that another column is surely time.
    """
    if unit_seconds(series) or not _OFTEN_SIGNAL.fullmatch(series.name) or counts(series):
        return series
    return replace(series, is_guess=is_timed or not is_even(series))


def find_axes(table: dict[int, Series]) -> dict[int, Series]:
    """Those of a table's columns that are time or an index."""
    named = {index: series for index, series in table.items() if is_named_axis(series)}
    if len(table) == 1:
        (only,) = table.values()
        return named if "time" in only.name.lower() else {}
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
    is_timed = any(
        unit_seconds(one) or SURELY_TIME.fullmatch(one.name.lower()) for one in named.values()
    )
    axes = {index: as_guessed_axis(series, is_timed) for index, series in named.items()} | shaped
    unsure = sorted(index for index in axes if axes[index].is_guess or index in shaped)
    if len(axes) == len(table):  # Some column must be the signal.
        signals = unsure[1:] if len(unsure) == len(axes) else unsure[-1:]
        axes = {index: axis for index, axis in axes.items() if index not in signals}
    return without_needless_guesses(dict(sorted(axes.items())))


def without_needless_guesses(axes: dict[_Key, Series]) -> dict[_Key, Series]:
    """Only one column comes back as time, so any other that may be a signal is kept as one."""
    times = [key for key, axis in axes.items() if not is_index(axis)]
    clock = min(times, key=lambda key: axes[key].is_guess, default=None)
    return {key: axis for key, axis in axes.items() if key == clock or not axis.is_guess}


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


def unit_seconds(series: Series) -> float | None:
    return seconds_in(series.unit) if series.unit else seconds_named(series.name)


def is_index(axis: Series) -> bool:
    name = axis.name.lower()
    if unit_seconds(axis) or unix_unit(axis):
        return False
    return bool(_SURELY_INDEX.fullmatch(name) or _MAYBE_INDEX.fullmatch(name)) or counts(axis)
