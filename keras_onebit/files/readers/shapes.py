"""What an array's shape means: a recording, several channels, or a stack of frames."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from keras_onebit.arrays import check_real
from keras_onebit.errors import OneBitError
from keras_onebit.files.pixels import depth_of, is_one_picture
from keras_onebit.files.readers.recording import Recording
from keras_onebit.limits import MAX_LENGTH

FEW_CHANNELS = 16
MANY_CHANNELS = 64
_SAMPLES_PER_CHANNEL = 50


def array_channels(
    source: str, name: str, load: Callable[[], np.ndarray], length: int | None
) -> list[Recording]:
    """Split an array into its channels.

    `load` is called again for every piece, so that a memory-mapped file gives its pages back.
    `name` is the variable's, or "" if the array is the whole file.
    """
    array = load()
    shape, label = array.shape, f"{source} ({name})" if name else source
    check_real(label, array)
    if array.ndim == 0:
        raise OneBitError(f"{label} is a single number. Give an array of samples.")

    def channel(title: str, view: Callable, stored: tuple[int, ...] | None = None) -> Recording:
        return Recording(
            source=source,
            shape=view(array).shape,
            channel=title,
            stored_shape=stored,
            depth=depth_of(array.dtype),
            pieces=partial(_pieces, lambda: view(load())),
        )

    if array.ndim == 1 or (math.prod(shape[1:]) == length and length > 1):
        return [channel(name or "0", np.asarray)]
    if max(shape) == array.size:
        return [channel(name or "0", lambda values: values.reshape(-1), shape)]
    if array.size == length:
        return [channel(name or "0", lambda values: values[np.newaxis], shape)]
    axis = channel_axis(shape, length)
    if axis is not None:
        return [
            channel(f"{name}[{index}]" if name else str(index), partial(_lane, axis, index))
            for index in range(shape[axis])
        ]
    if length is None:
        return [channel(name or "0", np.asarray)]
    remedy = "Transpose it" if shape[0] == length and array.ndim == 2 else "Reshape it"
    raise OneBitError(
        f"{label} has shape {shape}: frames of {math.prod(shape[1:])} samples, but the frame "
        f"length is {length}.\n{remedy} to (frames, {length}), or flatten it to one recording."
    )


def option_for(shape: tuple[int, ...]) -> str:
    """How to train a model that takes examples of this shape."""
    if is_one_picture(shape) and math.prod(shape) > MAX_LENGTH:
        return "a model for pictures, with --block 16"
    return f"with --length {math.prod(shape)}"


def channel_axis(shape: tuple[int, ...], length: int | None) -> int | None:
    """The axis that counts channels, if one is short enough beside the other."""
    if len(shape) != 2:
        return None
    rows, columns = shape
    if columns <= FEW_CHANNELS and rows > columns:
        return 1
    few, many = sorted(shape)
    if few > MANY_CHANNELS or many < _SAMPLES_PER_CHANNEL * few:
        return None
    if few == columns:
        return 1
    # A few rows of about a frame each are frames of the wrong length, not channels.
    return 0 if many > 2 * (length or 0) else None


def _lane(axis: int, index: int, array: np.ndarray) -> np.ndarray:
    return array[:, index] if axis else array[index]


def _pieces(load: Callable[[], np.ndarray], samples: int) -> Iterator[np.ndarray]:
    count, *frame = load().shape
    step = max(1, samples // math.prod(frame))
    for start in range(0, count, step):
        yield load()[start : start + step].astype(np.float64)
