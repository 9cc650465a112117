"""Plain HDF5 files. Arrays are named by their paths, and a table's columns `table.column`."""

import math
import re
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.libraries import check_loadable, parsing, require
from keras_onebit.files.readers.recording import Recording
from keras_onebit.files.readers.units import name_and_unit, unit_symbol
from keras_onebit.files.readers.variables import stated_rate, variable_channels

# The names of what would change the values, unless it is 1 for a factor or 0 for any other.
_CODING = re.compile(
    r"(?P<factor>(?:scale|scaling|conversion)(?:_?factor)?|gain|slope)"
    r"|(?:add_)?offset|intercept|_fillvalue|missing_value"
)


def read_hdf5(path: Path, length: int | None) -> list[Recording]:
    """Load the numeric arrays. Attributes, also of the groups above, give the rate and the unit."""
    variables: dict[str, np.ndarray] = {}
    rates: dict[str, tuple[str, float]] = {}
    units, coded = {}, []
    with parsing(path, "HDF5 file"), h5py.File(path, "r") as file:
        if links := ", ".join(links_out_of(file)[:4]):
            warn(
                f"{path}: passed over {links}. A link to another file, or to nothing, is not read."
            )
        found: dict[str, Any] = {}
        file.visititems(found.__setitem__)
        arrays = {name: node for name, node in found.items() if _holds_numbers(node)}
        check_loadable(path, sum(one.size * -(-one.dtype.itemsize // 8) for one in arrays.values()))
        attributes = cache(lambda name: _attributes(file[f"/{name}"]))
        for name in (name for name in found if "pandas_type" in attributes(name)):
            for title, values in _pandas_columns(path, found[name]).items():
                variables[f"{name}/{title}"] = values
                units[f"{name}/{title}"] = name_and_unit(title)[1]
        for name, node in arrays.items():
            owners = ["", *(name[: at + 1] for at, mark in enumerate(name) if mark == "/"), name]
            inherited = [(each, *pair) for each in owners for pair in attributes(each).items()]
            if any(key == "pandas_type" for _, key, _ in inherited):
                continue
            array, stated = stored_values(path, node), {key: value for _, key, value in inherited}
            fields = {f"{name}.{field}": array[field] for field in array.dtype.names or ()}
            columns = fields or {name: array}
            variables |= columns
            for owner, key, value in inherited:
                if rate := stated_rate(key, value, _unit(key, attributes(owner))):
                    rates |= dict.fromkeys(columns, (owner, rate))
            codings = [key for key in stated if _is_coding(key, stated[key])]
            for title, unit in zip(columns, _own_units(attributes(name), len(fields)), strict=True):
                word = re.split("[./]", title.lower())[-1]
                units[title] = unit_symbol(unit or _unit(word, stated))
                coded += [f"{title} has {key}" for key in codings]
                if columns[title].size == 1 and _is_coding(word, columns[title]):
                    coded.append(f"it holds {title}")
    if coded:
        warn(f"{path}: the values are read as stored, though {', '.join(coded[:4])}.")
    return variable_channels(str(path), variables, length, rates, units)


def _own_units(attributes: dict[str, Any], fields: int) -> list[str]:
    """One for each of a table's `fields`, or one for an array that has none."""
    unit = attributes.get("unit", attributes.get("units", ""))
    if np.shape(unit) == (fields,):
        return list(map(str, unit))
    return [str(unit) if np.ndim(unit) == 0 else ""] * max(fields, 1)


def _unit(name: str, attributes: dict[str, Any]) -> str:
    """What an attribute such as `time_units` or `fs_unit` states for `name`."""
    stems = [name, "time"] if re.match("t$|time", name) else [name]
    keys = [f"{stem}_{word}" for stem in stems for word in ("unit", "units")]
    return next((str(attributes[key]) for key in keys if key in attributes), "")


def _is_coding(name: str, value: Any) -> bool:
    match = _CODING.fullmatch(name)
    return bool(match and np.any((value != bool(match["factor"])) & (value == value)))  # or NaN


def links_out_of(file: h5py.File) -> list[str]:
    """Those that lead to another file, or else those that lead to nothing."""
    links: dict[str, Any] = {}
    file.visititems_links(links.__setitem__)
    external = [name for name, link in links.items() if isinstance(link, h5py.ExternalLink)]
    return external or [name for name in links if file.get(name) is None]


def stored_values(path: Path, node: h5py.Dataset) -> np.ndarray:
    if node.is_virtual or node.external:  # Where such a file is missing, HDF5 gives zeros.
        raise OneBitError(f"{path} keeps {node.name} in other files. Save it in this one.")
    steps = node.id.get_create_plist()
    if not all(
        h5py.h5z.filter_avail(steps.get_filter(at)[0]) for at in range(steps.get_nfilters())
    ):
        require("hdf5plugin", f"The compression of {path}")
    chunks = math.prod(-(-a // b) for a, b in zip(node.shape, node.chunks or (), strict=False))
    written = node.id.get_num_chunks() if node.chunks else bool(node.id.get_storage_size())
    if written < chunks and node.size:
        share = f"{written / chunks:.0%} of {node.name}"
        warn(f"{path}: only {share} was ever written, and the rest is read as {node.fillvalue}.")
    return np.asarray(node[()])


def _pandas_columns(path: Path, group: h5py.Group) -> dict[str, np.ndarray]:
    """Those of a data frame, and then its index. What pandas has pickled is never loaded."""
    own = _attributes(group)
    is_plain = own["pandas_type"] == "frame" and own["axis0_variety"] == own["axis1_variety"]
    if not is_plain or "axis0" not in group or group["axis0"].dtype.hasobject:
        raise OneBitError(
            f"{path}: {group.name} is a series of pandas, in its format='table', or has a "
            "MultiIndex or column names of mixed types.\nSave it with to_parquet or to_csv."
        )

    def values(node: h5py.Dataset) -> np.ndarray:
        kind = str(_attributes(node).get("value_type", _attributes(node).get("kind")))
        times = re.match(r"(datetime64|timedelta64)(?:\[(\w+))?", kind)
        array = stored_values(path, node)
        array = np.char.decode(array, "utf-8", "replace") if array.dtype.kind == "S" else array
        return array.view(f"{times[1]}[{times[2] or 'ns'}]") if times else array

    columns = {str(title): np.empty(0, object) for title in values(group["axis0"])}
    for block in range(own["nblocks"]):
        titles = list(map(str, values(group[f"block{block}_items"])))
        if (node := group[f"block{block}_values"]).dtype.hasobject:
            warn(f"{path}: passed over {', '.join(titles)}, which pandas stored as text.")
        else:
            columns |= zip(titles, values(node).reshape(-1, len(titles)).T, strict=True)
    name = str(_attributes(group["axis1"]).get("name", "."))  # a pickle, as of None, ends in a stop
    return columns | {"index" if name.endswith(".") else name: values(group["axis1"])}


def _holds_numbers(node: Any) -> bool:
    is_array = isinstance(node, h5py.Dataset) and node.size
    return bool(is_array and (node.dtype.base.kind in "biufc" or node.dtype.names))


def _attributes(node: Any) -> dict[str, Any]:
    """Several equal values count as one, and bytes as text."""
    found = {}
    for key, stored in node.attrs.items():
        values = np.ravel(stored).tolist()
        values = [one.decode(errors="replace") if isinstance(one, bytes) else one for one in values]
        found[str(key).lower()] = (
            values[0] if len(set(map(str, values))) == 1 else np.array(values, object)
        )
    return found
