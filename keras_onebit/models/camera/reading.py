"""Pictures of any sizes, each by itself, for a model that cuts them into blocks."""

import math
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.arrays import check_real, real_array
from keras_onebit.errors import OneBitError, warn
from keras_onebit.limits import MAX_COLOURS, MAX_LOADED_SAMPLES
from keras_onebit.readers import Recording, open_recordings, pixels
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.files import IMAGES, files_in, named_file, warn_of_passed_over
from keras_onebit.readers.libraries import require
from keras_onebit.readers.numpy_files import mapped_npy
from keras_onebit.readers.sequential import nth
from keras_onebit.readers.shapes import WHOLE
from keras_onebit.readers.tfds import is_dataset

_ARRAY_FILES = (".npz", ".mat", ".h5", ".hdf5")
_SHAPES = (
    f"Give (height, width), (height, width, up to {MAX_COLOURS} planes), or a stack of either."
)


def open_pictures(data: Any, channel: Wanted = None, split: str | None = None) -> list[Recording]:
    """One recording for each picture, of the shape (height, width[, planes]).

    Args:
        data: a file's name, a folder, `tfds:NAME` or an array; a list of those; or a
            `tf.data.Dataset` of arrays. An array is one picture or a stack of them.
        channel: which array of a file, or which feature of a data set.
        split: the TFDS split to prefer.
    """
    if hasattr(data, "as_numpy_iterator"):
        data = _drained(data)
    is_list = isinstance(data, list | tuple) and not all(isinstance(row, list) for row in data)
    pictures = []
    for index, item in enumerate(data if is_list else [data]):
        if isinstance(item, Recording):
            pictures.append(item)
        elif isinstance(item, str | os.PathLike):
            pictures += _of_source(os.fspath(item), channel, split)
        else:
            pictures += pictures_of_array(f"data[{index}]" if is_list else "data", item)
    for picture in pictures:
        pixels.check_size(picture.source, picture.shape)
    return pictures


def pixels_of(picture: Recording) -> np.ndarray:
    """(height, width, planes), in the type of its depth, with NaN for a missing pixel."""
    (values,) = picture.pieces(picture.size)
    values = values.astype(pixels.TYPES[picture.depth], copy=False)
    return np.atleast_3d(values.reshape(picture.shape))


def pictures_of_array(name: str, array: Any) -> list[Recording]:
    is_typed = hasattr(array, "__array__") and not np.ma.is_masked(array)
    array = np.asarray(array) if is_typed else real_array(name, array, allow_missing=True)
    check_real(name, array)
    whole = Recording(
        source=name,
        shape=array.shape,
        channel="0",
        depth=pixels.depth_of(array.dtype),
        pieces=lambda _: [array],
    )
    return _apart(whole, array)


def _of_source(source: str, channel: Wanted, split: str | None) -> list[Recording]:
    path = Path(source)
    if source.startswith("tfds:") or (path.is_dir() and is_dataset(path)):
        features = open_recordings([source], channel, length=WHOLE, split=split)
        found = _of_arrays(source, features, least_axes=3)
    elif path.is_dir():
        files = {file: _of_file(file, channel) for file in files_in(path)}
        unread = [file for file, pictures in files.items() if not pictures]
        warn_of_passed_over(path, unread, "holding no pictures")
        found = [picture for pictures in files.values() for picture in pictures]
    else:
        found = _of_file(named_file(path), channel, is_named=True)
    if not found:
        raise OneBitError(f"{source} holds no picture, and this model takes pictures.\n{_SHAPES}")
    return found


def _of_file(path: Path, channel: Wanted, is_named: bool = False) -> list[Recording]:
    suffix = path.suffix.lower()
    if suffix not in (*IMAGES, ".npy"):
        if not is_named and suffix not in _ARRAY_FILES:
            return []
        return _of_arrays(path, open_recordings([path], channel, length=WHOLE))
    if channel is not None:
        raise OneBitError(f"All colours of {path} are coded. Leave the channel out.")
    if suffix == ".npy":
        array = mapped_npy(path)
        is_wanted = is_named or (2 <= array.ndim <= 4 and array.dtype.kind in "biuf")
        return pictures_of_array(str(path), array) if is_wanted else []
    return require("keras_onebit.readers.images", f"Reading {path}").read_pictures(path)


def _of_arrays(source: object, arrays: list[Recording], least_axes: int = 2) -> list[Recording]:
    """The pictures among a source's arrays. A warning names the others."""
    taken = [
        each
        for each in arrays
        if least_axes <= len(each.shape) <= 4 and max(each.shape) < each.size
    ]
    names = {each.channel for each in taken}
    if taken and (others := sorted({each.channel for each in arrays} - names)):
        warn(f"{source}: passed over {', '.join(others)}, as holding no pictures.")
    if len(names) > 1:
        taken.sort(key=lambda each: each.channel)  # so that each is read from its start to its end
        taken = [replace(each, source=f"{each.source}[{each.channel}]") for each in taken]
    return [picture for whole in taken for picture in _apart(whole)]


def _apart(whole: Recording, array: np.ndarray | None = None) -> list[Recording]:
    """`whole` is one picture or a stack. Without its `array`, it is read picture by picture."""
    is_one = len(whole.shape) == 2 or (len(whole.shape) == 3 and whole.shape[2] <= MAX_COLOURS)
    count, *shape = (1, *whole.shape) if is_one else whole.shape or (1,)
    if not pixels.is_one_picture(tuple(shape)):
        raise OneBitError(
            f"{whole.source} has the shape {whole.shape}, and this model takes pictures.\n{_SHAPES}"
        )
    pictures = partial(whole.blocks, math.prod(shape))

    def pieces(index: int, _: int) -> list[np.ndarray]:
        if array is not None:
            return [array if is_one else array[index]]
        return list(pictures()) if count == 1 else [nth(pictures, index)]

    return [
        replace(
            whole,
            source=f"{whole.source}[{index}]" if count > 1 else whole.source,
            shape=tuple(shape),
            pieces=partial(pieces, index),
        )
        for index in range(count)
    ]


def _drained(dataset: Any) -> list[np.ndarray]:
    arrays, total = [], 0
    for element in dataset.as_numpy_iterator():
        if isinstance(element, dict | tuple):
            raise OneBitError(
                "The data set's elements have several parts. Pick the picture with dataset.map."
            )
        if (total := total + np.size(element)) > MAX_LOADED_SAMPLES:
            raise OneBitError(
                f"The data set has more than {MAX_LOADED_SAMPLES:,} values, or no end. "
                "Shorten it with dataset.take."
            )
        arrays.append(element)
    return arrays
