"""Image files as a viewer shows them: upright, with every frame and plane, in their own depth."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from PIL import ExifTags, Image

from keras_onebit.errors import OneBitError
from keras_onebit.limits import MAX_COLOURS, MAX_LENGTH
from keras_onebit.readers import pixels
from keras_onebit.readers.files import IMAGES
from keras_onebit.readers.libraries import parsing, require
from keras_onebit.readers.recording import Recording
from keras_onebit.readers.sequential import nth
from keras_onebit.readers.shapes import option_for

# For each EXIF orientation: whether the axes swap, and then the direction of each.
_TURNS = {1: (0, 1, 1), 2: (0, 1, -1), 3: (0, -1, -1), 4: (0, -1, 1)}
_TURNS |= {5: (1, 1, 1), 6: (1, 1, -1), 7: (1, -1, -1), 8: (1, -1, 1)}
_DEEP_GREY = {"I;16": np.uint16, "I": np.uint16, "F": np.float32}
#: TIFF's colour spaces that Pillow converts, at up to 8 bits, and their planes. SEPARATED is CMYK.
_CONVERTED = {"MINISBLACK": 1, "MINISWHITE": 1, "CIELAB": 3, "YCBCR": 3, "SEPARATED": 4}


class _Frame(NamedTuple):
    """One image, of the shape (height, width, planes). `load` works until the next is asked for."""

    shape: tuple[int, ...]
    depth: int
    load: Callable[[], np.ndarray]


def read_image(path: Path, length: int | None) -> list[Recording]:
    """A stack of the file's one image, or of its pages or frames."""
    return read_images(path, [path], length)


def read_pictures(path: Path) -> list[Recording]:
    """Each of the file's images by itself, of the shape (height, width[, planes])."""
    frames = partial(_frames, path)
    headers = [(frame.shape, frame.depth) for frame in frames()]

    def pieces(number: int, _: int) -> list[np.ndarray]:
        with parsing(path, "image"):
            if len(headers) == 1:  # and the file is closed again
                return [frame.load() for frame in frames()]
            return [nth(frames, number).load()]

    return [
        Recording(
            source=f"{path}[{number}]" if len(headers) > 1 else str(path),
            shape=shape if shape[2] > 1 else shape[:2],
            channel="0",
            depth=depth,
            pieces=partial(pieces, number),
        )
        for number, (shape, depth) in enumerate(headers)
    ]


def read_images(source: Path, paths: list[Path], length: int | None) -> list[Recording]:
    """One stack. If no `length` is asked for, pictures that make none give a stack of one each."""
    pictures = [picture for path in paths for picture in read_pictures(path)]
    counts = {math.prod(each.shape[2:]) for each in pictures}
    planes = max(*counts, 4 if {2, 3} <= counts else 1)  # colour beside grey with alpha
    shape = pictures[0].shape[:2] + ((planes,) if planes > 1 else ())
    can_widen = planes <= MAX_COLOURS and (length or math.prod(shape) <= MAX_LENGTH)
    kinds = {(each.shape[: 2 if can_widen else 3], each.depth): each for each in pictures}
    if len(kinds) > 1 and not length:
        return [replace(picture, shape=(1, *picture.shape)) for picture in pictures]
    if len(kinds) > 1:
        both = (
            f"{each.source} is {each.shape} of {pixels.TYPES[each.depth].__name__}"
            for each in list(kinds.values())[:2]
        )
        raise OneBitError(
            f"The images differ in size or depth: {', but '.join(both)}.\n"
            "Convert them, or train a model for pictures, with --block 16."
        )
    if length and length != math.prod(shape):
        raise OneBitError(
            f"{source} has images of shape {shape}, which is {math.prod(shape)} samples, but the "
            f"frame length is {length}.\nResize them, or train {option_for(shape)}."
        )

    def pieces(samples: int) -> Iterator[np.ndarray]:
        return (_widened(values, planes) for each in pictures for values in each.pieces(samples))

    return [replace(pictures[0], source=str(source), shape=(len(pictures), *shape), pieces=pieces)]


def _widened(values: np.ndarray, planes: int) -> np.ndarray:
    """Grey as colour, and no alpha as opaque, to be like the other images of a stack."""
    if planes > 2 and values.shape[2] <= 2:
        values = np.dstack([values[..., 0], values[..., 0], values])
    if values.shape[2] < planes:
        opaque = pixels.white(pixels.depth_of(values.dtype)) or 1
        values = np.dstack([values, np.full_like(values[..., 0], opaque)])
    return values


def _frames(path: Path) -> Iterator[_Frame]:
    with parsing(path, "image"), path.open("rb") as file:
        is_tiff = file.peek()[:2] in (b"II", b"MM")
        yield from _tiff_frames(path) if is_tiff else _pillow_frames(path, file)


def _upright(
    path: Path, shape: tuple[int, ...], dtype: Any, orientation: Any, load: Callable[[], Any]
) -> _Frame:
    pixels.check_size(path, shape)
    swaps, down, across = _TURNS.get(orientation, _TURNS[1])

    def turned() -> np.ndarray:
        values = np.asarray(load(), dtype).reshape(shape)
        return (values.swapaxes(0, 1) if swaps else values)[::down, ::across]

    upright = (shape[1], shape[0], shape[2]) if swaps else shape
    return _Frame(upright, pixels.depth_of(dtype), turned)


def _refusal(path: Path, what: str) -> OneBitError:
    return OneBitError(f"{path} holds {what}, which is not read.\nSave it as a grey or RGB TIFF.")


def _open(file: BinaryIO) -> Any:
    # Of all its formats, Pillow would hand some to other programs.
    formats = [name for suffix, name in Image.registered_extensions().items() if suffix in IMAGES]
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            return Image.open(file, formats=formats)
    except Image.DecompressionBombError as error:
        raise OneBitError(f"{file.name} is over Pillow's limit of pixels. Resize it.") from error


