"""The boundary with other libraries: which is missing, why one failed, and text's encoding."""

import errno
import math
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from gzip import BadGzipFile
from importlib import import_module
from pathlib import Path
from types import ModuleType
from zipfile import BadZipFile

from keras_onebit.errors import OneBitError
from keras_onebit.limits import MAX_LOADED_SAMPLES

_PIP_NAMES = {"PIL": "pillow", "serial": "pyserial"}
_BROKEN_ARCHIVE = (EOFError, zlib.error, BadGzipFile, BadZipFile)
_NO_MEMORY = re.compile(r"(?i)out of memory|allocate memory|memory allocation failed")
_OTHER_CONTENTS = {
    rb"# (Created by Octave|name: )|Octave-1-[LB]": (
        "is in Octave's own format.\nSave it with: save -v7 FILE"
    ),
    rb"\x1f\x8b": "is packed with gzip, in which only text is read.\nUnpack it",
    rb"version https://git-lfs": "is only a Git LFS pointer.\nFetch the file with: git lfs pull",
    rb"\xd0\xcf\x11\xe0": "is an old or password-protected Office file.\nSave it as plain .xlsx",
    rb"(?i)\s*<(!doctype|html)": "is a web page, as a failed download leaves.\nFetch it again",
}
# Among further code pages, the µ of µV would pass for half of a Chinese character.
_NARROW_ENCODINGS = ["utf_8", "cp1252", "latin_1"]
_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]

_Errors = tuple[type[Exception], ...]


def require(module: str, purpose: str) -> ModuleType:
    """Import a module, or say which library `purpose` lacks and how to get it."""
    try:
        return import_module(module)
    except (ImportError, OSError) as error:
        raise missing_library(purpose, error, module) from error


def missing_library(purpose: str, error: Exception, module: str = "") -> OneBitError:
    """The message for a failed import. `purpose` starts its sentence, as in "Training"."""
    package = (getattr(error, "name", None) or module).partition(".")[0]
    package = _PIP_NAMES.get(package, package.replace("_", "-"))
    if isinstance(error, ModuleNotFoundError) and package:
        return OneBitError(
            f"{purpose} needs the package {package}.\nInstall it with: pip install {package}"
        )
    return OneBitError(
        f"{purpose} needs a library that cannot be loaded ({_detail(error)}).\n"
        "Install that library again."
    )


def encoding_of(data: bytes) -> str:
    """The encoding of a piece of text, which may end in padding or in a part of a character."""
    data = data.rstrip(bytes([0, *range(128, 256)]))
    is_wide = 10 * data.count(0) > len(data)  # UTF-16 and UTF-32 write digits with zero bytes.
    # The library ranks by how much a text looks like prose. A table does not, so it gets few
    # candidates and may reject none as a mess, and bytes that are valid UTF-8 are taken for that.
    matches = require("charset_normalizer", "Reading text").from_bytes(
        data[: len(data) // 4 * 4] if is_wide else data,
        cp_isolation=_WIDE_ENCODINGS if is_wide else _NARROW_ENCODINGS,
        threshold=math.inf,
        preemptive_behaviour=False,
    )
    names = [match.encoding for match in matches]
    return "utf_8" if "utf_8" in names or not names else names[0]


@contextmanager
def parsing(source: object, kind: str, damage: _Errors = (Exception,)) -> Iterator[None]:
    """Turn whatever is raised while a file is read into an error that names the file and the cause.

    An error of no other known cause is put down to damage if it is one of `damage`. Narrow that
    where the library also fails on files that are whole.
    """
    try:
        yield
    except (OneBitError, Warning):
        raise
    except ImportError as error:
        raise missing_library(f"Reading {source}", error) from error
    except Exception as error:  # Parsers of foreign formats raise nearly every type there is.
        raise OneBitError(_cause(source, kind, error, damage)) from error


def _cause(source: object, kind: str, error: Exception, damage: _Errors) -> str:
    detail = _detail(error)
    if isinstance(error, MemoryError) or _NO_MEMORY.search(str(error)):
        return (
            f"There is not enough memory to read {source} ({detail}).\n"
            "Free some, or split the file."
        )
    # A false offset in a damaged file gives EINVAL. Other numbers come from the system.
    if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
        other = f"{error.filename}: " if error.filename not in (None, str(source)) else ""
        return f"Cannot read {source}: {other}{error.strerror}."
    if isinstance(source, Path) and (contents := _other_contents(source)):
        return f"{source} {contents}."
    if isinstance(error, RecursionError):
        return f"{source} is nested beyond Python's recursion limit.\nSave the arrays on their own."
    is_unsupported = isinstance(error, NotImplementedError) or "is encrypted" in detail
    if isinstance(error, _BROKEN_ARCHIVE) or (isinstance(error, damage) and not is_unsupported):
        return (
            f"{source} is not a readable {kind} ({detail}).\n"
            "It may be cut short or damaged, or have the wrong extension. Save or copy it again."
        )
    return f"{source} has a form that cannot be read ({detail}).\nSave it in a plainer form."


def _other_contents(path: Path) -> str | None:
    """What is to be said of a file that is known to be something else than its extension says."""
    if not path.is_file() or path.suffix.lower() == ".gz":
        return None
    with path.open("rb") as file:
        start = file.read(32)
    return next((text for mark, text in _OTHER_CONTENTS.items() if re.match(mark, start)), None)


def _detail(error: Exception) -> str:
    return " ".join(str(error).split())[:160].rstrip(".") or type(error).__name__


def check_loadable(source: object, samples: int) -> None:
    """Refuse a file that a library would load whole, if its header promises too much."""
    if samples > MAX_LOADED_SAMPLES:
        raise OneBitError(
            f"{source} holds {samples:,} values; the limit for this format is "
            f"{MAX_LOADED_SAMPLES:,}.\nSplit it, or save it as .npy or .wav, which have no limit."
        )
