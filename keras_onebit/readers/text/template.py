"""Rows that a program printed with fixed words around the values: `10:20:30 -> ecg:391,ppg:965`."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial

from keras_onebit.readers.text.cells import INFINITY, NAN
from keras_onebit.readers.text.grid import has_decimal_commas, with_digits
from keras_onebit.readers.text.lines import FILLER, Text, head
from keras_onebit.readers.text.stamps import MONTH, STAMP_IN_A_ROW, to_seconds
from keras_onebit.readers.units import is_unit

_NUMBER = r"[-+]?(?:\d+(?:{0}\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_LABEL = re.compile(
    r"""(?:^|[\s,;|{>"'])([^\W\d]\w*(?:[ ./-]\w+)*(?: ?[(\[][^()\[\]]+[)\]])?)"""
    r"""["']? ?[:=][\s"'(\[]*$"""
)
_LINE_LABEL = re.compile(r"(?m)^(?:[\d:.]+ -> )?>?([^\W\d][\w ()/]{0,40}?) ?[:=][ \t]*[-+]?\d.*")
_SEPARATOR = re.compile(r"[,;|\t]")
_SHARE = 0.6


def interleaved(text: Text) -> dict[str, Text]:
    """A text for each label, where lines such as `ecg:391` and `ppg:965` take turns."""
    lines = list(filter(str.strip, head(text)[0]))
    late = lines[len(lines) // 2 :][:200]
    counts = Counter(match[1] for match in map(_LINE_LABEL.match, late) if match)
    labels = [label for label, count in counts.items() if count > 3]
    if len(labels) < 2 or sum(map(counts.__getitem__, labels)) < _SHARE * len(late):
        return {"": text}

    def only(label: str) -> Iterator[str]:
        hidden = set(labels) - {label}
        for block in text():
            yield _LINE_LABEL.sub(lambda line: FILLER if line[1] in hidden else line[0], block)

    in_order = dict.fromkeys(match[1] for match in map(_LINE_LABEL.match, lines) if match)
    return {label: partial(only, label) for label in in_order if label in labels}


def tabulated(source: str, lines: list[str], text: Text) -> tuple[Text, tuple[str, ...]] | None:
    """The values alone with tabs between them, and their names; or None if a separator will do.

    `lines` are the head of `text`. Lines that lack the words of most rows stay as they are.
    """
    sample = with_digits(lines[len(lines) // 2 :], 200)
    if not re.search(r"[:=>\]]|[^\W\d_]{3}|\d ?[^\W\deE]", "\n".join(sample)):
        return None
    number = _NUMBER.format(r"\.")
    words, values, rows = _commonest(sample, number)
    has_commas = "," in words and _needs_template(words, values)
    if has_commas and _commas_are_decimal(source, lines[0], rows, any(_names(words))):
        words, values, _ = _commonest(sample, number := _NUMBER.format(","))
    if not _needs_template(words, values):
        return None
    names = _names(words)
    pattern = "^"
    for word, value, name in zip(words, values, names, strict=False):
        cell = rf"{number}|{NAN}|{INFINITY}|[-+]?[A-Za-z/]+|!|#[\w/]+[!?]?"
        if name or _SEPARATOR.fullmatch(word):
            cell += "|"  # it may be empty
        pattern += _spaced(word) if word or pattern == "^" else " +"
        pattern += f"({cell if to_seconds(value) is None else STAMP_IN_A_ROW})"
    row = re.compile(f"{pattern}{_spaced(words[-1])}$", re.MULTILINE)
    return lambda: (row.sub(lambda one: "\t".join(one.groups()), block) for block in text()), names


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
    if any(is_unit(word[:-1]) and _SEPARATOR.match(word[-1]) for word in words[1:-1] if word):
        return True  # as in `1.5 V,2.5 V`, where spaces would split off the first value alone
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
