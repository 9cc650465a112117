"""What the rows above and beside the samples say: names, units and the sample rate."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from keras_onebit.readers.text.cells import Kind, any_number, kind_of
from keras_onebit.readers.text.grid import VALUES, Grid, is_comment, split
from keras_onebit.readers.text.layout import Layout
from keras_onebit.readers.text.lines import FILLER
from keras_onebit.readers.units import is_frequency, is_unit, name_and_unit, seconds_in, unit_symbol

_RATE = re.compile(
    r".*sampl\w*[ _]?(?:rate|freq\w*)|rate|fs|sr|s_?rate|sfreq|sps|odr|sampling|sampled at"
    r"|samples per second|abtast(?:rate|frequenz)"
)
_INTERVAL = re.compile(r"sampl\w*[ _]?(?:interval|period)|x? ?increment|dt|delta[ _][xt]")
_UNITS = re.compile(r"(?:y[ _])?units?(?:_label|name)?|einheit")
_NAMES = re.compile(r"columns?|labels?|channel[ _]?names?|channels|fields|lead|ableitung")
_QUANTITY = re.compile(r"([-+]?\d[\d.,]*(?:[eE][-+]?\d+)?) *([^\s\d]\S*|)")
_FREQUENCY = re.compile(r"([kKMG]?)(?:ilo|ega)?(?i:hz|hertz|sps|sa?/s|samples(?:/s\w*)?)?")
_MULTIPLES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_NEXT_SETTING = re.compile(r"[,;\t|]\s*(?=[^\W\d][\w ()\[\]]*[:=])")


@dataclass(frozen=True)
class Heading:
    """Names and units by column position ("" for none), a unit for all, and a stated rate."""

    names: dict[int, str]
    units: dict[int, str]
    unit: str
    sample_rate: float | None


def read_heading(grid: Grid, layout: Layout, positions: list[int], titles: list[str]) -> Heading:
    """Read the lines above the samples. `titles` are further lines that may hold settings."""
    blank = f' "{grid.separator}{FILLER}'
    lines = [line for line in grid.lines[: layout.start] if line.strip(blank)]
    name_row, unit_row = _label_rows(grid, positions, lines)
    settings = dict(pair for line in (*titles, *lines) for pair in _settings(line))
    # Some oscilloscopes continue the rows of names and units with keys and their values.
    settings |= {key.lower(): value for key, value in zip(name_row, unit_row, strict=False)}
    settings |= {key.lower(): value for _, key, value in layout.beside}
    name_row = list(grid.names) if grid.names and any(grid.names) else name_row
    name_row = name_row or _listed(settings, _NAMES, positions)
    # LabVIEW and LabChart put a key in the first column, and each value above its own column.
    rows = [split(line, grid.separator) for line in lines if positions[-1]]
    keyed = {row[0].lower().rstrip("="): row[1:] for row in rows[::-1] if row != name_row}
    name_row = name_row or ["", *keyed.get("channeltitle", [])]
    above = (row for key, row in keyed.items() if row and _UNITS.fullmatch(key))
    unit_row = unit_row or ["", *next(above, [])]
    unit_row = unit_row if any(unit_row) else _listed(settings, _UNITS, positions)
    shared = (value for key, value in settings.items() if _UNITS.fullmatch(key) and is_unit(value))

    names, units = {}, {}
    for position in positions:
        # Settings beside the samples describe the column that follows the time column.
        own = {key.lower(): value for at, key, value in layout.beside if 1 < position - at <= 3}
        if position + 1 in positions:
            own = {"vertical units": own.get("horizontal units", "")}
        title = _unquoted(_at(name_row, position)) or own.get("source", "")
        names[position], unit = name_and_unit(title)
        unit = unit or _unquoted(_at(unit_row, position)) or own.get("vertical units", "")
        units[position] = unit_symbol(unit)
    rate = layout.rate or rate_in(settings)
    return Heading(names, units, unit_symbol(next(shared, "")), rate)


def _listed(settings: dict[str, str], key: re.Pattern[str], positions: list[int]) -> list[str]:
    """A row made from a setting such as `labels: a b c`, if it has a word for every column."""
    for value in (value for title, value in settings.items() if key.fullmatch(title)):
        for words in (value.split("\t"), value.split()):
            if len(words) == len(positions) and kind_of(words[0]) is Kind.TEXT:
                placed = dict(zip(positions, words, strict=True))
                return [placed.get(at, "").strip() for at in range(positions[-1] + 1)]
    return []


def _at(row: list[str], position: int) -> str:
    return row[position] if position < len(row) else ""


def _unquoted(cell: str) -> str:
    """Undo single quotes, and the apostrophe that keeps a spreadsheet from seeing a formula."""
    return re.sub(r"^'(.*)'$|^'(?=[-=+@])", lambda match: match[1] or "", cell)


def _label_rows(grid: Grid, positions: list[int], lines: list[str]) -> tuple[list[str], list[str]]:
    """The row of names and the row of units. Either may be empty."""
    if grid.names is not None and lines:  # Names above such rows have separators of their own.
        cells = re.split(r" *(?:[,;|\t]|->) *", lines[-1])
        if len(cells) == 1 and len(lines[-1].split()) == len(positions) > 2:
            cells = lines[-1].split()
        # A serial monitor's clock may have no name.
        is_short = len(cells) == positions[-1] > 1 and cells[0][:1].isalpha()
        lines = ["\t".join(["", *cells] if is_short else cells)]
    rows: list[list[str]] = []
    for line in lines:
        cells = split(line, grid.separator)
        is_row = len(cells) == positions[-1] + 1 > 1 and _are_words(cells)
        if not is_row and _listed(dict(_settings(line)), _NAMES, positions):
            rows = []  # What stands above a list of names is more settings.
        elif row := _labels(line, grid.separator, positions):
            rows.append(row)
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
    line = line.lstrip('#%/ "') if commented else line
    cells = split(line, separator)
    width = positions[-1] + 1
    if separator == " " and len(cells) != width:
        cells = re.split(r"\s{2,}|\t", line.strip())
        if len(cells) != width:
            cells = re.split(r"\s+(?![(\[])", line.strip())
    if line.startswith("```") or ((commented or separator == " ") and len(cells) != width):
        return []
    if len(cells) > width:  # Settings may share the line with the names.
        plain = [cell for cell in cells if not re.match(r"[^\W\d][\w ]*[:=]", cell)]
        cells = plain if len(plain) == width > 1 else cells
    first = dict(_settings(line if kind_of(_at(cells, 1)) is Kind.NUMBER else cells[0]))
    is_misfit = width == 1 or len(cells) != width
    first |= dict(_settings(line)) if is_misfit else {}
    is_setting = (
        re.search(r"\w\s*(?::=?\s|=)|^\{", cells[0])
        or (rate_in(first) and (width == 1 or not _are_words(cells[:width])))
        or (is_misfit and _listed(first, _UNITS, positions))
        or (len(set(cells)) == 1 and kind_of(cells[0]) in VALUES)
    )
    is_prose = commented and width == 1 and " " in name_and_unit(cells[0])[0]
    return [] if is_setting or is_prose else cells


def _are_words(cells: list[str]) -> bool:
    return not any(re.search(r"[:=]|^\d", cell) for cell in cells)


def _settings(line: str) -> Iterator[tuple[str, str]]:
    """The pairs in `key: value`, `key = value`, `key,value`, several such, or a line of JSON."""
    line = line[:100_000].rpartition(" -> ")[2].strip("#%/ \t")
    if line.startswith("{"):
        pairs: list[tuple[str, object]] = []
        with suppress(ValueError, RecursionError):
            json.loads(line, object_pairs_hook=pairs.extend)  # at whatever depth
        for key, value in pairs:
            yield key.lower(), "\t".join(map(str, value if isinstance(value, list) else [value]))
        return
    for part in _NEXT_SETTING.split(line):
        is_several = len(re.findall(r"[^\W\d][:=]", part)) > 1
        for setting in re.split(r" +(?=[^\W\d]\w*[:=])", part) if is_several else [part]:
            yield from _setting(setting)


def _setting(line: str) -> Iterator[tuple[str, str]]:
    if match := re.fullmatch(r"([^:=,;\t]+)[:=,;\t ]*[:=,;\t](.*)", line.replace('"', "")):
        value = re.sub(r"[,;\t]+(?=\D|$)", "\t", match[2]).strip()
        is_reversed = _RATE.fullmatch(value.lower()) and _QUANTITY.fullmatch(match[1])
        yield (value.lower(), match[1]) if is_reversed else (match[1].strip().lower(), value)
    elif is_frequency(line):
        yield "rate", line
    elif match := re.fullmatch(r"(\D+) (\d.*)", line):
        yield match[1].strip().lower(), match[2]


def rate_in(settings: dict[str, str]) -> float | None:
    for title, text in settings.items():
        key, key_unit = name_and_unit(title)
        if not (quantity := _QUANTITY.match(text)):
            continue
        number = any_number(quantity[1])
        if math.isnan(number):  # one for each channel
            number = any_number(quantity[1].split(",")[0])
        if not 0 < number < math.inf:
            continue
        unit = quantity[2].strip(",;") or key_unit
        is_rate = _RATE.fullmatch(key) or (key.endswith("rate") and "hertz" in unit.lower())
        if is_rate and (frequency := _FREQUENCY.fullmatch(unit)):
            return number * _MULTIPLES[frequency[1]]
        if _INTERVAL.fullmatch(key) and (seconds := seconds_in(unit or "s")):
            return float(f"{1 / number / seconds:.9g}")
    return None
