"""Parquet tables, understood as a data frame with the same columns is."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from keras_onebit.errors import warn
from keras_onebit.files.readers.libraries import check_loadable, parsing
from keras_onebit.files.readers.recording import Recording
from keras_onebit.files.readers.shapes import FEW_CHANNELS, array_channels
from keras_onebit.files.readers.variables import column_channels

_NUMERIC = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)


def read_parquet(path: Path, length: int | None) -> list[Recording]:
    """Load the columns of numbers and of times."""
    with parsing(path, "Parquet file"), path.open("rb") as file:
        reader = parquet.ParquetFile(file, page_checksum_verification=True)
        check_loadable(path, reader.metadata.num_rows * reader.metadata.num_columns)
        table = reader.read(use_threads=False).flatten()
        columns = {}
        for name, column in zip(table.column_names, table.columns, strict=True):
            title = "index" if name == "__index_level_0__" else name
            if pa.types.is_time(column.type):
                column = column.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns"))
            if pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type):
                columns[title] = column.to_numpy()
            elif any(is_kind(column.type) for is_kind in _NUMERIC):
                columns[title] = column.cast(pa.float64(), safe=False).to_numpy()
            elif pa.types.is_nested(column.type):
                warn(f"{path}: passed over {name}, which has several values in each row.")
    samples = [one for title, one in columns.items() if one.dtype.kind == "f" and title != "index"]
    # As in text, a few columns with names are channels whatever the frame length is.
    if len(samples) == length and (length > FEW_CHANNELS or "0" in columns):
        stack = np.column_stack(samples)
        return array_channels(str(path), "", lambda: stack, length)
    return column_channels(str(path), columns, length)
