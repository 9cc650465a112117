"""What a command may write over: nothing unasked, and never its own input."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from keras_onebit.errors import OneBitError
from keras_onebit.files.atomic import staged
from keras_onebit.files.locks import check_not_being_written
from keras_onebit.readers.files import files_read_for


def files_among(data: object) -> list[str | os.PathLike[str]]:
    """The names in `data`, which is one name or array, or a list of them."""
    items = data if isinstance(data, list | tuple) else [data]
    return [item for item in items if isinstance(item, str | os.PathLike)]


def check_output(
    output: Path, inputs: Iterable[str | os.PathLike[str]], overwrite: bool, is_folder: bool = False
) -> None:
    """Refuse `output` if writing it would lose something.

    Args:
        output: a file, or a folder that will get files. An empty folder counts as new.
        inputs: the names of all that is read: files, folders, WFDB records or data sets.
        overwrite: whether the user allows an existing output to be replaced.
    """
    _check(output, _identities(inputs) if output.exists() else set(), overwrite, is_folder)


@contextmanager
def new_files(
    folder: Path, names: Sequence[Path], inputs: Iterable[str | os.PathLike[str]], overwrite: bool
) -> Iterator[Path]:
    """Yield where to write these files of `folder`, which appear together once all are whole."""
    read = _identities(inputs)

    def check() -> None:
        for name in names:
            _check(folder / name, read, overwrite, is_folder=False)

    check()
    with staged(folder, merge=True) as draft:
        yield draft
        check()  # Another command may have written one in the meantime.


def _check(output: Path, inputs: set[tuple[int, int]], overwrite: bool, is_folder: bool) -> None:
    if not is_folder:
        check_not_being_written(output)
    if not output.exists():
        return
    if _identity(output) in inputs:
        raise OneBitError(f"{output} is also an input, and would be overwritten. Change -o.")
    if is_folder and not output.is_dir():
        raise OneBitError(f"{output} is a file. Give -o a folder.")
    if not is_folder and not output.is_file():
        raise OneBitError(f"{output} is a folder or a device. Give -o the name of a file.")
    if not overwrite and (not is_folder or any(output.iterdir())):
        state = "is not an empty folder" if is_folder else "exists"
        raise OneBitError(f"{output} {state}. Choose another name, or give --overwrite.")


def _identities(inputs: Iterable[str | os.PathLike[str]]) -> set[tuple[int, int]]:
    paths = (path for name in map(Path, inputs) for path in (name, *files_read_for(name)))
    return {_identity(path) for path in paths if path.exists()}


def _identity(path: Path) -> tuple[int, int]:
    """What all names of a file share."""
    status = path.stat()
    return status.st_dev, status.st_ino
