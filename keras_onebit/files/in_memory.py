"""Arrays and data frames, understood as the files that could hold them are."""

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from keras_onebit.arrays import real_array
from keras_onebit.errors import OneBitError
from keras_onebit.files.bundles import Bundle
from keras_onebit.files.readers import Recording
from keras_onebit.files.readers.channels import ChannelChoice
from keras_onebit.files.readers.shapes import array_channels
from keras_onebit.files.readers.variables import column_channels, variable_channels


def channels_of(name: str, data: Any, length: int) -> list[Recording]:
    """Every channel of an array, a record array or a pandas `DataFrame`."""
    if hasattr(data, "columns") and not _is_stack(data, length):
        return column_channels(name, _columns(data), length)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return variable_channels(name, {field: data[field] for field in data.dtype.names}, length)
    values = real_array(name, data, allow_missing=True)
    return array_channels(name, "", lambda: values, length)


def open_in_memory(data: Any, channel: str | int | None, length: int) -> list[Recording]:
    """The chosen channel, or all."""
    found = channels_of("data", data, length)
    # Many columns, or short ones, are more likely to be frames of the wrong length.
    is_ambiguous = len(found) > (max(length // 2, 2) if found[0].size >= length else 1)
    if channel is None and is_ambiguous and not hasattr(data, "columns"):
        raise OneBitError(
            f"data has the shape {np.shape(data)}, but frames have {length} samples. "
            "Reshape it, or choose one of its channels with channel=."
        )
    names = [recording.channel for recording in found]
    return [found[index] for index in ChannelChoice(channel).indices("data", names)]


def recording_of(data: Any, length: int, sample_rate: Any) -> Bundle:
    """Every channel, at `sample_rate` if that is given."""
    is_rate = isinstance(sample_rate, numbers.Real) and 0 < float(sample_rate) < math.inf
    if sample_rate is not None and not is_rate:
        raise OneBitError(f"sample_rate must be a number of hertz above 0; got {sample_rate!r}.")
    found = channels_of("recording", data, length)
    if is_rate:
        found = [replace(recording, sample_rate=float(sample_rate)) for recording in found]
    return Bundle(found, None if hasattr(data, "columns") else tuple(np.shape(data)))


def _is_stack(table: Any, length: int) -> bool:
    return len(table.columns) == length and all(dtype.kind in "biuf" for dtype in table.dtypes)


def _columns(table: Any) -> dict[str, np.ndarray]:
    columns = {}
    for title, column in [(None, table.index), *table.items()]:
        if column.dtype.kind in "mM":
            columns[str(title)] = column.values
        elif title is not None and column.dtype.kind in "biuf":
            columns[str(title)] = column.to_numpy(np.float64, na_value=np.nan)
    return columns
