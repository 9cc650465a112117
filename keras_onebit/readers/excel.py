"""Excel's `.xlsx` workbooks. Each sheet is read like a table of text."""

import datetime
import re
import zipfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from keras_onebit.errors import OneBitError, warn
from keras_onebit.readers.libraries import check_loadable, parsing, require
from keras_onebit.readers.recording import NoTableError, Recording
from keras_onebit.readers.text import read_table
from keras_onebit.readers.text.lines import from_lines

_ZERO = "\0"  # stands for a formula's result of 0, while that is in doubt
_LACKING = "=uncalculated"
_SUMMARY_ROWS = 8


def read_workbook(path: Path, length: int | None) -> list[Recording]:
    """List the columns of all sheets. If several sheets have some, they are `sheet.column`."""
    openpyxl = require("openpyxl", f"Reading {path}")
    tables, unread, total = {}, [], 0
    with (
        parsing(path, "Excel workbook", damage=(SyntaxError,)),
        closing(openpyxl.load_workbook(path, read_only=True)) as book,
        closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as results,
    ):
        for sheet in book.worksheets:
            label = f"{path}, sheet {sheet.title}"
            lines, total = _lines(path, sheet, results[sheet.title], total)
            if not any(lines):
                continue
            tabs = max(line.count("\t") for line in lines)
            text = from_lines([line + "\t" * (tabs - line.count("\t")) for line in lines])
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
        replace(
            one,
            source=str(path),
            channel=f"{title}.{one.channel}" if len(tables) > 1 else one.channel,
        )
        for title, found in tables.items()
        for one in found
    ]


def _lines(path: Path, sheet: Any, results: Any, total: int) -> tuple[list[str], int]:
    """A line for each row, and `total` raised by the cells. `results` has the formulas' values."""
    sheet.reset_dimensions()  # Some programs state them wrongly.
    results.reset_dimensions()
    saved = enumerate(results.iter_rows())  # read only as far as there are formulas
    lines, is_calculated = [], False
    for number, row in enumerate(sheet.iter_rows()):
        texts = [_text(cell.value) for cell in row]
        if formulas := [at for at, cell in enumerate(row) if cell.data_type == "f"]:
            cells = next(cells for at, cells in saved if at == number)
            for at in formulas:
                value = cells[at].value
                is_lacking = value is None and cells[at].data_type != "str"
                texts[at] = _LACKING if is_lacking else _ZERO if value == 0 else _text(value)
                is_calculated = is_calculated or bool(value)
        lines.append("\t".join(texts).rstrip("\t"))
        check_loadable(path, total := total + len(row))
    # Programs that cannot calculate save 0 for every formula, and ask Excel to do it on opening.
    is_doubted = not is_calculated and any(_ZERO in line for line in lines)
    zero = _LACKING if is_doubted and _asks_for_calculation(path) else "0"
    lines = [line.replace(_ZERO, zero) for line in lines]
    # A few rows such as "Mean" above or below the table hold no samples.
    lacking = [line.lstrip() for line in lines if _LACKING in line]
    if len(lacking) > _SUMMARY_ROWS or not all(line[0].isalpha() for line in lacking):
        raise OneBitError(
            f"{path}, sheet {sheet.title} has formulas that were never calculated.\n"
            "Open the workbook in Excel and save it."
        )
    return lines, total


def _asks_for_calculation(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:  # openpyxl says yes wherever the file is silent.
        return bool(re.search(rb"fullCalcOnLoad=.(1|true)", archive.read("xl/workbook.xml")))


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, str):
        return re.sub(r'[\s"]+', " ", value)
    return "" if value is None else str(value)
