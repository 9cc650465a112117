"""NumPy's `.npy` and `.npz` files. Arrays of Python objects are never unpickled."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from keras_onebit.errors import OneBitError, warn
from keras_onebit.readers.libraries import check_loadable, parsing
from keras_onebit.readers.named_arrays import Contents
from keras_onebit.readers.recording import Recording
from keras_onebit.readers.shapes import array_channels
from keras_onebit.readers.variables import variable_channels


def read_npy(path: Path, length: int | None) -> list[Recording]:
    """Map the file into memory one piece at a time."""
    load = partial(_memory_map, path)
    if names := mapped_npy(path).dtype.names:
        return variable_channels(str(path), {name: load()[name] for name in names}, length)
    return array_channels(str(path), "", load, length)


def mapped_npy(path: Path) -> np.ndarray:
    """The file's array, once its header is checked."""
    with parsing(path, ".npy file"), path.open("rb") as file:
        shape, dtype = _header(path, file)
        extra = path.stat().st_size - file.tell() - math.prod(shape) * dtype.itemsize
    if dtype.hasobject:
        raise OneBitError(
            f"{path} holds pickled Python objects, which are never loaded. "
            "Save it as an array of numbers."
        )
    if extra > 0:
        raise OneBitError(
            f"{path} has {extra:,} bytes after its first array, as when np.save is called again "
            "on an open file.\nJoin the arrays, or save each in a file of its own."
        )
    return _memory_map(path)


def _memory_map(path: Path) -> np.ndarray:
    with parsing(path, ".npy file"):
        return npy.open_memmap(path, mode="r")


def read_npz(path: Path, length: int | None) -> list[Recording]:
    """Load the archive's arrays."""
    with parsing(path, ".npz file"):
        variables, _ = load_variables(path)
    return variable_channels(str(path), variables, length)


def load_variables(path: Path, wanted: tuple[str, ...] = ()) -> Contents:
    """The `wanted` members of an `.npz` file, or else all that are arrays and not pickled."""
    variables, bytes_held = {}, 0
    with zipfile.ZipFile(path) as archive:
        members = {member.removesuffix(".npy"): member for member in archive.namelist()}
        arrays = [name for name, member in members.items() if name != member]
        for name in filter(members.__contains__, wanted or arrays):
            with archive.open(members[name]) as file:
                shape, dtype = _header(path, file)
                if dtype.hasobject and not wanted:
                    warn(f"{path}: passed over {name}, because pickled objects are never loaded.")
                    continue
                # Recordings become float64, where wanted arrays keep their type.
                width = dtype.itemsize if wanted else 8 * math.ceil(dtype.itemsize / 8)
                bytes_held += math.prod(shape) * width
                check_loadable(path, bytes_held // 8)
                file.seek(0)
                variables[name] = npy.read_array(file, allow_pickle=False)
    return variables, list(members)


def _header(path: Path, file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    major, _ = npy.read_magic(file)
    read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    try:
        shape, _, dtype = read(file)
    except ValueError as error:
        if "max_header_size" not in str(error):
            raise
        raise OneBitError(
            f"{path} has a header over NumPy's limit of 10,000 bytes. Save fewer fields."
        ) from error
    return shape, dtype
