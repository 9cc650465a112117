"""What a command may write over: nothing unasked, and never its own input."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from keras_onebit.errors import OneBitError
from keras_onebit.files.locks import check_not_being_written
from keras_onebit.files.readers.files import files_read_for


def check_output(
    output: Path, inputs: Iterable[str | os.PathLike[str]], overwrite: bool, is_folder: bool = False
) -> None:
    """Refuse `output` if writing it would lose something.

    Args:
        output: a file, or a folder that will get files. An empty folder counts as new.
        inputs: the names of all that is read: files, folders, WFDB records or data sets.
        overwrite: whether the user allows an existing output to be replaced.
    """
    if not is_folder:
        check_not_being_written(output)
    if not output.exists():
        return
    if any(output.samefile(path) for path in _existing(inputs)):
        raise OneBitError(f"{output} is also an input, and would be overwritten. Change -o.")
    if is_folder and not output.is_dir():
        raise OneBitError(f"{output} is a file. Give -o a folder.")
    if not is_folder and not output.is_file():
        raise OneBitError(f"{output} is a folder or a device. Give -o the name of a file.")
    if not overwrite and (not is_folder or any(output.iterdir())):
        state = "is not an empty folder" if is_folder else "exists"
        raise OneBitError(f"{output} {state}. Choose another name, or give --overwrite.")


def _existing(inputs: Iterable[str | os.PathLike[str]]) -> Iterator[Path]:
    for name in map(Path, inputs):
        yield from filter(Path.exists, [name, *files_read_for(name)])
