"""Pictures of any sizes, each by itself, for a model that cuts them into blocks."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.arrays import check_real, real_array
from keras_onebit.errors import OneBitError
from keras_onebit.files import pixels
from keras_onebit.files.readers import Recording, open_recordings
from keras_onebit.files.readers.channels import Wanted
from keras_onebit.files.readers.files import IMAGES, files_in, named_file
from keras_onebit.files.readers.libraries import require
from keras_onebit.files.readers.numpy_files import mapped_npy
from keras_onebit.files.readers.tfds import is_dataset
from keras_onebit.limits import MAX_COLOURS, MAX_LENGTH, MAX_LOADED_SAMPLES


def needs_blocks(recordings: Sequence[Recording]) -> bool:
    """Whether these are stacks of pictures that cannot be frames: too large, or of many sizes."""
    shapes = {recording.shape[1:] for recording in recordings}
    if not all(map(pixels.is_one_picture, shapes)):
        return False
    sizes = {(*shape, 1)[:3] for shape in shapes}  # grey with or without an axis for its one plane
    return len(sizes) > 1 or math.prod(sizes.pop()) > MAX_LENGTH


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
    """(height, width, planes). Whole numbers keep their small type."""
    (values,) = picture.pieces(picture.size)
    if picture.depth == pixels.FLOATS:
        return np.atleast_3d(real_array(picture.source, values.reshape(picture.shape)))
    values = values.astype(pixels.TYPES[picture.depth], copy=False)
    return np.atleast_3d(values.reshape(picture.shape))


def pictures_of_array(name: str, array: Any) -> list[Recording]:
    if not isinstance(array, np.ndarray) or np.ma.isMaskedArray(array):
        is_typed = hasattr(array, "__array__") and not np.ma.isMaskedArray(array)
        array = np.asarray(array) if is_typed else real_array(name, array)
    check_real(name, array)
    whole = Recording(
        source=name,
        shape=array.shape,
        channel="0",
        depth=pixels.depth_of(array.dtype),
        pieces=lambda _: [array],
    )
    return _apart(whole, lambda: array)


def _of_source(source: str, channel: Wanted, split: str | None) -> list[Recording]:
    path = Path(source)
    if source.startswith("tfds:") or (path.is_dir() and is_dataset(path)):
        return _of_arrays(open_recordings([source], channel, split=split))
    paths = files_in(path) if path.is_dir() else [named_file(path)]
    return [picture for file in paths for picture in _of_file(file, channel)]


def _of_file(path: Path, channel: Wanted) -> list[Recording]:
    suffix = path.suffix.lower()
    if suffix not in (*IMAGES, ".npy"):
        return _of_arrays(open_recordings([path], channel))
    if channel is not None:
        raise OneBitError(f"All colours of {path} are coded. Leave the channel out.")
    if suffix == ".npy":  # a narrow picture would be read as channels
        return pictures_of_array(str(path), mapped_npy(path))
    return require(f"{__package__}.images", f"Reading {path}").read_pictures(path)


def _of_arrays(recordings: list[Recording]) -> list[Recording]:
    return [one for whole in recordings for one in _apart(whole, cache(partial(_held, whole)))]


def _held(whole: Recording) -> np.ndarray:
    dtype = float if whole.depth == pixels.FLOATS else pixels.TYPES[whole.depth]
    blocks = [block.astype(dtype) for block in whole.blocks(2**20)]
    return np.concatenate(blocks).reshape(whole.shape)


def _apart(whole: Recording, load: Callable[[], np.ndarray]) -> list[Recording]:
    """`load` gives the array of `whole`, which is one picture or a stack."""
    if pixels.is_one_picture(whole.shape):
        return [replace(whole, pieces=lambda _: [load()])]
    if not pixels.is_one_picture(whole.shape[1:]):
        raise OneBitError(
            f"{whole.source} has the shape {whole.shape}, and this model takes pictures.\nGive "
            f"(height, width), (height, width, up to {MAX_COLOURS} planes), or a stack of either."
        )

    def pieces(index: int, _: int) -> list[np.ndarray]:
        return [load()[index]]

    count = whole.shape[0]
    return [
        replace(
            whole,
            source=f"{whole.source}[{index}]" if count > 1 else whole.source,
            shape=whole.shape[1:],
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
