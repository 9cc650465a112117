"""Decoded pictures as PNG and TIFF files, written strip by strip."""

import struct
import zlib
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.files.header import Header
from keras_onebit.readers import pixels
from keras_onebit.readers.libraries import require

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
#: By the number of planes: grey, grey with transparency, colour, colour with transparency.
_PNG_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
_PNG_FILTER_SUB = 1


def fits_png(header: Header) -> bool:
    return header.depth in (8, 16) and len(header.channels) in _PNG_COLOUR_TYPES


def write_png(file: BinaryIO, header: Header, strips: Iterable[np.ndarray], name: str) -> None:
    """Pillow can write neither 16-bit colour nor a strip at a time."""
    depth, planes = _depth(header, name), len(header.channels)
    if not fits_png(header):
        what = f"{planes} plane(s) of {pixels.TYPES[depth].__name__}"
        raise OneBitError(f"{name}: PNG cannot hold this picture's {what}. Write .tif or .npy.")

    def write_chunk(kind: bytes, data: bytes) -> None:
        checksum = zlib.crc32(kind + data)
        file.write(struct.pack(">I", len(data)) + kind + data + struct.pack(">I", checksum))

    height, width = header.shape[:2]
    file.write(_PNG_SIGNATURE)
    colours = _PNG_COLOUR_TYPES[planes]
    write_chunk(b"IHDR", struct.pack(">2I5B", width, height, depth, colours, 0, 0, 0))
    deflater, pixel_bytes = zlib.compressobj(level=3), planes * depth // 8
    for strip in strips:
        rows = strip.astype(f">u{depth // 8}").view(np.uint8).reshape(-1, width * pixel_bytes)
        changes = rows.copy()
        changes[:, pixel_bytes:] -= rows[:, :-pixel_bytes]
        write_chunk(b"IDAT", deflater.compress(np.insert(changes, 0, _PNG_FILTER_SUB, 1).tobytes()))
    write_chunk(b"IDAT", deflater.flush())
    write_chunk(b"IEND", b"")


def write_tiff(file: BinaryIO, header: Header, strips: Iterable[np.ndarray], name: str) -> None:
    dtype, planes = pixels.TYPES[_depth(header, name)], len(header.channels)
    rows = (row for strip in strips for row in strip.reshape(-1, header.shape[1] * planes))
    require("tifffile", f"Writing {name}").imwrite(
        file,
        (row.tobytes() for row in rows),
        shape=header.shape if planes > 1 else header.shape[:2],
        dtype=dtype,
        photometric="rgb" if planes in (3, 4) else "minisblack",
        planarconfig="contig" if planes > 1 else None,
        extrasamples=["unassalpha"] if planes in (2, 4) else None,
        rowsperstrip=1,
        metadata=None,
    )


def _depth(header: Header, name: str) -> int:
    if header.depth is None:
        raise OneBitError(
            f"{name}: these bits are frames, which state no picture's size and depth. "
            "Write .npy or .csv."
        )
    return header.depth


PICTURE_WRITERS = {".png": write_png, ".tif": write_tiff, ".tiff": write_tiff}
