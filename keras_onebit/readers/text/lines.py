"""From the bytes of a text file to blocks of whole rows."""

import gzip
import io
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.readers.libraries import encoding_of

BLOCK = 2**20
FILLER = "#"  # A comment, which keeps the numbers of the lines below it.
_SHOWS_ENCODING = 2**16
_HEAD_LINES = 20_000
_TAIL_LINES = 256
_LINES_IN_A_CELL = 100
_LONGEST_LINE = 2**28
_CONTROL_CHARACTERS = set(map(chr, range(32))) - set("\t\n\r\f")
_WELL_QUOTED = re.compile(r'(?:(?:^|[^"]*[,;\t|]) ?"(?:[^"]|"")*+"(?![^,;\t|]))*[^"]*')

#: Reads a text from its start, in strings that end where a line does.
Text = Callable[[], Iterable[str]]


def open_text(path: Path) -> Text:
    """Prepare to decode the file, whatever its encoding and line ends, and packed or not."""
    with _unpacked(path) as file:
        parts = iter(lambda: file.read(_SHOWS_ENCODING) + file.readline(_SHOWS_ENCODING), b"")
        if not (first := next(parts, b"")):
            raise OneBitError(f"{path} is empty once it is unpacked. Save it again.")
        # Plain ASCII does not show how a µ further down is written.
        telling = (part for part in chain([first], parts) if not part.isascii() or b"\0" in part)
        encoding = encoding_of(next(telling, first))
    start = _unpadded(first.decode(encoding, errors="ignore"))[:_SHOWS_ENCODING]
    if not start or _CONTROL_CHARACTERS.intersection(start):
        remedy = "Export it as CSV, or give it the extension of its format."
        if path.suffix.lower() == ".dat":
            remedy = f"If it is a WFDB record, put {path.stem}.hea beside it."
        raise OneBitError(f"{path} is not readable text.\n{remedy}")
    return partial(_decoded, path, encoding)


def from_lines(lines: list[str]) -> Text:
    step = _HEAD_LINES
    return lambda: ("\n".join(lines[at : at + step]) + "\n" for at in range(0, len(lines), step))


def head(text: Text) -> tuple[list[str], bool]:
    """The lines from which the layout is worked out, and whether they are all there are."""
    start = ""
    for block, is_last in blocks(text):
        start += block
        lines = start.split("\n", _HEAD_LINES)
        if len(lines) > _HEAD_LINES or (len(start) > 4 * BLOCK and not is_last):
            return lines[:-1], False
    return lines, True


def blocks(text: Text) -> Iterator[tuple[str, bool]]:
    """Blocks with a row on each line, and whether each is the last.

    The last is short, and holds enough rows to tell a footer or a cut row by.
    """
    tail = ""
    for block in text():
        block = _quotes_joined(tail + block)
        body, *last = block.rstrip(' \t\n,;"').rsplit("\n", _TAIL_LINES)
        end = len(body) + 1 if len(last) == _TAIL_LINES else 0
        tail = block[end:]
        if end:
            yield block[:end], False
    yield tail, True


def _quotes_joined(block: str) -> str:
    """Put a row with line breaks in a quoted cell on one line. A stray quote joins nothing."""
    if '"' not in block:
        return block
    data = np.frombuffer(f"\n{block}\n".encode(), np.uint8)
    marks = data[(data == ord('"')) | (data == ord("\n"))]
    unpaired = np.flatnonzero(np.diff(np.flatnonzero(marks == ord("\n"))) % 2 == 0)
    if unpaired.size < 2:
        return block
    lines = block.split("\n")
    for first, last in pairwise(unpaired):
        if last - first < _LINES_IN_A_CELL and not lines[first].startswith(FILLER):
            row = " ".join(lines[first : last + 1])
            if _WELL_QUOTED.fullmatch(row):
                lines[first : last + 1] = [row] + [FILLER] * (last - first)
    return "\n".join(lines)


def _unpacked(path: Path) -> Any:
    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_packed else path.open("rb")


def _decoded(path: Path, encoding: str) -> Iterator[str]:
    with io.TextIOWrapper(_unpacked(path), encoding, errors="replace") as file:
        while block := file.read(BLOCK):
            if len(rest := file.readline(_LONGEST_LINE)) == _LONGEST_LINE:
                raise OneBitError(
                    f"{path} has a line over the limit of {_LONGEST_LINE:,} characters.\n"
                    "Save the samples in a column, or as .npy."
                )
            yield _unpadded(block + rest)


def _unpadded(text: str) -> str:
    """Loggers pad their files with zeros and colour their lines, and DOS ended with Ctrl-Z."""
    text = re.sub(r"\x1b\[[\d;]*m", "", text) if "\x1b" in text else text
    return text.rstrip("\0\x1a").replace("\ufeff", "")
