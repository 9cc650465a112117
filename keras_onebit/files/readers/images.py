"""PNG, JPEG and TIFF images, with their stored values."""

import math
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageSequence, JpegImagePlugin, PngImagePlugin, TiffImagePlugin

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.pixels import FLOATS, is_within_limits
from keras_onebit.files.readers.libraries import parsing
from keras_onebit.files.readers.recording import Recording
from keras_onebit.files.readers.shapes import option_for
from keras_onebit.limits import MAX_LENGTH

_KIND = "PNG, JPEG or TIFF image"
# TIFF tags
_SUBFILE_TYPE, _BITS, _DESCRIPTION, _BANDS, _PLANAR, _SAMPLE_FORMAT = 254, 258, 270, 277, 284, 339
_ORIENTATION = 274
# For each orientation: whether the axes swap, and then the direction of each.
_TURNS = {1: (0, 1, 1), 2: (0, 1, -1), 3: (0, -1, -1), 4: (0, -1, 1)}
_TURNS |= {5: (1, 1, 1), 6: (1, 1, -1), 7: (1, -1, -1), 8: (1, -1, 1)}
# Image.open would not say why it fails, so the first byte chooses the class.
_CLASSES = {b"\x89": PngImagePlugin.PngImageFile, b"\xff": JpegImagePlugin.JpegImageFile}
_RARE_PIXELS = re.compile("unknown pixel mode|samples per pixel|cannot handle")
# Of 16-bit colour, Pillow keeps the high bytes. Told the other byte order, it keeps the low ones.
_LOW_BYTES = {
    f"{bands};16{order}": f"{bands};16{other}"
    for bands in ("RGB", "RGBA", "RGBX")
    for order, other in ("BL", "LB", "NB" if sys.byteorder == "little" else "NL")
} | {"LA;16B": "ARGB"}


class _Page(NamedTuple):
    """One image of a file, as its header describes it. `bits` are those of a stored value."""

    path: Path
    number: int
    size: tuple[int, int]
    has_colours: bool
    bits: int
    depth: int
    is_transparent: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.size, 3) if self.has_colours else self.size


def read_image(path: Path, length: int | None) -> list[Recording]:
    """A stack of one image, or of a TIFF file's pages."""
    return read_images(path, [path], length)


def read_pictures(path: Path) -> list[Recording]:
    """Each of the file's images by itself, of the shape (height, width[, 3])."""
    pages = _survey(path)
    _warn_of_transparency(path, pages)
    return [_alone(page, len(pages) > 1) for page in pages]


def read_images(source: Path, paths: list[Path], length: int | None) -> list[Recording]:
    """One stack, of shape `(count, height, width)`, with a last axis of 3 if any has colours.

    If no `length` is asked for, pictures that make no stack give a stack of one each.
    """
    pages = [page for path in paths for page in _survey(path)]
    sizes, depths, colours = (
        _first_files(pages, field) for field in ("size", "bits", "has_colours")
    )
    shape = pages[0]._replace(has_colours=True in colours).shape
    is_mixed = len(depths) > 1 or len(colours) > 1
    if length is None and (len(sizes) > 1 or (is_mixed and math.prod(shape) > MAX_LENGTH)):
        paged = {page.path for page in pages if page.number}
        pictures = (_alone(page, page.path in paged) for page in pages)
        return [replace(picture, shape=(1, *picture.shape)) for picture in pictures]
    if len(sizes) > 1:
        both = [f"{path} is {width} × {height}" for (height, width), path in sizes.items()][:2]
        raise OneBitError(
            f"The images differ in size: {', but '.join(both)}.\n"
            "Resize them, or train a model for pictures, with --block 16."
        )
    if len(depths) > 1:
        both = [f"{path} has {bits} bits a value" for bits, path in depths.items()][:2]
        raise OneBitError(f"The images differ in depth: {', but '.join(both)}.\nConvert them.")
    if length not in (None, size := math.prod(shape)):
        raise OneBitError(
            f"{source} has images of shape {shape}, which is {size} samples, but the frame length "
            f"is {length}.\nResize them, or train {option_for(shape)}."
        )
    if len(colours) > 1:
        warn(
            f"{source}: grey images, such as {colours[False]}, are read as colour like the others."
        )
    _warn_of_transparency(source, pages)
    stack = Recording(
        source=str(source),
        shape=(len(pages), *shape),
        channel="0",
        depth=pages[0].depth,
        pieces=partial(_pieces, paths, True in colours, None),
    )
    return [stack]


def _survey(path: Path) -> list[_Page]:
    pages = []
    with parsing(path, _KIND):
        for image in _pages(path):
            has_more = _tag(image, _BANDS, 1) > len(image.getbands())
            is_transparent = has_more or image.mode.endswith("A") or "transparency" in image.info
            bits, has_colours = _depth(image), _has_colours(image)
            is_unsigned = _tag(image, _SAMPLE_FORMAT, 1) == 1 and bits <= 16
            depth = (8 if bits == 8 else 16) if is_unsigned else FLOATS
            if _hides_frames(image):
                warn(f"{path} is an animation or a stack, of which only the first frame is read.")
            # To find a PNG's orientation, Pillow decodes it. A size that is refused needs none.
            may_turn = image.height != image.width and is_within_limits(image.size)
            size = image.size if may_turn and _orientation(image) > 4 else image.size[::-1]
            pages.append(_Page(path, image.tell(), size, has_colours, bits, depth, is_transparent))
    return pages


