"""The signals of a complex model, from arrays and files, as real frames that hold both parts."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit import pairs
from keras_onebit.arrays import finite_array
from keras_onebit.errors import OneBitError
from keras_onebit.readers import Recording, open_recordings
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.files import named_file
from keras_onebit.readers.named_arrays import ARRAY_SUFFIXES, read_only_array
from keras_onebit.readers.shapes import array_channels


def as_frames(name: str, values: Any, length: int) -> np.ndarray:
    """(length,) or (count, length), from signals of `length / 2` values, or from such frames."""
    array, half = finite_array(name, values), length // 2
    is_split = not np.iscomplexobj(array) and array.shape[-1:] == (length,) and array.ndim <= 2
    if is_split:
        return array
    if array.shape == (half,):
        return pairs.split(array)
    if array.ndim < 2 or array[0].size != half:
        raise OneBitError(
            f"{name} must be complex signals (count, {half}), or their real and then their "
            f"imaginary parts (count, {length}); got the shape {array.shape}."
        )
    return pairs.split(array.reshape(-1, half))


def open_signals(
    sources: Sequence[str | os.PathLike[str]],
    channel: Wanted,
    *,
    length: int | None,
    split: str,
    is_complex: bool,
) -> list[Recording]:
    """As `open_recordings`. Only NumPy's and MATLAB's files can hold complex signals."""
    if not is_complex:
        return open_recordings(sources, channel, length=length, split=split)
    assert length is not None  # complex hardware fixes it
    recordings = []
    for source in sources:
        if Path(source).suffix.lower() in ARRAY_SUFFIXES and channel is None:
            recordings += _open_array(named_file(Path(source)), length)
        else:
            recordings += open_recordings([source], channel, length=length, split=split)
    return recordings


def _open_array(path: Path, length: int) -> list[Recording]:
    array = read_only_array(path)
    is_in_columns = array.ndim == 2 and array.shape[0] == length // 2 != array.shape[1]
    if path.suffix.lower() == ".mat" and is_in_columns:
        array = array.T
    frames = as_frames(str(path), array, length).reshape(-1, length)
    return array_channels(str(path), "", lambda: frames, length)
