"""What `onebit encode` calls its bit files, where one input or several need more than one."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from keras_onebit.errors import OneBitError
from keras_onebit.files.bit_file import SUFFIX
from keras_onebit.readers import Recording

_LONGEST_PART = 40


def names_in_folder(firsts: Sequence[Recording], inputs: Sequence[str]) -> list[Path]:
    """Each is its input's, below the folder that all inputs share. `firsts` are first channels."""
    sources = [_file_and_page(each.source) for each in firsts]
    if not all(file.exists() for file, _ in sources):  # a data set
        return [Path(f"{number:06d}{SUFFIX}") for number in range(len(firsts))]
    folders = [os.path.abspath(name) for name in inputs if os.path.isdir(name)]
    shared = os.path.commonpath([*folders, *(file.parent for file, _ in sources if file.is_file())])
    files = [Path(os.path.relpath(file, shared)) for file, _ in sources]
    files = [file if file.name else Path("images") for file in files]
    # Some file systems do not tell upper from lower case.
    stems = Counter(str(_stem(file)).casefold() for file in set(files))
    names = [
        Path(f"{file if stems[str(_stem(file)).casefold()] > 1 else _stem(file)}{page}{SUFFIX}")
        for file, (_, page) in zip(files, sources, strict=True)
    ]
    return told_apart(names, firsts)


def told_apart(names: Sequence[Path], firsts: Sequence[Recording]) -> list[Path]:
    """Files of one name get their sample rate added, or else the name of their first channel."""
    groups: dict[Path, list[int]] = {}
    for number, name in enumerate(names):
        groups.setdefault(name, []).append(number)
    found = list(names)
    for name, numbers in groups.items():
        choices = (
            [f"{firsts[at].sample_rate or 0:g}Hz" for at in numbers],
            [
                re.sub(r"[^\w-]+", "_", firsts[at].channel).strip("_")[:_LONGEST_PART]
                for at in numbers
            ],
            list(map(str, range(len(numbers)))),
        )
        parts = next(each for each in choices if _are_distinct(each) and "0Hz" not in each)
        for at, part in zip(numbers, parts, strict=True) if len(numbers) > 1 else ():
            found[at] = name.with_stem(f"{name.stem}-{part}")
    ((twin, count),) = Counter(str(name).casefold() for name in found).most_common(1)
    if count > 1:
        raise OneBitError(f"{count} inputs would all become {twin}. Rename them, or encode apart.")
    return found


def _are_distinct(parts: list[str]) -> bool:
    return len(set(map(str.casefold, parts))) == len(parts)


def _file_and_page(source: str) -> tuple[Path, str]:
    """`scans.tif[2]` is a page of a file."""
    page = None if os.path.exists(source) else re.fullmatch(r"(.*)\[(\d+)\]", source)
    return (
        (Path(os.path.abspath(page[1])), f"-{page[2]}")
        if page
        else (Path(os.path.abspath(source)), "")
    )


def _stem(file: Path) -> Path:
    return (file.with_suffix("") if file.suffix.lower() == ".gz" else file).with_suffix("")
