"""Plain HDF5 files. Arrays are named by their paths, and a table's columns `table.column`."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.readers.libraries import check_loadable, parsing, require
from keras_onebit.readers.recording import Recording
from keras_onebit.readers.units import name_and_unit, seconds_in, unit_symbol
from keras_onebit.readers.variables import stated_rate, variable_channels

# The names of what would change the values, unless it is 1 for a factor or 0 for any other.
_CODING = re.compile(
    r"(?P<factor>(?:scale|scaling|conversion)(?:_?factor)?|gain|slope)|(?:add_)?offset|intercept"
)
_COUNTS = ("", "count", "counts", "adu", "lsb")


def read_hdf5(path: Path, length: int | None) -> list[Recording]:
    """Load the numeric arrays. Attributes, also of the groups above, say what the numbers mean."""
    variables: dict[str, np.ndarray] = {}
    rates: dict[str, tuple[str, float]] = {}
    units = {}
    with parsing(path, "HDF5 file"), h5py.File(path, "r") as file:
        refuse_links_out_of(path, file)
        found: dict[str, Any] = {}
        file.visititems(found.__setitem__)
        arrays = {name: node for name, node in found.items() if _holds_numbers(node)}
        check_loadable(path, sum(one.size * -(-one.dtype.itemsize // 8) for one in arrays.values()))
        attributes = cache(lambda name: _attributes(file[f"/{name}"]))
        for name in (name for name in found if "pandas_type" in attributes(name)):
            for title, values in _pandas_columns(path, found[name]).items():
                variables[f"{name}/{title}"] = values
                units[f"{name}/{title}"] = name_and_unit(title)[1]
        for name, node in arrays.items():  # A scale beside the arrays counts like their group's.
            group = _owners(name)[-2]
            if node.size == 1 and _CODING.fullmatch(key := name.removeprefix(group).lower()):
                attributes(group)[key] = node[()].item()
        for name, node in arrays.items():
            inherited = [(at, *pair) for at in _owners(name) for pair in attributes(at).items()]
            stated, own = {key: value for _, key, value in inherited}, attributes(name)
            if "pandas_type" in stated:
                continue
            columns = stored_columns(path, node)
            for field, unit in zip(columns, _own_units(own, len(columns)), strict=True):
                title = f"{name}.{field}" if field else name
                word = re.split("[./]", title.lower())[-1]
                units[title] = unit_symbol(unit or _unit(word, stated))
                if node.size > 1:
                    _refuse_doubtful_scaling(path, node, stated, own, units[title])
                variables[title] = _unpacked(columns[field], stated, own)
                for owner, key, value in inherited:
                    if rate := stated_rate(key, value, _unit(key, attributes(owner))):
                        rates[title] = owner, rate
        links = _further_names(file, found)
    channels = variable_channels(str(path), variables, length, rates, units)
    return [replace(one, aliases=_aliases(one.channel, links)) for one in channels]


def _further_names(file: h5py.File, found: dict[str, Any]) -> dict[str, list[str]]:
    """The soft and hard links to each array or group, apart from the name that it is read by."""
    targets = {node: name for name, node in found.items()}
    names: list[str] = []
    links: dict[str, list[str]] = {}
    file.visit_links(names.append)
    for name in names:
        if name not in found and (target := targets.get(file.get(name))):
            links.setdefault(target, []).append(name)
    return links


def _aliases(channel: str, links: dict[str, list[str]]) -> tuple[str, ...]:
    """A link may lead to the channel's array or table, or to a group above it."""
    ends = [mark.start() for mark in re.finditer(r"[/.\[]|$", channel)]
    return tuple(link + channel[end:] for end in ends for link in links.get(channel[:end], ()))


def _owners(name: str) -> list[str]:
    """The file, the groups that lead to an array, and the array."""
    return ["", *(name[: at + 1] for at, mark in enumerate(name) if mark == "/"), name]


def _refuse_doubtful_scaling(
    path: Path, node: h5py.Dataset, stated: dict[str, Any], own: dict[str, Any], unit: str
) -> None:
    """Only the CF conventions say which way a scale goes, and only for a plain array's own."""
    for key in (key for key in stated if _is_coding(key, stated[key])):
        is_cf = key in ("scale_factor", "add_offset") and isinstance(own.get(key), int | float)
        # An amplifier has these too. They do no harm to floats, to times or to bare counts.
        is_bare = key not in own and (unit.lower() in _COUNTS or seconds_in(unit))
        is_setting = key in ("gain", "offset") and (node.dtype.kind == "f" or is_bare)
        if not (is_setting or (is_cf and not node.dtype.names)):
            raise OneBitError(
                f"{path}: it is not certain how {key} applies to the values of {node.name}.\n"
                "Apply it yourself, or give each array one scale_factor and add_offset of its own."
            )


