"""Files of named arrays: which variables are channels, and which give the sample rate."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from os.path import commonprefix
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.axes import as_guessed_axis, is_named_axis, sample_rate
from keras_onebit.files.readers.recording import Recording
from keras_onebit.files.readers.series import Series
from keras_onebit.files.readers.shapes import array_channels
from keras_onebit.files.readers.units import name_and_unit

_RATE = re.compile(
    r"(?:fs|fsample|sr|srate|sfreq|rate|sampl(?:e|ing)[_ ]?(?:rate|freq|frequency))(?:_hz)?"
)


def stated_rate(name: str, value: Any) -> float | None:
    """The value in hertz, if the name is that of a sample rate."""
    with suppress(TypeError, ValueError):
        if _RATE.fullmatch(name.lower()) and 0 < float(value) < math.inf:
            return float(value)
    return None


def column_channels(
    source: str, columns: dict[str, np.ndarray], length: int | None
) -> list[Recording]:
    """List the channels of a table whose columns are numbers or times, and titled `name (unit)`."""
    numbers = {title: one for title, one in columns.items() if one.dtype.kind not in "mM"}
    for times in (one for one in columns.values() if one.dtype.kind in "mM" and one.size):
        numbers["time (s)"] = (times - times[np.isnat(times).argmin()]) / np.timedelta64(1, "s")
    found = variable_channels(source, numbers, length)
    titles = [name_and_unit(recording.channel) for recording in found]
    return [
        replace(recording, channel=title, unit=unit)
        for recording, (title, unit) in zip(found, titles, strict=True)
    ]


def variable_channels(
    source: str,
    variables: dict[str, np.ndarray],
    length: int | None,
    rates: Mapping[str, float | None] | None = None,
    units: Mapping[str, str] | None = None,
) -> list[Recording]:
    """List the channels of all numeric arrays. Scalars, strings and time axes are none.

    `rates` and `units` are what the file states of each variable apart from its name and values.
    """
    rates, units = rates or {}, units or {}
    channels: list[tuple[str, Recording]] = []
    axes, scalars, refusals = {}, {}, []
    for name, array in variables.items():
        if array.dtype.kind not in "biufc":
            continue
        word = name.removeprefix(_parent(name)).partition("{")[0]
        if array.size == 1:
            if rate := stated_rate(word, array.item()):
                scalars[name] = rate
            continue
        if len(variables) > 1 and array.dtype.kind != "c" and array.size in array.shape:
            title, unit = name_and_unit(word)
            series = Series(title, units.get(name) or unit, array.reshape(-1).astype(np.float64))
            # Without a y beside it, x is the usual name of a signal.
            if is_named_axis(series) and (word != "x" or f"{name[:-1]}y" in variables):
                axes[name] = as_guessed_axis(series, is_timed=False)
                continue
        try:
            found = array_channels(source, name, partial(np.asarray, array), length)
            channels += [(name, replace(one, unit=units.get(name, ""))) for one in found]
        except OneBitError as refusal:
            refusals.append(refusal)
    if not channels:
        names = ", ".join(variables) or "none"
        nothing = OneBitError(f"{source} holds no array of samples. Its variables: {names}.")
        raise refusals[0] if refusals else nothing
    for passed_over in refusals:
        warn(f"Passed over a variable: {str(passed_over).splitlines()[0]}")

    @cache  # so that each warning is given once
    def rate_from(timed: tuple[str, ...], *stated: float) -> float | None:
        agreed = stated[0] if len(stated) == 1 else None
        rate = sample_rate(source, [axes[at] for at in timed], agreed)
        if len(stated) > 1 and not rate:
            listed = " and ".join(f"{one:g}" for one in stated)
            warn(f"{source} states the sample rates {listed}, so a variable's own is unknown.")
        return rate

    def rate_of(name: str) -> float | None:
        if own := rates.get(name):
            return own
        fitting = [at for at, axis in axes.items() if axis.values.size in variables[name].shape]
        timed = tuple(at for at in _nearest(name, [*fitting, *scalars]) if at in axes)
        # A rate beside another signal is that signal's, if this one has times of its own.
        free = [at for at in scalars if _parent(at) not in homes - {_parent(name)} or not timed]
        return rate_from(timed, *sorted({scalars[at] for at in _nearest(name, free)}))

    homes = {_parent(name) for name, _ in channels} - {""}
    sizes = {size for name, _ in channels for size in variables[name].shape}
    for name, axis in axes.items():
        if axis.values.size not in sizes:
            warn(f"{source}: passed over {name}, which runs like a clock of another length.")
    return [replace(channel, sample_rate=rate_of(name)) for name, channel in channels]


def _parent(name: str) -> str:
    """The structs or groups that lead to a variable. In `Time/s` the slash leads to a unit."""
    return re.sub(r"^((?:[^\s./]+[./](?![muµn]?s$))*).*", r"\1", name, flags=re.DOTALL)


def _nearest(name: str, others: Iterable[str]) -> tuple[str, ...]:
    """Those that share the most structs or groups with `name`, and if possible lie in no other."""

    def distance(other: str) -> tuple[int, bool]:
        shared = _parent(commonprefix([_parent(name), _parent(other)]))
        return -len(shared), shared != _parent(other)

    least = min(map(distance, others), default=None)
    return tuple(other for other in others if distance(other) == least)
