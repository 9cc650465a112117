"""Which files a name or a folder stands for, and which reader takes each."""

import re
from pathlib import Path

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.libraries import parsing, require
from keras_onebit.files.readers.physionet import record_parts
from keras_onebit.files.readers.recording import Recording

IMAGES = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
TEXT = (".csv", ".tsv", ".txt", ".dat", ".lvm", ".log")
# Imported on first use, so that reading a CSV does not wait for SciPy.
_READERS = {
    ".npy": ("numpy_files", "read_npy"),
    ".npz": ("numpy_files", "read_npz"),
    ".wav": ("sound", "read_sound"),
    ".flac": ("sound", "read_sound"),
    ".mat": ("matlab", "read_mat"),
    ".hea": ("physionet", "read_record"),
    **dict.fromkeys(TEXT, ("text", "read_text")),
    **dict.fromkeys((".edf", ".bdf"), ("edf", "read_edf")),
    **dict.fromkeys((".h5", ".hdf5"), ("hdf5", "read_hdf5")),
    ".parquet": ("parquet", "read_parquet"),
    ".xlsx": ("excel", "read_workbook"),
    **dict.fromkeys(IMAGES, ("images", "read_image")),
}
# Among more images than themselves, these describe those.
_COMPANIONS = (".xlsx", ".log", ".h5", ".hdf5", ".parquet")
# Beside other data files, these are mostly plots, logs, lists and unconverted originals.
_SECOND_CHOICE = (".edf", ".bdf", ".lvm", *_COMPANIONS, *IMAGES)
_DOCUMENT = re.compile(
    r"(?:readme|licen[cs]e|sources?|notes|changelog|metadata|\w+sums)\.(?:txt|csv|tsv|log|xlsx)"
    r"(?:\.gz)?"
    r"|~\$.*\.xlsx",  # Excel's lock on an open workbook
    re.IGNORECASE,
)
_FORMATS = f"{' '.join(_READERS)}, and text in .gz"


def extension(path: Path) -> str:
    """The extension in lower case. For `.csv.gz` it is that of the text inside."""
    inner = Path(path.stem).suffix.lower()
    return inner if path.suffix.lower() == ".gz" and inner in TEXT else path.suffix.lower()


def read_file(path: Path, length: int | None) -> list[Recording]:
    """List all channels of one file."""
    kind = extension(path)
    if kind == ".gz" and Path(path.stem).suffix.lower() in (*_READERS, ".tar"):
        raise OneBitError(f"{path} is packed with gzip, in which only text is read. Unpack it.")
    if kind not in (*_READERS, ".gz"):
        raise OneBitError(f"{path} is not a known kind of data file.\nThese are: {_FORMATS}.")
    if path.stat().st_size == 0:
        raise OneBitError(f"{path} is empty: it has no bytes. Save or copy it again.")
    module, function = _READERS.get(kind, _READERS[".txt"])
    reader = getattr(require(f"{__package__}.{module}", f"Reading {path}"), function)
    with parsing(path, "data file", damage=()):  # Memory may also run out after a file is parsed.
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
    """The data files in a folder, sorted. If it has none, those of the folders below it.

    They are either all images, or none.
    """
    listed = _data_files(folder, "*")
    if not _without(listed, _SECOND_CHOICE):
        listed = _data_files(folder, "**/*")
    if not listed:
        raise OneBitError(f"{folder} holds no data files.\nThese are: {_FORMATS}.")
    first_choice = _without(listed, _SECOND_CHOICE)
    found = first_choice or _without(listed, IMAGES)
    if 2 * len(found) < len(listed) and not _without(found, _COMPANIONS):
        found = _without(listed, _COMPANIONS)
    found = [path for path in found if path.parent == folder] or found
    others = sorted(set(listed).difference(found))
    if len(others) > len(first_choice):
        warn(
            f"{folder}: taking {len(found)} file(s) such as {found[0].name}, and passing over "
            f"{len(others)} such as {others[0].relative_to(folder)}. To read those, name them."
        )
    return without_record_parts(found)


def _without(paths: list[Path], suffixes: tuple[str, ...]) -> list[Path]:
    return [path for path in paths if extension(path) not in suffixes]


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
        if extension(path) in _READERS
        and path.is_file()
        and not (path.suffix.lower() == ".gz" and path.with_suffix("").is_file())
        and not _DOCUMENT.fullmatch(path.name)
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )
