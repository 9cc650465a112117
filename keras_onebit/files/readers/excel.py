"""Excel's `.xlsx` workbooks. Each sheet is read like a table of text."""

import datetime
import re
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from keras_onebit.errors import warn
from keras_onebit.files.readers.libraries import check_loadable, parsing, require
from keras_onebit.files.readers.recording import NoTableError, Recording
from keras_onebit.files.readers.text import read_table
from keras_onebit.files.readers.text.lines import from_lines


def read_workbook(path: Path, length: int | None) -> list[Recording]:
    """List the columns of all sheets. If several sheets have some, they are `sheet.column`."""
    openpyxl = require("openpyxl", "excel", "Excel workbooks")
    tables, unread, total = {}, [], 0
    with (
        parsing(path, "Excel workbook"),
        closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book,
    ):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs state them wrongly.
            lines = []
            for row in sheet.iter_rows(values_only=True):
                lines.append("\t".join(map(_text, row)).rstrip("\t"))
                check_loadable(path, total := total + len(row))
            if not any(lines):
                continue
            tabs = max(line.count("\t") for line in lines)
            text = from_lines([line + "\t" * (tabs - line.count("\t")) for line in lines])
            label = f"{path}, sheet {sheet.title}"
            try:
                # A single column may hold whole rows of a CSV file.
                tables[sheet.title] = read_table(label, text, length, is_sheet=tabs > 0)
            except NoTableError:
                unread.append(sheet.title)
    if not tables:
        raise NoTableError(f"{path} has no sheet with a column of samples.")
    if unread:
        warn(f"{path}: passed over the sheet(s) {', '.join(unread)}, with no column of samples.")
    return [
        replace(one, source=str(path), channel=f"{title}." * (len(tables) > 1) + one.channel)
        for title, found in tables.items()
        for one in found
    ]


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, str):
        return re.sub(r'[\s"]+', " ", value)
    return "" if value is None else str(value)
