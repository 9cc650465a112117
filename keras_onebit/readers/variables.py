"""Files of named arrays: which variables are channels, and which give the sample rate."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.readers.axes import as_guessed_axis, is_named_axis, without_needless_guesses
from keras_onebit.readers.clocks import gives_a_rate, timing
from keras_onebit.readers.recording import Recording, unreadable
from keras_onebit.readers.series import Series
from keras_onebit.readers.shapes import array_channels
from keras_onebit.readers.text.cells import Kind, kind_of
from keras_onebit.readers.text.heading import rate_in
from keras_onebit.readers.units import name_and_unit

_RATE = re.compile(
    r"(?:fs|fsample|sr|srate|sfreq|rate|sampl(?:e|ing)[_ ]?(?:rate|freq|frequency))(?:_hz)?"
)
_CELLS = 100

#: A title, and numbers, times or at least the first cells of any other kind.
Column = tuple[str, np.ndarray]


def stated_rate(name: str, value: Any, unit: str = "") -> float | None:
    """The value in hertz, if the name is that of a sample rate."""
    is_rate = _RATE.fullmatch(name.lower()) and np.size(value) == 1
    return rate_in({"fs": f"{value} {unit}"}) if is_rate else None


def column_channels(source: str, columns: Iterable[Column], length: int | None) -> list[Recording]:
    """List the channels of a table whose columns are titled `name (unit)`."""
    variables: dict[str, np.ndarray] = {}
    for place, (title, values) in enumerate(columns, 1):
        if title in variables:
            warn(f"{source} has the column {title} twice. The later one is '{title} #{place}'.")
        variables[f"{title} #{place}" if title in variables else title] = values
    found = variable_channels(source, variables, length)
    titles = [name_and_unit(recording.channel) for recording in found]
    return [
        replace(recording, channel=title, unit=unit)
        for recording, (title, unit) in zip(found, titles, strict=True)
    ]


def variable_channels(
    source: str,
    variables: dict[str, np.ndarray],
    length: int | None,
    rates: Mapping[str, tuple[str, float]] | None = None,
    units: Mapping[str, str] | None = None,
) -> list[Recording]:
    """List the channels of all numeric arrays. Scalars, strings and time axes are none.

    `rates` and `units` are what the file states of each variable apart from its name and values.
    A rate comes with the name of what states it: the variable, or a group above it.
    """
    rates, units = rates or {}, units or {}
    axes = _axes(variables, units)
    channels: list[tuple[str, Recording]] = []
    scalars, refusals = {}, {}
    for name, array in variables.items():
        if _is_numbers_as_text(array):
            refusals[name] = f"{source}: the numbers of {name} are text. Save them as numbers."
        if name in axes or array.dtype.kind not in "biufc":
            continue
        if array.size == 1:
            if rate := stated_rate(_word(name), array.item(), units.get(name, "")):
                scalars[name] = rate
            continue
        try:
            found = array_channels(source, name, partial(np.asarray, array), length)
            channels += [(name, replace(one, unit=units.get(name, ""))) for one in found]
        except OneBitError as refusal:
            refusals[name] = str(refusal)
    if not channels:
        names = ", ".join(variables) or "none"
        nothing = f"{source} holds no array of samples. Its variables: {names}."
        raise OneBitError(next(iter(refusals.values()), nothing))

    @cache  # so that each warning is given once
    def rate_from(timed: tuple[str, ...], *stated: float) -> dict[str, Any]:
        agreed = stated[0] if len(stated) == 1 else None
        found = timing(source, [axes[at] for at in timed], agreed)
        if len(stated) > 1 and not found["sample_rate"]:
            listed = " and ".join(f"{one:g}" for one in stated)
            warn(f"{source} states the sample rates {listed}, so a variable's own is unknown.")
        return found

    @cache
    def rate_of(name: str) -> dict[str, Any]:
        shape, (owner, stated) = variables[name].shape, rates.get(name, ("", None))
        near = _nearest(name, clocks, lambda at: at in scalars or axes[at].values.size in shape)
        home = _parent(near[0]) if near else ""
        timed = tuple(at for at in near if at in axes)
        if stated and not (name.startswith(home) and len(home) > len(owner)):
            return rate_from(timed if home == _parent(name) else (), stated)

        def applies(at: str) -> bool:
            """Times of its own count before another signal's rate, and before a distant one."""
            if at not in scalars or not timed or at in near:
                return at in scalars
            return _parent(at) not in homes and not any(gives_a_rate(axes[one]) for one in timed)

        given = sorted({scalars[at] for at in _nearest(name, clocks, applies)})
        found = rate_from(timed, *given)
        return found if found["sample_rate"] or not stated else rate_from(timed, stated)

    clocks: dict[str, list[str]] = {}
    for name in (*axes, *scalars):
        for group in _ancestors(name):
            clocks.setdefault(group, []).append(name)
    homes = {_parent(name) for name, _ in channels} - {""}
    found = [replace(channel, **rate_of(name)) for name, channel in channels]
    return found + [unreadable(source, *refusal) for refusal in refusals.items()]


