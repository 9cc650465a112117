"""Plain HDF5 files. Arrays are named by their paths, and a table's columns `table.column`."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.libraries import check_loadable, parsing, require
from keras_onebit.files.readers.recording import Recording
from keras_onebit.files.readers.variables import stated_rate, variable_channels

# Attributes that would change the values, each with the value at which it does not.
_PLAIN = dict.fromkeys(("scale", "scale_factor", "gain", "conversion"), 1)
_PLAIN |= dict.fromkeys(("offset", "add_offset", "_fillvalue", "missing_value"), 0)


def read_hdf5(path: Path, length: int | None) -> list[Recording]:
    """Load the numeric arrays. Attributes, also of the groups above, give the rate and the unit."""
    variables: dict[str, np.ndarray] = {}
    rates, units, coded = {}, {}, []
    with parsing(path, "HDF5 file"), h5py.File(path, "r") as file:
        found: dict[str, Any] = {}
        file.visititems(found.__setitem__)
        arrays = {name: node for name, node in found.items() if _holds_numbers(node)}
        check_loadable(path, sum(one.size * -(-one.dtype.itemsize // 8) for one in arrays.values()))
        for name, node in arrays.items():
            array, own = _values(path, node), _attributes(node)
            rate = next(filter(None, (stated_rate(*pair) for pair in _inherited(node))), None)
            unit = own.get("unit", own.get("units", ""))
            unit = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
            fields = {f"{name}.{field}": array[field] for field in array.dtype.names or ()}
            for title, values in (fields or {name: array}).items():
                variables[title], rates[title], units[title] = values, rate, unit
            coded += [f"{name} has {key}" for key in own if own[key] != _PLAIN.get(key, own[key])]
    if coded:
        warn(f"{path}: the values are read as stored, though {', '.join(coded[:4])}.")
    return variable_channels(str(path), variables, length, rates, units)


def _holds_numbers(node: Any) -> bool:
    is_array = isinstance(node, h5py.Dataset) and node.size
    return bool(is_array and (node.dtype.base.kind in "biufc" or node.dtype.names))


def _values(path: Path, node: h5py.Dataset) -> np.ndarray:
    if node.is_virtual or node.external:  # Where such a file is missing, HDF5 gives zeros.
        raise OneBitError(f"{path} keeps {node.name} in other files. Save it in this one.")
    steps = node.id.get_create_plist()
    if not all(
        h5py.h5z.filter_avail(steps.get_filter(at)[0]) for at in range(steps.get_nfilters())
    ):
        require("hdf5plugin", f"The compression of {path}")
    return np.asarray(node[()])


def _attributes(node: Any) -> dict[str, Any]:
    """Those that hold one value."""
    values = {str(key).lower(): np.asarray(value) for key, value in node.attrs.items()}
    return {key: value.item() for key, value in values.items() if value.size == 1}


def _inherited(node: Any) -> list[tuple[str, Any]]:
    """The attributes of a node and then of each group above it."""
    return [*_attributes(node).items(), *(_inherited(node.parent) if node.name != "/" else [])]