def _pillow_frames(path: Path, file: BinaryIO) -> Iterator[_Frame]:
    if (header := file.read(32)).startswith(b"PF"):
        raise _refusal(path, "PFM in colour")
    image = _open(file)
    pixels.check_size(path, image.size[::-1])
    # What follows a camera's JPEG in its file are previews.
    count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
    deep = _deep_values(path, image, header)
    if deep is not None and count > 1:
        raise _refusal(path, "an animation of more than 8 bits")
    for number in range(count):
        image.seek(number)
        turn, mode = image.getexif().get(ExifTags.Base.Orientation), _mode(image)
        if deep is None:
            shape = (image.height, image.width, Image.getmodebands(mode))
            dtype = _DEEP_GREY.get(mode, np.uint8)
            yield _upright(path, shape, dtype, turn, partial(image.convert, mode))
        else:
            yield _upright(path, deep.shape, deep.dtype, turn, deep.view)


def _mode(image: Any) -> str:
    """Grey or RGB, with alpha if anything may be transparent."""
    if image.mode in _DEEP_GREY:
        return image.mode
    is_grey = image.mode in ("1", "L", "LA")
    if image.mode == "P":
        is_grey = not np.ptp(np.reshape(image.getpalette(), (-1, 3)), axis=1).any()
    return ("L" if is_grey else "RGB") + ("A" if image.has_transparency_data else "")


def _deep_values(path: Path, image: Any, header: bytes) -> np.ndarray | None:
    """The values, if Pillow would cut them to 8 bits or leave out their alpha."""
    if image.mode in _DEEP_GREY and not image.has_transparency_data:
        return None
    # The last argument of a PPM's decoder is the largest value, unless that is 255.
    largest = image.tile[0].args[-1] if image.format == "PPM" else None
    if (isinstance(largest, int) and largest > 255) or (image.format == "SGI" and header[3] == 2):
        raise _refusal(path, f"{image.format} of more than 8 bits")
    codec = {"PNG": "png", "JPEG2000": "jpeg2k", "AVIF": "avif"}.get(image.format)
    if codec is None or (image.format == "PNG" and header[24] < 16):
        return None
    values = require("imagecodecs", f"Reading {path}").imread(path, codec=codec)
    return np.atleast_3d(values) if values.itemsize > 1 else None


def _tiff_frames(path: Path) -> Iterator[_Frame]:
    tifffile = require("tifffile", f"Reading {path}")
    # Each file of an OME set stands for itself.
    with tifffile.TiffFile(path, is_ome=False) as file:
        # tifffile passes over the pages that a file has lost, whose last link then leads nowhere.
        file.filehandle.seek(file.pages.next_page_offset)
        if any(file.filehandle.read(file.tiff.offsetsize)) or not file.pages:
            raise EOFError("pages are missing")
        # ImageJ and tifffile may give a whole stack one page.
        stacks = {each.keyframe.index: each for each in file.series if each.is_truncated}
        if not stacks and (file.imagej_metadata or {}).get("images", 1) > len(file.pages):
            raise EOFError("frames are missing")
        for page in (each.aspage() for each in file.pages):
            if page.index and page.is_reduced:  # a thumbnail
                continue
            apart, layers, height, width, together = page.shaped
            shape, load = (height, width, apart * together), page.asarray
            if page.index in stacks:
                layers = stacks[page.index].size // math.prod(shape)
                load = partial(stacks[page.index].asarray, out="memmap")
            for layer in range(layers):
                yield _tiff_frame(path, page, shape, partial(_layer, load, page.shaped, layer))


def _layer(load: Callable[[], np.ndarray], shaped: tuple[int, ...], layer: int) -> np.ndarray:
    stack = load().reshape(-1, *shaped)
    return np.moveaxis(stack[layer // shaped[1], :, layer % shaped[1]], 0, 2)


def _tiff_frame(path: Path, page: Any, shape: tuple[int, ...], load: Callable[[], Any]) -> _Frame:
    colours, turn = getattr(page.photometric, "name", ""), page.tags.valueof("Orientation")
    dtype, most = page.dtype, 2**page.bitspersample - 1
    if dtype is None or dtype.kind == "c":
        raise _refusal(path, "a rare or complex type of number")
    if colours == "PALETTE" and shape[2] == 1:
        table = page.colormap.T
        table = table >> 8 if table.max() > 255 else table  # some programs write 8 bits
        table = table if np.ptp(table, axis=1).any() else table[:, :1]
        shape = (*shape[:2], table.shape[1])
        return _upright(path, shape, np.uint8, turn, lambda: table.take(load(), axis=0))
    if colours == "MINISWHITE" and dtype.kind == "u" and most >= 255 and shape[2] == 1:
        return _upright(path, shape, dtype, turn, lambda: most - load())
    is_jpeg = colours == "YCBCR" and page.compression == 7 and page.planarconfig == 1
    if (colours in ("MINISBLACK", "RGB") and most >= 255) or is_jpeg:  # which comes as RGB
        return _upright(path, shape, dtype, turn, load)
    if most > 255 or shape[2] != _CONVERTED.get(colours):
        raise _refusal(path, f"{shape[2]} plane(s) of {dtype} in the colour space {colours}")

    def converted() -> Any:
        with path.open("rb") as file, _open(file) as image:
            image.seek(page.index)
            return image.convert("RGB" if shape[2] > 1 else "L")

    size = shape[1::-1] if turn in (5, 6, 7, 8) else shape[:2]  # Pillow turns a TIFF itself
    return _upright(path, (*size, min(shape[2], 3)), np.uint8, None, converted)