def _first_files(pages: list[_Page], field: str) -> dict[Any, Path]:
    """Each value of `field`, with the first file that has it."""
    files: dict[Any, Path] = {}
    for page in pages:
        files.setdefault(getattr(page, field), page.path)
    return files


def _alone(page: _Page, is_numbered: bool) -> Recording:
    return Recording(
        source=f"{page.path}[{page.number}]" if is_numbered else str(page.path),
        shape=page.shape,
        channel="0",
        depth=page.depth,
        pieces=partial(_pieces, [page.path], page.has_colours, page.number),
    )


def _warn_of_transparency(source: Path, pages: list[_Page]) -> None:
    if count := sum(page.is_transparent for page in pages):
        warn(f"{source}: the transparency of {count} image(s), or a further band, is left out.")


def _pages(path: Path) -> Iterator[Any]:
    """The file's image, or each page of a TIFF file that is no thumbnail of an earlier one."""
    rare = f"{path} has a kind of pixel that Pillow cannot read exactly.\nSave the image as .npy."
    try:
        with path.open("rb") as file:
            if file.peek().startswith(b"MM\0+"):
                raise NotImplementedError("Pillow reads no big-endian BigTIFF")
            image = _CLASSES.get(file.peek()[:1], TiffImagePlugin.TiffImageFile)(file)
            for page in ImageSequence.Iterator(image) if image.format == "TIFF" else [image]:
                if page.tell() and _tag(page, _SUBFILE_TYPE, 0) & 1:
                    continue
                if page.width * page.height > (most := 2 * (Image.MAX_IMAGE_PIXELS or np.inf)):
                    raise OneBitError(f"{path} is over the limit of {most:,} pixels. Resize it.")
                is_known = page.mode[0] in "IF" or _layout(page) in _LOW_BYTES
                if _depth(page) > 8 and (not is_known or _tag(page, _PLANAR, 1) == 2):
                    raise OneBitError(rare)
                yield page
    except SyntaxError as error:
        if _RARE_PIXELS.search(str(error)):
            raise OneBitError(rare) from error
        raise


def _tag(image: Any, number: int, default: int) -> int:
    return int(np.max(getattr(image, "tag_v2", {}).get(number, default)))


def _orientation(image: Any) -> int:
    """How the pixels are to be turned, as EXIF numbers it. Pillow turns those of a TIFF itself."""
    number = 1 if image.format == "TIFF" else image.getexif().get(_ORIENTATION)
    return number if number in _TURNS else 1


def _layout(image: Any) -> str:
    """How the file holds a pixel, such as RGB;16B."""
    arguments = image.tile[0][3]
    return arguments if isinstance(arguments, str) else arguments[0]


def _depth(image: Any) -> int:
    return max(_tag(image, _BITS, 8), 16 if ";16" in _layout(image) else 8)


def _hides_frames(image: Any) -> bool:
    """ImageJ and tifffile may give a whole stack one page."""
    if image.format != "TIFF":
        return image.format == "PNG" and image.is_animated
    described = str(image.tag_v2.get(_DESCRIPTION))
    is_stack = re.search(r'\bimages=(?!1\b)|"truncated": true', described)
    return bool(is_stack) and not image.is_animated


def _has_colours(image: Any) -> bool:
    if image.mode == "P":
        return bool(np.ptp(np.reshape(image.getpalette() or [], (-1, 3)), axis=1).any())
    return image.mode[0] not in "1LIF" and _layout(image) != "LA;16B"


def _pieces(paths: list[Path], in_colour: bool, only: int | None, _: int) -> Iterator[np.ndarray]:
    """Each image of the files, or `only` the page with that number."""
    for path in paths:
        with parsing(path, _KIND):
            twins = _pages(path)
            for image in _pages(path):
                if only not in (None, image.tell()):
                    continue
                layout, pixels = _layout(image), _pixels(image)
                if layout in _LOW_BYTES:
                    twin = next(page for page in twins if page.tell() == image.tell())
                    pixels = 256 * pixels.astype(np.uint16) + _pixels(twin, _LOW_BYTES[layout])
                # Grey with a palette or with transparency comes as three colours.
                pixels = np.atleast_3d(pixels)[..., : 3 if in_colour and layout != "LA;16B" else 1]
                swaps, down, across = _TURNS[_orientation(image)]
                pixels = (pixels.swapaxes(0, 1) if swaps else pixels)[::down, ::across]
                yield np.broadcast_to(pixels, (*pixels.shape[:2], 3 if in_colour else 1))


def _pixels(image: Any, layout: str = "") -> np.ndarray:
    """The values, without transparency. `layout` replaces the file's own."""
    if not layout and image.tile[0][0] == "libtiff":  # Pillow would swap these bytes once more.
        layout = re.sub(r"B(?=[SF]$)", "N", _layout(image))
    if _layout(image) == "L;I":  # Where 0 is white, it would invert 8 bits but not 16.
        layout = "L"
    for at, tile in enumerate(image.tile if layout else ()):
        arguments = layout if isinstance(tile[3], str) else (layout, *tile[3][1:])
        image.tile[at] = getattr(tile, "_make", tuple)((*tile[:3], arguments))
    image.info.pop("transparency", None)  # Pillow would warn of it once more.
    if image.mode[0] not in "LIF" or image.mode == "LA":
        return np.asarray(image.convert("RGB"))
    # Pillow takes all TIFF integers of 8 bits for unsigned, and all those of 32 for signed.
    pixels, is_signed = np.asarray(image), _tag(image, _SAMPLE_FORMAT, 1) == 2
    if image.mode in ("L", "I"):
        return pixels.view(f"{'i' if is_signed else 'u'}{pixels.itemsize}")
    return pixels
