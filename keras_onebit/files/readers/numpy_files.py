"""NumPy's `.npy` and `.npz` files. Arrays of Python objects are never unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.libraries import check_loadable, parsing
from keras_onebit.files.readers.recording import Recording
from keras_onebit.files.readers.shapes import array_channels
from keras_onebit.files.readers.variables import variable_channels


def read_npy(path: Path, length: int | None) -> list[Recording]:
    """Map the file into memory one piece at a time."""

    def load() -> np.ndarray:
        with parsing(path, ".npy file"):
            return npy.open_memmap(path, mode="r")

    with parsing(path, ".npy file"), path.open("rb") as file:
        _, dtype = _header(file)
    if dtype.hasobject:
        raise OneBitError(
            f"{path} holds pickled Python objects, which are never loaded. "
            "Save it as an array of numbers."
        )
    if dtype.names:
        return variable_channels(str(path), {name: load()[name] for name in dtype.names}, length)
    return array_channels(str(path), "", load, length)


def read_npz(path: Path, length: int | None) -> list[Recording]:
    """Load the archive's arrays."""
    variables, total = {}, 0
    with parsing(path, ".npz file"), zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            if name == member:
                continue
            with archive.open(member) as file:
                shape, dtype = _header(file)
                if dtype.hasobject:
                    warn(f"{path}: passed over {name}, because pickled objects are never loaded.")
                    continue
                total += math.prod(shape) * math.ceil(dtype.itemsize / 8)
                check_loadable(path, total)
                file.seek(0)
                variables[name] = npy.read_array(file, allow_pickle=False)
    return variable_channels(str(path), variables, length)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    major, _ = npy.read_magic(file)
    shape, _, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)
    return shape, dtype
