"""Time and index columns: telling them from signals, and reading the sample rate from them."""

import re
from dataclasses import dataclass

import numpy as np

from keras_onebit.errors import warn
from keras_onebit.files.readers.units import seconds_in

_SURELY_TIME = re.compile(
    r"(?:(?:elapsed|rel\w*|abs\w*|unix|sample)[ _]?)?(?:time[rs]?|time[ _]?stamps?|date[ _]?time)"
    r"|x-axis|zeit|temps|tiempo"
)
_MAYBE_TIME = re.compile(r"(?:ts?|x|tt|tvec|tempo|elapsed)(?:[ _/,]+\w{1,7})?|.*time.*")
_SURELY_INDEX = re.compile(
    r"index|idx|n?seq|sequence|#|unnamed: 0|sample[ _]?(?:#|no\.?|num\w*|index)"
)
_MAYBE_INDEX = re.compile(r"[nik]|n[or]\.?|id|samples?|points?|rows?|frames?|count(?:er)?")
_SURELY_SIGNAL = re.compile(r"(?:ch(?:an(?:nel)?)?|a[in]?|lead)[ _]?\d+|y|signal|values?|data|ramp")
_CONVINCING_ROWS = 16


@dataclass(frozen=True)
class Series:
    """A column or variable that may be an axis. `name` and `unit` are "" where unknown."""

    name: str
    unit: str
    values: np.ndarray


def is_named_axis(series: Series) -> bool:
    """Whether the name or unit says time or index, and, if it could mean more, the values agree."""
    name = series.name.lower()
    if series.unit and not _seconds(series) and series.unit.lower() not in ("sequence", "samples"):
        return name == "time"
    if _SURELY_TIME.fullmatch(name) or _SURELY_INDEX.fullmatch(name):
        return True
    hinted = _MAYBE_TIME.fullmatch(name) or _MAYBE_INDEX.fullmatch(name) or _seconds(series)
    return bool(hinted) and (_rises(series.values) or _counts(series.values))


def find_axes(source: str, table: list[Series]) -> list[int]:
    """The indices of a table's time and index columns."""
    named = [index for index, series in enumerate(table) if is_named_axis(series)]
    if len(table) == 1:
        return named if "time" in table[0].name.lower() else []
    shaped = [
        index
        for index, series in enumerate(table)
        if index not in named
        and not (series.unit or _SURELY_SIGNAL.fullmatch(series.name.lower()))
        and not (series.name and named)
        and _runs_like_an_axis(series.values, is_first=index == 0)
    ]
    if len(named) + len(shaped) == len(table):
        shaped = shaped[:-1] if named else shaped[:1]
    for index in shaped:
        name, values = table[index].name, table[index].values
        if name or index or not (_is_even(values) or _counts(values)):
            title = name or f"number {index + 1}"
            warn(f"{source}: the column {title} only rises, so it is taken for time or an index.")
    return sorted(named + shaped)


def sample_rate(source: str, axes: list[Series], stated: float | None) -> float | None:
    """The rate in hertz: from a time column with a unit, a stated rate, or one without a unit."""
    times = [axis for axis in axes if _rises(axis.values) and not _is_index(axis)]
    timed = next((axis for axis in times if _seconds(axis)), None)
    if timed is None and (stated or not times):
        return stated
    axis = timed or times[0]
    known = np.flatnonzero(np.isfinite(axis.values))
    values = axis.values[known]
    span = values[-1] - values[0]
    step = span / (known[-1] - known[0])
    title = f"the column {axis.name}" if axis.name else "the time column"
    if timed is None and step >= 1:
        warn(
            f"{source}: {title} has steps of {step:.4g} and no unit, so the sample rate is "
            f"unknown. Name it like '{axis.name or 'time'} (ms)'."
        )
        return None
    rate = 1 / (step * (_seconds(axis) or 1))
    if not _is_even(axis.values):
        warn(f"{source}: {title} is unevenly spaced. The samples are taken as they stand.")
        return stated or float(f"{rate:.6g}")
    # Printed times are rounded, so take the roundest rate that they cannot be told from.
    scatter = np.ptp(values - step * known) / span
    roundings = (float(f"{rate:.{digits}g}") for digits in range(3, 18))
    return next(rounded for rounded in roundings if abs(rounded / rate - 1) <= 2 * scatter + 1e-12)


def _runs_like_an_axis(values: np.ndarray, is_first: bool) -> bool:
    """Whether the values alone mark an axis. The first column needs less evidence than others."""
    if _rises(values) and _is_even(values):
        return values.size >= (3 if is_first else _CONVINCING_ROWS)
    jittered = _rises(values) and np.mean(_steps(values) > 0) > 0.9
    return is_first and values.size >= _CONVINCING_ROWS and bool(jittered or _counts(values))


def _seconds(series: Series) -> float | None:
    return seconds_in(series.unit or (series.name if len(series.name) > 1 else ""))


def _is_index(axis: Series) -> bool:
    name = axis.name.lower()
    if _SURELY_INDEX.fullmatch(name) or _MAYBE_INDEX.fullmatch(name):
        return True
    return not _seconds(axis) and _counts(axis.values)


def _steps(values: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(values))
    return np.diff(values[known]) / np.diff(known)


def _rises(values: np.ndarray) -> bool:
    steps = _steps(values)
    return bool(steps.size and steps.min() >= 0 and np.mean(steps > 0) > 0.02)


def _is_even(values: np.ndarray) -> bool:
    steps = _steps(values)
    return bool(np.all(np.abs(steps - steps.mean()) < 0.5 * steps.mean()))


def _counts(values: np.ndarray) -> bool:
    """Whether the values count up by one, perhaps wrapping round."""
    steps = _steps(values)
    return bool(steps.size and np.mean(steps == 1) >= 0.85)
