"""Which files a name or a folder stands for, and which reader takes each."""

import re
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from keras_onebit.errors import OneBitError
from keras_onebit.files.readers.physionet import record_parts
from keras_onebit.files.readers.recording import Recording

# Imported on first use, so that reading a CSV does not wait for SciPy.
_READERS = {
    ".npy": ("numpy_files", "read_npy"),
    ".npz": ("numpy_files", "read_npz"),
    ".wav": ("sound", "read_sound"),
    ".flac": ("sound", "read_sound"),
    ".mat": ("matlab", "read_mat"),
    ".hea": ("physionet", "read_record"),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), ("text", "read_text")),
}
_DOCUMENT = re.compile(
    r"(?:readme|licen[cs]e|sources?|notes|changelog|metadata|\w+sums)\.(?:txt|csv|tsv)",
    re.IGNORECASE,
)
_FORMATS = " ".join(_READERS)


def read_file(path: Path, length: int | None) -> list[Recording]:
    """List all channels of one file."""
    if path.suffix.lower() not in _READERS:
        raise OneBitError(f"{path} is not a known kind of data file.\nThese are: {_FORMATS}.")
    if path.stat().st_size == 0:
        raise OneBitError(f"{path} is empty: it has no bytes. Save or copy it again.")
    module, function = _READERS[path.suffix.lower()]
    reader: Callable = getattr(import_module(f"{__package__}.{module}"), function)
    return reader(path, length)


def named_file(path: Path) -> Path:
    """The file to read for `path`. Any name of a WFDB record leads to its header."""
    if not path.exists() and (header := path.with_name(f"{path.name}.hea")).is_file():
        return header
    if not path.exists():
        raise OneBitError(f"{path} does not exist. Check the name.")
    if path.suffix.lower() in (".dat", ".mat") and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")
    return path


def files_in(folder: Path) -> list[Path]:
    """The data files in a folder, sorted. If it has none, those of the folders below it."""
    found = _data_files(folder, "*") or _data_files(folder, "**/*")
    if not found:
        raise OneBitError(f"{folder} holds no data files.\nThese are: {_FORMATS}.")
    return without_record_parts(found)


def without_record_parts(paths: list[Path]) -> list[Path]:
    """Keep each WFDB record once: drop its signal files, its segments and repeats of its header."""
    headers = {path for path in paths if path.suffix == ".hea"}
    if len(paths) == 1 or not headers:
        return paths
    parts = set().union(*map(record_parts, sorted(headers)))
    return [path for path in dict.fromkeys(paths) if path not in parts]


def _data_files(folder: Path, pattern: str) -> list[Path]:
    return sorted(
        path
        for path in folder.glob(pattern)
        if path.suffix.lower() in _READERS
        and path.is_file()
        and not _DOCUMENT.fullmatch(path.name)
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )
