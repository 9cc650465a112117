"""PNG and JPEG images, with their stored values."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.libraries import parsing
from keras_onebit.files.readers.recording import Recording

_KIND = "PNG or JPEG image"
_GREY, _DEEP_GREY, _COLOUR = "L", "I", "RGB"


def read_image(path: Path, length: int | None) -> list[Recording]:
    """A stack of one image."""
    return read_images(path, [path], length)


def read_images(source: Path, paths: list[Path], length: int | None) -> list[Recording]:
    """One stack, of shape `(count, height, width)`, with a last axis of 3 if any has colours."""
    sizes: dict[tuple[int, int], Path] = {}
    modes: dict[str, Path] = {}
    transparent = 0
    for path in paths:
        with parsing(path, _KIND), _open(path) as image:
            sizes.setdefault((image.height, image.width), path)
            modes.setdefault(_mode(image), path)
            transparent += image.mode.endswith("A") or "transparency" in image.info
    if len(sizes) > 1:
        both = [f"{path} is {width} × {height}" for (height, width), path in sizes.items()][:2]
        raise OneBitError(f"The images differ in size: {', but '.join(both)}.\nResize them.")
    if _DEEP_GREY in modes and len(modes) > 1:
        raise OneBitError(
            f"{modes[_DEEP_GREY]} has 16 bits a pixel, and others have 8. Convert it."
        )
    mode = _COLOUR if _COLOUR in modes else next(iter(modes))
    shape = (*next(iter(sizes)), *[3] * (mode == _COLOUR))
    if length not in (None, size := int(np.prod(shape))):
        raise OneBitError(
            f"{source} has images of shape {shape}, which is {size} samples, but the frame length "
            f"is {length}.\nResize them, or train with --length {size}."
        )
    if len(modes) > 1:
        warn(f"{source}: grey images, such as {modes[_GREY]}, are read as colour like the others.")
    if transparent:
        warn(f"{source}: the transparency of {transparent} image(s) is left out.")
    pieces = partial(_pieces, paths, mode)
    return [Recording(source=str(source), shape=(len(paths), *shape), channel="0", pieces=pieces)]


def _open(path: Path) -> Image.Image:
    return Image.open(path, formats=("PNG", "JPEG"))


def _mode(image: Image.Image) -> str:
    if image.mode == "P":
        palette = np.reshape(image.getpalette() or [], (-1, 3))
        return _COLOUR if np.ptp(palette, axis=1).any() else _GREY
    return {"1": _GREY, "L": _GREY, "I": _DEEP_GREY}.get(image.mode[0], _COLOUR)


def _pieces(paths: list[Path], mode: str, _: int) -> Iterator[np.ndarray]:
    for path in paths:
        with parsing(path, _KIND), _open(path) as image:
            image.info.pop("transparency", None)  # Pillow would warn of it once more.
            pixels = np.asarray(image.convert(mode))
        yield pixels
