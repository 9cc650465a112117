"""What a user would otherwise do with a picture, tuned on that very picture.

Each rival takes a picture (height, width, planes) and the bits to spend on all of it, and returns
the reconstruction in the picture's own type. Headers cost no bits, as ours do not.
"""

import bisect
import io
import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from PIL import Image

from keras_onebit.models.camera.metrics import squared_error
from keras_onebit.readers import pixels

_QUALITIES = range(1, 101)
_START_OF_SCAN = 0xDA
_BITS_A_VALUE = range(1, 9)
_LLOYD_ROUNDS, _LLOYD_VALUES = 20, 2**15


def jpeg(picture: np.ndarray, bits: int) -> np.ndarray:
    """Baseline JPEG with optimised Huffman tables, at the highest quality that fits.

    If none fits, the picture is halved until one does. JPEG has 8 bits, so a deeper picture is
    first stretched to those. Three planes are coded together, as colour.
    """
    low, span = (0.0, 255.0) if picture.dtype == np.uint8 else _extent(picture)
    levels = (picture.astype(np.float32) - low) * (255 / span)
    size = np.array(picture.shape[:2])
    while (decoded := _best_jpeg(pixels.at_depth(_resized(levels, size), 8), bits)) is None:
        if size.max() == 1:
            return _like(picture, np.full(picture.shape, picture.mean()))
        size = -(-size // 2)
    return _like(picture, _resized(decoded, picture.shape[:2]) * (span / 255) + low)


def smaller_picture(picture: np.ndarray, bits: int) -> np.ndarray:
    """Fewer pixels on fitted levels, with the best of 1 to 8 bits each, and Lanczos's filter."""

    def candidates() -> Iterator[np.ndarray]:
        for depth in _BITS_A_VALUE:
            small = _resized(picture, _largest_size(picture.shape, bits // depth))
            yield _like(picture, _resized(_quantised(small, 2**depth), picture.shape[:2]))

    return min(candidates(), key=lambda each: squared_error(picture, each))


def _quantised(values: np.ndarray, count: int) -> np.ndarray:
    """On `count` levels, which Lloyd's algorithm moves from even places to where values are."""
    low, span = _extent(values)
    levels = low + (np.arange(count) + 0.5) * span / count
    sample = values.ravel()[:: 1 + values.size // _LLOYD_VALUES]
    for _ in range(_LLOYD_ROUNDS):
        nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, sample)
        members = np.bincount(nearest, minlength=count)
        means = np.bincount(nearest, sample, count) / np.maximum(members, 1)
        levels = np.where(members, means, levels)
    return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]


def _best_jpeg(levels: np.ndarray, bits: int) -> np.ndarray | None:
    is_colour = levels.shape[2] == 3
    images = [Image.fromarray(each) for each in ([levels] if is_colour else _planes(levels))]

    @cache
    def files(quality: int) -> list[bytes]:
        return [_jpeg_file(image, quality) for image in images]

    fitting = bisect.bisect(_QUALITIES, bits, key=lambda each: sum(map(_scan_bits, files(each))))
    if not fitting:
        return None
    best = files(_QUALITIES[fitting - 1])
    return np.dstack([np.asarray(Image.open(io.BytesIO(file))) for file in best])


def _jpeg_file(image: Image.Image, quality: int) -> bytes:
    file = io.BytesIO()
    try:
        image.save(file, "JPEG", quality=quality, optimize=True)
    except OSError:  # Pillow's buffer for optimising is too small for noise at a high quality
        image.save(file := io.BytesIO(), "JPEG", quality=quality)
    return file.getvalue()


def _scan_bits(file: bytes) -> int:
    """All after the headers, without the two bytes that end the file."""
    at, marker = 2, 0
    while marker != _START_OF_SCAN:
        marker = file[at + 1]
        at += 2 + int.from_bytes(file[at + 2 : at + 4], "big")
    return 8 * (len(file) - at - 2)


def _largest_size(shape: tuple[int, ...], values: int) -> tuple[int, int]:
    """Of about the same proportions, with at most that many values, or else one pixel."""
    height, width, planes = shape
    rows = min(max(round(math.sqrt(values / planes * height / width)), 1), height)
    columns = min(max(values // (planes * rows), 1), width)
    return min(max(values // (planes * columns), 1), height), columns


def _resized(picture: np.ndarray, size: tuple[int, ...] | np.ndarray) -> np.ndarray:
    images = (Image.fromarray(plane.astype(np.float32)) for plane in _planes(picture))
    height, width = map(int, size)
    resized = (image.resize((width, height), Image.Resampling.LANCZOS) for image in images)
    return np.dstack([np.asarray(image) for image in resized])


def _planes(picture: np.ndarray) -> np.ndarray:
    return np.moveaxis(picture, 2, 0)


def _extent(picture: np.ndarray) -> tuple[float, float]:
    low = float(picture.min())
    return low, float(picture.max()) - low or 1e-30


def _like(picture: np.ndarray, values: np.ndarray) -> np.ndarray:
    return pixels.at_depth(values, pixels.depth_of(picture.dtype))
