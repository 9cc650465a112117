"""What the rows above and beside the samples say: names, units and the sample rate."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from keras_onebit.files.readers.text.cells import Kind, decimal_mark, kind_of, to_number
from keras_onebit.files.readers.text.grid import Grid, is_comment, split
from keras_onebit.files.readers.text.layout import Layout
from keras_onebit.files.readers.units import is_unit, name_and_unit, seconds_in, unit_symbol

_RATE = re.compile(r"(?:sampl\w*[ _]?)(?:rate|freq\w*)|rate|fs|abtastrate")
_INTERVAL = re.compile(r"sampl\w*[ _]?(?:interval|period)|x? ?increment|dt|delta[ _][xt]")
_QUANTITY = re.compile(r"([-+]?\d[\d.,]*(?:[eE][-+]?\d+)?)\s*(\S*)")
_FREQUENCY = re.compile(r"([kKMG]?)(?:(?i:hz|sps|sa?/s|samples/s\w*))?")
_MULTIPLES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


@dataclass(frozen=True)
class Heading:
    """Names and units by column position ("" where there is none), and a stated sample rate."""

    names: dict[int, str]
    units: dict[int, str]
    sample_rate: float | None


def read_heading(grid: Grid, layout: Layout, titles: list[str]) -> Heading:
    """Read the lines above the samples. `titles` are further lines that may hold settings."""
    lines = [line for line in grid.lines[: layout.rows[0]] if line.strip(f' "{grid.separator}')]
    name_row, unit_row = _label_rows(grid, layout, lines)
    settings = dict(pair for line in (*titles, *lines) for pair in _settings(line))
    # Some oscilloscopes continue the rows of names and units with keys and their values.
    settings |= {key.lower(): value for key, value in zip(name_row, unit_row, strict=False)}
    settings |= {key.lower(): value for _, key, value in layout.beside}
    listed = (settings.get("column") or settings.get("labels") or "").split("\t")
    if not name_row and len(listed) == len(layout.columns):
        name_row = listed

    names, units = {}, {}
    for position in layout.columns:
        # Settings beside the samples describe the column that follows the time column.
        own = {key.lower(): value for at, key, value in layout.beside if 1 < position - at <= 3}
        if position + 1 in layout.columns:
            own = {"vertical units": own.get("horizontal units", "")}
        title = _unquoted(_at(name_row, position)) or own.get("source", "")
        names[position], unit = name_and_unit(title)
        unit = unit or _unquoted(_at(unit_row, position)) or own.get("vertical units", "")
        units[position] = unit_symbol(unit)
    return Heading(names, units, _stated_rate(settings))


def _at(row: list[str], position: int) -> str:
    return row[position] if position < len(row) else ""


def _unquoted(cell: str) -> str:
    """Undo single quotes, and the apostrophe that keeps a spreadsheet from seeing a formula."""
    return re.sub(r"^'(.*)'$|^'(?=[-=+@])", lambda match: match[1] or "", cell)


def _label_rows(grid: Grid, layout: Layout, lines: list[str]) -> tuple[list[str], list[str]]:
    """The row of names and the row of units. Either may be empty."""
    positions = list(layout.columns)
    rows = [row for line in lines if (row := _labels(line, grid.separator, positions))]
    # An index column may go without a name, and any column without a unit.
    full = [row for row in rows if all(_at(row, at) for at in positions[1:] or positions)]
    if len(rows) > 1 and rows[-2] in full:
        cells = [_unquoted(_at(rows[-1], position)) for position in positions]
        if all(is_unit(cell) for cell in cells if cell) or seconds_in(cells[0]):
            return rows[-2], rows[-1]
    return (full[-1] if full else []), []


def _labels(line: str, separator: str, positions: list[int]) -> list[str]:
    """The cells of a heading line, or none if they cannot be the columns' names or units."""
    commented = is_comment(line) and not re.match(r"#[,;\t]", line)
    if line.startswith("```"):
        return []
    if commented:
        line = line.lstrip('#%/ "')
    cells = split(line, separator)
    width = positions[-1] + 1
    if separator == " " and len(cells) != width:
        cells = re.split(r"\s{2,}|\t", line.strip())
        if len(cells) != width:
            cells = re.split(r"\s+(?![(\[])", line.strip())
    if (commented or separator == " ") and len(cells) != width:
        return []
    is_setting = re.search(r"\w\s*(?::=?\s|=)|^\{", cells[0]) or (
        kind_of(_at(cells, 1)) is Kind.NUMBER and _stated_rate(dict(_settings(line)))
    )
    is_prose = commented and width == 1 and " " in name_and_unit(cells[0])[0]
    return [] if is_setting or is_prose else cells


def _settings(line: str) -> Iterator[tuple[str, str]]:
    """The pairs in `key: value`, `key = value`, `key,value` or a line of JSON."""
    line = line[:100_000].strip("#%/ \t")
    if line.startswith("{"):
        with suppress(ValueError, RecursionError):
            yield from _flattened(json.loads(line))
    elif match := re.fullmatch(r"([^:=,;\t]+)[:=,;\t ]*[:=,;\t](.*)", line.replace('"', "")):
        value = re.sub(r"[,;\t]+(?=\D|$)", "\t", match[2]).strip()
        yield match[1].strip().lower(), value
    elif match := re.fullmatch(r"(\D+) (\d.*)", line):
        yield match[1].strip().lower(), match[2]


def _flattened(tree: dict) -> Iterator[tuple[str, str]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _flattened(value)
        else:
            yield key.lower(), "\t".join(map(str, value if isinstance(value, list) else [value]))


def _stated_rate(settings: dict[str, str]) -> float | None:
    for title, text in settings.items():
        key, key_unit = name_and_unit(title)
        quantity = _QUANTITY.match(text)
        if not quantity:
            continue
        number = to_number(quantity[1], decimal_mark([quantity[1]]) or ".")
        if not number or not 0 < number < math.inf:
            continue
        unit = quantity[2].strip(",;") or key_unit
        if _RATE.fullmatch(key) and (frequency := _FREQUENCY.fullmatch(unit)):
            return number * _MULTIPLES[frequency[1]]
        if _INTERVAL.fullmatch(key) and (seconds := seconds_in(unit or "s")):
            return float(f"{1 / number / seconds:.9g}")
    return None
