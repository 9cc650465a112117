"""NumPy's `.npy` files."""

from pathlib import Path

import numpy as np

from keras_onebit.readers.arrays import array_channels
from keras_onebit.readers.libraries import parsing
from keras_onebit.readers.recording import Recording


def read_npy(path: Path, length: int | None) -> list[Recording]:
    """Map the file into memory one piece at a time."""

    def load() -> np.ndarray:
        with parsing(path, ".npy file"):
            return np.lib.format.open_memmap(path, mode="r")

    return array_channels(str(path), "", load, length)
