"""Many regular rows at once: by pyarrow if it is installed, or else by NumPy."""

import io
from functools import cache
from typing import Any

import numpy as np

from keras_onebit.readers.text.stamps import Calendar, all_to_seconds

_NULLS = ["", "NA", "N/A", "n/a", "#N/A", "null", "None"]
_SPACE, _LINE_END = ord(" "), ord("\n")
_LONGEST_STAMP = 64


def read_regular(
    text: str, separator: str, mark: str, width: int, clocks: dict[int, Calendar | None]
) -> np.ndarray | None:
    """The values of some columns, a column in each row. Empty lines are left out.

    `clocks` has each wanted position, with a calendar if it holds stamps. The result is None
    unless every row has `width` cells and every wanted cell can be read.
    """
    data = _single_spaced(text) if separator == " " else text.encode()
    if not (pa := _pyarrow()):
        return None if any(clocks.values()) else _by_numpy(data, separator, mark, width, [*clocks])
    csv = pa.csv
    types = {str(at): pa.binary() if clock else pa.float64() for at, clock in clocks.items()}
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=_NULLS,
                decimal_point=mark,
            ),
            memory_pool=pa.system_memory_pool(),
        )
    except pa.ArrowInvalid:
        return None
    if not table.num_rows or table.column(0).num_chunks > 1:
        return None
    values = np.empty((len(clocks), table.num_rows))
    for lane, column, clock in zip(values, table.columns, clocks.values(), strict=True):
        found = _seconds(column.chunk(0), clock) if clock else _numbers(column.chunk(0))
        if found is None:
            return None
        lane[:] = found
    return values


@cache
def _pyarrow() -> Any:
    try:
        import pyarrow.csv
    except ImportError:
        return None
    return pyarrow


def _by_numpy(
    data: bytes, separator: str, mark: str, width: int, wanted: list[int]
) -> np.ndarray | None:
    if not data.strip() or (mark == "," and (b"." in data or separator == ",")):
        return None
    file = io.BytesIO(data.replace(mark.encode(), b"."))
    try:
        table = np.loadtxt(file, delimiter=separator, comments=None, ndmin=2, encoding="ascii")
    except ValueError:
        return None
    return table.T[wanted] if table.shape[1] == width else None


def _numbers(array: Any) -> np.ndarray:
    # Through the buffers, because `to_numpy` imports pandas.
    valid, data = array.buffers()
    values = np.frombuffer(data, np.float64, len(array))
    if not array.null_count:
        return values
    known = np.unpackbits(np.frombuffer(valid, np.uint8), count=len(array), bitorder="little")
    return np.where(known, values, np.nan)


def _seconds(array: Any, calendar: Calendar) -> np.ndarray | None:
    _, offsets, data = array.buffers()
    ends = np.frombuffer(offsets, np.int32, len(array) + 1)
    sizes = np.diff(ends)
    if not 0 < sizes.max() <= _LONGEST_STAMP:
        return None
    cells = np.zeros((len(array), sizes.max()), np.uint8)
    cells[np.arange(cells.shape[1]) < sizes[:, None]] = np.frombuffer(data, np.uint8, ends[-1])
    return all_to_seconds(cells, calendar)


def _single_spaced(text: str) -> bytes:
    """Undo the padding of aligned columns."""
    data = np.frombuffer(text.replace("\t", " ").encode(), np.uint8)
    following = np.append(data[1:], np.uint8(_LINE_END))
    data = data[(data != _SPACE) | ((following != _SPACE) & (following != _LINE_END))]
    preceding = np.insert(data[:-1], 0, _LINE_END)
    return data[(data != _SPACE) | (preceding != _LINE_END)].tobytes()
