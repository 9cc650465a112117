"""Which files a name or a folder stands for, and which reader takes each."""

import os
import re
from pathlib import Path

from keras_onebit.errors import OneBitError, warn
from keras_onebit.readers.libraries import parsing, require
from keras_onebit.readers.physionet import record_parts
from keras_onebit.readers.recording import Recording

IMAGES = (
    *(".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".gif", ".webp", ".jp2", ".avif"),
    *(".pgm", ".ppm", ".pbm", ".pnm", ".pfm", ".tga", ".pcx", ".qoi", ".sgi", ".ico"),
)
TEXT = (".csv", ".tsv", ".txt", ".dat", ".lvm", ".log")
# Imported on first use, so that reading a CSV does not wait for SciPy.
_READERS = {
    ".npy": ("numpy_files", "read_npy"),
    ".npz": ("numpy_files", "read_npz"),
    **dict.fromkeys((".wav", ".flac"), ("sound", "read_sound")),
    ".mat": ("matlab", "read_mat"),
    ".hea": ("physionet", "read_record"),
    **dict.fromkeys(TEXT, ("text", "read_text")),
    **dict.fromkeys((".edf", ".bdf"), ("edf", "read_edf")),
    **dict.fromkeys((".h5", ".hdf5"), ("hdf5", "read_hdf5")),
    ".parquet": ("parquet", "read_parquet"),
    ".xlsx": ("excel", "read_workbook"),
    **dict.fromkeys(IMAGES, ("images", "read_image")),
}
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
    """The data files in a folder and in those below it, sorted. A warning names the other files."""
    paths = without_record_parts([path for path in _files_below(folder) if not _is_copy(path)])
    found = list(filter(_is_data, paths))
    if not found:
        raise OneBitError(f"{folder} holds no data files.\nThese are: {_FORMATS}.")
    warn_of_passed_over(folder, sorted(set(paths).difference(found)), "not taken for data")
    return found


def warn_of_passed_over(folder: Path, paths: list[Path], reason: str) -> None:
    if paths:
        names = ", ".join(str(path.relative_to(folder)) for path in paths[:3])
        more = f" and {len(paths) - 3} more" if len(paths) > 3 else ""
        warn(f"{folder}: passed over {names}{more}, as {reason}.")


def files_read_for(name: Path) -> list[Path]:
    """The data files that an input stands for, with all parts of its WFDB records."""
    if not (name.exists() or Path(f"{name}.hea").exists()):
        return []
    paths = list(filter(_is_data, _files_below(name))) if name.is_dir() else [named_file(name)]
    return [
        *paths,
        *(part for path in paths if path.suffix == ".hea" for part in record_parts(path)),
    ]


def without_record_parts(paths: list[Path]) -> list[Path]:
    """Keep each WFDB record once: drop its signal files, its segments and repeats of its header."""
    headers = {path for path in paths if path.suffix == ".hea"}
    if len(paths) == 1 or not headers:
        return paths
    parts = set().union(*map(record_parts, sorted(headers)))
    return [path for path in dict.fromkeys(paths) if path not in parts]


def _files_below(folder: Path) -> list[Path]:
    """All that are not hidden. Links to folders are followed, and each folder is entered once."""

    def fail(error: OSError) -> None:
        raise error

    found, entered = [], set()
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        is_new = os.path.realpath(parent) not in entered
        entered.add(os.path.realpath(parent))
        folders[:] = sorted(name for name in folders if is_new and not name.startswith("."))
        found += [Path(parent, name) for name in names if is_new and not name.startswith(".")]
    return sorted(found)


def _is_copy(path: Path) -> bool:
    return path.suffix.lower() == ".gz" and path.with_suffix("").is_file()


def _is_data(path: Path) -> bool:
    return extension(path) in _READERS and path.is_file() and not _DOCUMENT.fullmatch(path.name)
