"""Rows that a program printed with fixed words around the values: `10:20:30 -> ecg:391,ppg:965`."""

import re
from collections import Counter
from dataclasses import dataclass

from keras_onebit.files.readers.text.grid import has_decimal_commas, is_comment, spread
from keras_onebit.files.readers.text.stamps import MONTH, STAMP_IN_A_ROW, to_seconds
from keras_onebit.files.readers.units import is_unit

_NUMBER = r"[-+]?(?:\d+(?:{0}\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_LABEL = re.compile(
    r"""(?:^|[\s,;|{>"'])([^\W\d]\w*(?:[ ./-]\w+)*(?: ?[(\[][^()\[\]]+[)\]])?)"""
    r"""["']? ?[:=][\s"'(\[]*$"""
)
_SEPARATOR = re.compile(r"[,;|\t]")
_SHARE = 0.6


@dataclass(frozen=True)
class Template:
    """The pattern of a row, and for each of its values the name that the row gives it, or ""."""

    pattern: re.Pattern[str]
    names: tuple[str, ...]

    def tabulated(self, text: str) -> str:
        """Leave only the values of each row, with tabs between them. Other lines stay."""
        return self.pattern.sub(lambda row: "\t".join(row.groups()), text)


def find_template(source: str, lines: list[str]) -> Template | None:
    """The words that most rows share, unless one separator does as well."""
    late = spread(lines[len(lines) // 2 :], 200)
    sample = [line[:2000] for line in late if re.search(r"\d", line) and not is_comment(line)]
    if not re.search(r"[:=>\]]|[^\W\d_]{3}", "".join(sample)):
        return None
    number = _NUMBER.format(r"\.")
    words, values, rows = _commonest(sample, number)
    if not _needs_template(words, values):
        return None
    if "," in words and _commas_are_decimal(source, lines[0], rows, any(_names(words))):
        number = _NUMBER.format(",")
        words, values, _ = _commonest(sample, number)
        if not _needs_template(words, values):
            return None
    names = _names(words)
    pattern = "^"
    for word, value, name in zip(words, values, names, strict=False):
        may_be_empty = name or _SEPARATOR.fullmatch(word)
        cell = rf"{number}|[-+]?[A-Za-z/]+|#[\w/]+[!?]?" + "|" * bool(may_be_empty)
        pattern += _spaced(word) if word or pattern == "^" else " +"
        pattern += f"({cell if to_seconds(value) is None else STAMP_IN_A_ROW})"
    return Template(re.compile(f"{pattern}{_spaced(words[-1])}$", re.MULTILINE), names)


def _commonest(sample: list[str], number: str) -> tuple[tuple[str, ...], list[str], list[str]]:
    """The words around the values of most rows, the values of one such row, and all of them."""
    # A digit that touches a word, or ends a name as in `Sensor 1:`, is no value.
    value = re.compile(rf"(?<![\w.])(?!(?<=[^\W\d] )\d+ ?[:=](?!\d\d:))({STAMP_IN_A_ROW}|{number})")
    parts = [value.split(line) for line in sample]
    shapes = [tuple(re.sub(" +", " ", word).strip(" ") for word in row[::2]) for row in parts]
    for words, count in Counter(shapes).most_common(1):
        if count > _SHARE * len(sample):
            rows = [line for line, shape in zip(sample, shapes, strict=True) if shape == words]
            return words, parts[shapes.index(words)][1::2], rows
    return (), [], []


def _needs_template(words: tuple[str, ...], values: list[str]) -> bool:
    stamped = [to_seconds(value) is not None for value in values]
    named = [bool(name) for name, stamp in zip(_names(words), stamped, strict=True) if not stamp]
    if any(named[:2]) or 2 * sum(named) > len(named):
        return True
    if len(values) < 2 or _SEPARATOR.search(words[0]):
        return False
    if stamped[0] and re.search(MONTH, values[0]) and (words[1] or " ") in values[0]:
        return True  # The separator stands inside the date too.
    if _SEPARATOR.search(words[1]):
        return False
    is_prefix = stamped[0] and any(map(_SEPARATOR.search, words[2:-1]))
    return is_prefix or words[1].endswith((">", ":", "]"))


def _commas_are_decimal(source: str, first: str, rows: list[str], are_named: bool) -> bool:
    if first.lower().startswith("sep="):
        return first[4:5] != ","
    bare = [re.sub(STAMP_IN_A_ROW, " ", row) for row in rows]
    fields = [re.findall(r"(?<![\w.])[-+]?\d(?:[\d.]|,[-+]?\d)*", row) for row in bare]
    cells = [cell for row in fields for cell in row]
    if len(fields[0]) > 1 and not are_named:
        return all(re.fullmatch(r"[-+]?\d+(,\d+)?", cell) for cell in cells)
    return has_decimal_commas(source, cells, cells)


def _names(words: tuple[str, ...]) -> tuple[str, ...]:
    """Each value's `name (unit)`, from the words before and after it."""
    units = [re.split(r"[\s,;|]", word)[0] for word in words[1:]]
    units = [unit if is_unit(unit) or unit in ("C", "F") else "" for unit in units]
    names = []
    for word, before, unit in zip(words, ["", *units], units, strict=False):
        # In `x:1 g y:2` the g is a unit, but in `x:1 g:2` a name.
        label = _LABEL.search(word.removeprefix(f"{before} ") if before else word)
        name = re.sub(r"^(?:INFO|DEBUG|DATA) ", "", label[1]) if label else ""
        names.append(f"{name} ({unit})" if name and unit.strip("-") and ":" not in unit else name)
    return tuple(names)


def _spaced(word: str) -> str:
    return " *".join(["", *map(re.escape, word.split(" ")), ""]) if word else " *"
