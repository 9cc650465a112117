"""What an array's shape means: a recording, several channels, or a stack of frames."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from keras_onebit.arrays import check_real
from keras_onebit.errors import OneBitError
from keras_onebit.limits import MAX_LENGTH
from keras_onebit.readers.pixels import depth_of, is_one_picture
from keras_onebit.readers.recording import Recording

FEW_CHANNELS = 16
#: In place of a frame length: no array is split into channels, since it may be a picture.
WHOLE = 0
_FEWEST_SAMPLES = 256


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

    def channel(title: str, view: Callable, **layout: Any) -> Recording:
        return Recording(
            source=source,
            shape=view(array).shape,
            channel=title,
            depth=depth_of(array.dtype),
            pieces=partial(_pieces, lambda: view(load())),
            **layout,
        )

    if array.ndim == 1 or length == WHOLE or (math.prod(shape[1:]) == length and length > 1):
        return [channel(name or "0", np.asarray)]
    if max(shape) == array.size:
        return [channel(name or "0", lambda values: values.reshape(-1), stored_shape=shape)]
    if array.size == length:
        return [channel(name or "0", lambda values: values[np.newaxis], stored_shape=shape)]
    axis = _channel_axis(shape, length)
    if axis is not None:
        titles = (f"{name}[{index}]" if name else str(index) for index in range(shape[axis]))
        return [
            channel(title, partial(_lane, axis, index), is_row=axis == 0)
            for index, title in enumerate(titles)
        ]
    if length is None:
        return [channel(name or "0", np.asarray)]
    raise OneBitError(
        f"{label} has shape {shape}, which is neither frames of {length} samples nor channels of "
        f"a recording.\nGive (frames, {length}), (samples, channels) or (channels, samples)."
    )


def option_for(shape: tuple[int, ...]) -> str:
    """How to train a model that takes examples of this shape."""
    if is_one_picture(shape) and math.prod(shape) > MAX_LENGTH:
        return "a model for pictures, with --block 16"
    return f"with --length {math.prod(shape)}"


def _channel_axis(shape: tuple[int, ...], length: int | None) -> int | None:
    """The shorter of two axes. A few short rows are frames of the wrong length, not channels."""
    if len(shape) != 2:
        return None
    rows, columns = shape
    is_narrow = columns <= FEW_CHANNELS and rows > columns
    if not is_narrow and max(shape) < min(2 * (length or 0), _FEWEST_SAMPLES):
        return None
    return 1 if rows >= columns else 0


def _lane(axis: int, index: int, array: np.ndarray) -> np.ndarray:
    return array[:, index] if axis else array[index]


def _pieces(load: Callable[[], np.ndarray], samples: int) -> Iterator[np.ndarray]:
    count, *frame = load().shape
    step = max(1, samples // math.prod(frame))
    for start in range(0, count, step):
        yield load()[start : start + step].astype(np.float64)
