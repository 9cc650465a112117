"""Arrays and data frames, understood as the files that could hold them are."""

from dataclasses import replace
from typing import Any

import numpy as np

from keras_onebit.arrays import real_array
from keras_onebit.errors import OneBitError
from keras_onebit.files.bundles import Bundle
from keras_onebit.files.labels import Labels
from keras_onebit.files.readers import Recording
from keras_onebit.files.readers.channels import ChannelChoice, Wanted
from keras_onebit.files.readers.shapes import array_channels
from keras_onebit.files.readers.variables import Column, column_channels, variable_channels


def channels_of(name: str, data: Any, length: int) -> list[Recording]:
    """Every channel of an array, a record array or a pandas `DataFrame`."""
    if hasattr(data, "columns") and not _is_stack(data, length):
        return column_channels(name, _columns(data), length)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return variable_channels(name, {field: data[field] for field in data.dtype.names}, length)
    values = real_array(name, data, allow_missing=True)
    return array_channels(name, "", lambda: values, length)


def open_in_memory(data: Any, channel: Wanted, length: int) -> list[Recording]:
    """The chosen channels."""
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
    labels = Labels(sample_rate)
    found = channels_of("recording", data, length)
    if sample_rate is not None:
        found = [replace(each, sample_rate=labels.rate_for("", None)) for each in found]
    return Bundle(found, None if hasattr(data, "columns") else tuple(np.shape(data)))


def _is_stack(table: Any, length: int) -> bool:
    return len(table.columns) == length and all(dtype.kind in "biuf" for dtype in table.dtypes)


def _columns(table: Any) -> list[Column]:
    index = [(table.index.name or "index", table.index)] if table.index.dtype.kind in "mM" else []
    return [_column(*each) for each in (*index, *table.items())]


def _column(title: Any, column: Any) -> Column:
    if column.dtype.kind in "biuf":
        return str(title), column.to_numpy(np.float64, na_value=np.nan)
    return str(title), column.values if column.dtype.kind in "mM" else column.to_numpy(object)