def _is_numbers_as_text(values: np.ndarray) -> bool:
    cells = values.ravel()[:_CELLS] if values.dtype.hasobject else ()
    texts = [cell.decode("latin-1") if isinstance(cell, bytes) else str(cell) for cell in cells]
    return 2 * sum(kind_of(text[:99].strip()) is Kind.NUMBER for text in texts) > len(texts)


def _axes(variables: dict[str, np.ndarray], units: Mapping[str, str]) -> dict[str, Series]:
    """The variables that are the times or the index of another."""
    axes = {}
    for name, array in variables.items():
        title, unit = name_and_unit(_word(name))
        if array.size < 2 or len(variables) < 2 or array.size not in array.shape:
            continue
        if array.dtype.kind in "mM":
            axes[name] = _stamps(title, array.reshape(-1), is_utc=unit == "UTC")
        elif array.dtype.kind in "biuf":
            series = Series(title, units.get(name) or unit, array.reshape(-1).astype(np.float64))
            # Without a y beside it, x is the usual name of a signal.
            if is_named_axis(series) and (_word(name) != "x" or f"{name[:-1]}y" in variables):
                axes[name] = as_guessed_axis(series, is_timed=False)
    sizes = {size for name in variables.keys() - axes.keys() for size in variables[name].shape}
    groups: dict[tuple[str, int], dict[str, Series]] = {}
    for name, axis in axes.items():
        if axis.values.size in sizes:  # Any other, such as the times of events, is data.
            groups.setdefault((_parent(name), axis.values.size), {})[name] = axis
    return dict(pair for each in groups.values() for pair in without_needless_guesses(each).items())


def _stamps(title: str, times: np.ndarray, is_utc: bool) -> Series:
    if times.dtype.kind == "m":
        return Series(title, "s", times / np.timedelta64(1, "s"))
    midnight = times[np.isnat(times).argmin()].astype("M8[D]")
    unit = f"s since {midnight}T00:00:00{'+00:00' * is_utc}"
    return Series(title, unit, (times - midnight) / np.timedelta64(1, "s"), is_dated=True)


def _word(name: str) -> str:
    return name.removeprefix(_parent(name)).partition("{")[0]


@lru_cache(maxsize=2**16)
def _parent(name: str) -> str:
    """The structs or groups that lead to a variable. In `Time/s` the slash leads to a unit."""
    groups = r"(?:(?:[^\s./]+[./]|[\w-]+(?: [\w-]+)+/)(?![muµn]?s$))*"
    return re.sub(f"^({groups}).*", r"\1", name, flags=re.DOTALL)


def _ancestors(name: str) -> list[str]:
    """Its parent first, and last the file, which has no name."""
    return [*(name[: end.end()] for end in re.finditer("[./]", _parent(name)))][::-1] + [""]


def _nearest(name: str, below: Mapping[str, list[str]], suits: Callable[[str], bool]) -> list[str]:
    """Those that share the most structs or groups with `name`, and if possible lie in no other."""
    for group in _ancestors(name):
        if found := list(filter(suits, below.get(group, ()))):
            return [other for other in found if _parent(other) == group] or found
    return []