def _unpacked(values: np.ndarray, stated: dict[str, Any], own: dict[str, Any]) -> np.ndarray:
    """By the CF conventions, whose marks of missing samples hold for the values as stored."""
    if values.dtype.kind not in "iuf":
        return values
    marks = np.hstack([stated.get(key, []) for key in ("_fillvalue", "missing_value")])
    missing = np.isin(values, marks.astype(values.dtype if values.dtype.kind == "f" else float))
    if str(own.get("_unsigned")).lower() == "true":
        values = values.view(values.dtype.str.replace("i", "u"))
    for key, apply in (("scale_factor", np.multiply), ("add_offset", np.add)):
        if key in own and _is_coding(key, own[key]):
            values = apply(values, own[key], dtype=float)
    return _with_gaps(values, missing)


def _own_units(attributes: dict[str, Any], fields: int) -> list[str]:
    """One for each of a table's `fields`. Any other array counts as one field."""
    unit = attributes.get("unit", attributes.get("units", ""))
    if np.shape(unit) == (fields,):
        return list(map(str, unit))
    return [str(unit) if np.ndim(unit) == 0 else ""] * fields


def _unit(name: str, attributes: dict[str, Any]) -> str:
    """What an attribute such as `time_units` or `fs_unit` states for `name`."""
    stems = [name, "time"] if re.match("t$|time", name) else [name]
    keys = [f"{stem}_{word}" for stem in stems for word in ("unit", "units")]
    return next((str(attributes[key]) for key in keys if key in attributes), "")


def _is_coding(name: str, value: Any) -> bool:
    match = _CODING.fullmatch(name)
    return bool(match and np.any((value != bool(match["factor"])) & (value == value)))  # or NaN


def refuse_links_out_of(path: Path, file: h5py.File) -> None:
    links: dict[str, Any] = {}
    file.visititems_links(links.__setitem__)
    for name, link in links.items():
        if isinstance(link, h5py.ExternalLink):
            raise OneBitError(
                f"{path}: {name} is a link to another file, which is not followed.\n"
                "Save its data in this file, or remove the link."
            )


def stored_columns(path: Path, node: h5py.Dataset) -> dict[str, np.ndarray]:
    """A table's fields, or any other array under the name "". What was never written is NaN."""
    if node.is_virtual or node.external:  # Where such a file is missing, HDF5 gives zeros.
        raise OneBitError(f"{path} keeps {node.name} in other files. Save it in this one.")
    steps = node.id.get_create_plist()
    if not all(
        h5py.h5z.filter_avail(steps.get_filter(at)[0]) for at in range(steps.get_nfilters())
    ):
        require("hdf5plugin", f"The compression of {path}")
    array = np.asarray(node[()])
    unwritten = _unwritten(node, array)
    return {field: _with_gaps(values, unwritten) for field, values in fields_of(array).items()}


def fields_of(array: np.ndarray) -> dict[str, np.ndarray]:
    return {field: array[field] for field in array.dtype.names or ()} or {"": array}


def _unwritten(node: h5py.Dataset, array: np.ndarray) -> np.ndarray:
    if not node.chunks:
        return np.full(node.shape, not node.id.get_storage_size())
    corners: list[tuple[int, ...]] = []
    node.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
    unwritten = np.ones(node.shape, bool)
    for corner in corners:
        unwritten[tuple(map(slice, corner, np.add(corner, node.chunks)))] = False
    if unwritten.any() and array.shape == node.shape:
        # A recorder mostly stops inside a chunk, whose remaining rows then hold the fill value.
        axis = np.argmax(node.shape)
        is_filled = np.moveaxis(array == node.fillvalue, axis, 0).reshape(node.shape[axis], -1)
        end = np.max(np.flatnonzero(~is_filled.all(axis=1)), initial=-1) + 1
        np.moveaxis(unwritten, axis, 0)[end:] = True
    return unwritten


def _with_gaps(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "biufc" and missing.any():
        values = values.astype(np.promote_types(values.dtype, np.float32))
        values[missing] = np.nan
    return values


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
        array = stored_columns(path, node)[""]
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
    if is_array and node.is_scale and not node.id.get_storage_size():  # a bare dimension of netCDF
        return False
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
