"""Arrays and data frames, understood as the files that could hold them are."""

from typing import TYPE_CHECKING, Any

import numpy as np

from keras_onebit.arrays import real_array
from keras_onebit.readers import Recording
from keras_onebit.readers.bundles import Bundle
from keras_onebit.readers.channels import ChannelChoice, Wanted
from keras_onebit.readers.labels import Labels, at_rate
from keras_onebit.readers.shapes import array_channels

if TYPE_CHECKING:
    from keras_onebit.readers.variables import Column


def channels_of(name: str, data: Any, length: int) -> list[Recording]:
    """Every channel of an array, a record array or a pandas `DataFrame`."""
    # Columns may hold text, and a model that reads none need not load the readers of text.
    from keras_onebit.readers.variables import column_channels, variable_channels

    if hasattr(data, "columns") and not _is_stack(data, length):
        return column_channels(name, _columns(data), length)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return variable_channels(name, {field: data[field] for field in data.dtype.names}, length)
    values = real_array(name, data, allow_missing=True)
    return array_channels(name, "", lambda: values, length)


def open_in_memory(data: Any, channel: Wanted, length: int) -> list[Recording]:
    """The chosen channels."""
    return ChannelChoice(channel).among(channels_of("data", data, length))


def recording_of(data: Any, length: int, labels: Labels) -> Bundle:
    """Every channel. A sample rate among the labels counts before that of a column of times."""
    found = channels_of("recording", data, length)
    if labels.sample_rate is not None:
        found = [at_rate(each, float(labels.sample_rate)) for each in found]
    return Bundle([labels.fill(each) for each in found])


def _is_stack(table: Any, length: int) -> bool:
    return len(table.columns) == length and all(dtype.kind in "biuf" for dtype in table.dtypes)


def _columns(table: Any) -> list["Column"]:
    index = [(table.index.name or "index", table.index)] if table.index.dtype.kind in "mM" else []
    return [_column(*each) for each in (*index, *table.items())]


def _column(title: Any, column: Any) -> "Column":
    if column.dtype.kind in "biuf":
        return str(title), column.to_numpy(np.float64, na_value=np.nan)
    if column.dtype.kind in "mM":  # Of times in a zone, these are the values in UTC.
        return f"{title} (UTC)" if hasattr(column.dtype, "tz") else str(title), column.values
    return str(title), column.to_numpy(object)
