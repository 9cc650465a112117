"""Parquet tables, understood as a data frame with the same columns is."""

from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from keras_onebit.readers.libraries import check_loadable, parsing
from keras_onebit.readers.recording import Recording, unreadable
from keras_onebit.readers.shapes import FEW_CHANNELS, array_channels
from keras_onebit.readers.variables import column_channels

_NUMERIC = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)


def read_parquet(path: Path, length: int | None) -> list[Recording]:
    """Load the columns of numbers and of times."""
    with parsing(path, "Parquet file"), path.open("rb") as file:
        table, lists = _without_lists(path, file)
        while any(map(pa.types.is_struct, table.schema.types)):
            table = table.flatten()
        titles = ["index" if name == "__index_level_0__" else name for name in table.column_names]
        columns = [
            (f"{title} (UTC)" if getattr(column.type, "tz", None) else title, _values(column))
            for title, column in zip(titles, table.columns, strict=True)
        ]
    samples = [one for title, one in columns if one.dtype.kind == "f" and title != "index"]
    # As in text, a few columns with names are channels whatever the frame length is.
    if len(samples) == length and (length > FEW_CHANNELS or "0" in titles):
        stack = np.column_stack(samples)
        found = array_channels(str(path), "", lambda: stack, length)
    else:
        found = column_channels(str(path), columns, length)
    cause = "has several values in each row. Save each in a column of its own."
    return found + [unreadable(str(path), name, f"{path}: {name} {cause}") for name in lists]


def _without_lists(path: Path, file: BinaryIO) -> tuple[pa.Table, list[str]]:
    """A few bytes can stand for millions of values, or for millions of copies of a long text."""
    facts = parquet.read_metadata(file)
    leaves = [facts.schema.column(at) for at in range(facts.num_columns)]
    groups = map(facts.row_group, range(facts.num_row_groups))
    chunks = [group.column(at) for group in groups for at in range(facts.num_columns)]
    check_loadable(path, sum(max(c.num_values, c.total_uncompressed_size // 9) for c in chunks))
    lists = [leaf.path for leaf in leaves if leaf.max_repetition_level]
    texts = [at for at, leaf in enumerate(leaves) if leaf.physical_type == "BYTE_ARRAY"]
    reader = parquet.ParquetFile(file, read_dictionary=texts, page_checksum_verification=True)
    others = list(dict.fromkeys(leaf.path for leaf in leaves if not leaf.max_repetition_level))
    return reader.read(others if lists else None, use_threads=False), lists


def _values(column: pa.ChunkedArray) -> np.ndarray:
    if pa.types.is_time(column.type):
        column = column.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns"))
    if any(is_kind(column.type) for is_kind in _NUMERIC):
        return column.cast(pa.float64(), safe=False).to_numpy()
    is_time = pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type)
    return column.to_numpy() if is_time else np.array(column.drop_null()[:100].to_pylist(), object)
