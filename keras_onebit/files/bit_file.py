"""The `.1bit` file: a header, the packed frames and a checksum. See docs/bit-file.md."""

import hashlib
import io
import math
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.limits import MAX_BITS, MAX_LENGTH

SUFFIX = ".1bit"
VERSION = 1
# As in PNG, the high bit and the line end expose a transfer in text mode.
_MAGIC = b"\x891BIT\r\n\x1a"
# magic, version, fingerprint, length, bits, sample rate, axes, bytes of channel name and of unit
_FIXED = struct.Struct("<8sH16sIIdBBB")
_CHECKSUM_BYTES = 32
_MAX_AXES = 8
_MAX_CHANNEL_BYTES = 255
_MAX_UNIT_BYTES = 64
_VERIFY_BYTES = 2**20


@dataclass(frozen=True)
class Header:
    """All that is known about a recording besides its bits."""

    fingerprint: str
    length: int
    bits: int
    shape: tuple[int, ...]
    sample_rate: float | None = None
    channel: str = ""
    unit: str = ""

    @property
    def samples(self) -> int:
        return math.prod(self.shape)

    @property
    def frames(self) -> int:
        return -(-self.samples // self.length)

    @property
    def frame_bytes(self) -> int:
        return -(-self.bits // 8)


@dataclass(frozen=True)
class InMemory:
    """A file's bytes, to be read where a path would be."""

    content: bytes

    def open(self, mode: str) -> BinaryIO:
        return io.BytesIO(self.content)

    def __str__(self) -> str:
        return "The data"


Place = Path | InMemory


@dataclass(frozen=True)
class BitFile:
    """Packed frames that start `offset` bytes into the file at `path`."""

    path: Place
    header: Header
    offset: int

    def batches(self, frames: int) -> Iterator[np.ndarray]:
        """Yield uint8 arrays of shape `(frames, frame_bytes)`. The last may have fewer rows."""
        width = self.header.frame_bytes
        with self.path.open("rb") as file:
            file.seek(self.offset)
            for start in range(0, self.header.frames, frames):
                count = min(frames, self.header.frames - start)
                data = _read(file, count * width, self.path)
                yield np.frombuffer(data, np.uint8).reshape(count, width)


def write_bit_file(file: BinaryIO, header: Header, batches: Iterable[np.ndarray]) -> None:
    """Write a file from uint8 arrays of shape `(any, frame_bytes)`."""
    head = _packed(header)
    checksum, size = hashlib.sha256(head), 0
    file.write(head)
    for batch in batches:
        data = batch.tobytes()
        checksum.update(data)
        size += file.write(data)
    file.write(checksum.digest())
    if size != header.frames * header.frame_bytes:
        raise OneBitError("The input changed its length while it was read. Encode it again.")


def open_bit_file(path: Place) -> BitFile:
    """Read the header, and verify the size and the checksum of the whole file."""
    with path.open("rb") as file:
        header = _read_header(file, path)
        offset, size = file.tell(), file.seek(0, io.SEEK_END)
        end = offset + header.frames * header.frame_bytes
        if size != end + _CHECKSUM_BYTES:
            state = "cut short" if size < end + _CHECKSUM_BYTES else "too long"
            raise _damaged(
                path, f"it is {state}: {size} bytes where its header needs {end + _CHECKSUM_BYTES}"
            )
        file.seek(0)
        checksum = hashlib.sha256()
        for start in range(0, end, _VERIFY_BYTES):
            checksum.update(_read(file, min(_VERIFY_BYTES, end - start), path))
        if file.read() != checksum.digest():
            raise _damaged(path, "its checksum does not match")
    return BitFile(path, header, offset)


def has_header(path: Path) -> bool:
    """Whether the file begins like a bit file, even like a damaged one."""
    with path.open("rb") as file:
        start = file.read(len(_MAGIC))
    return b"1BIT" in start or sum(a == b for a, b in zip(start, _MAGIC, strict=False)) >= 5


def _packed(header: Header) -> bytes:
    if len(header.shape) > _MAX_AXES:
        raise OneBitError(f"A bit file holds at most {_MAX_AXES} axes; got shape {header.shape}.")
    channel = _shortened("channel name", header.channel, _MAX_CHANNEL_BYTES)
    unit = _shortened("unit", header.unit, _MAX_UNIT_BYTES)
    fixed = _FIXED.pack(
        _MAGIC,
        VERSION,
        bytes.fromhex(header.fingerprint),
        header.length,
        header.bits,
        header.sample_rate or 0.0,
        len(header.shape),
        len(channel),
        len(unit),
    )
    return fixed + struct.pack(f"<{len(header.shape)}Q", *header.shape) + channel + unit


def _shortened(what: str, text: str, limit: int) -> bytes:
    data = text.encode(errors="replace")
    if len(data) > limit:
        warn(f"The {what} is cut to {limit} bytes, the most that a bit file holds.")
    return data[:limit].decode(errors="ignore").encode()


def _read_header(file: BinaryIO, path: Place) -> Header:
    if not _MAGIC.startswith(file.read(len(_MAGIC))):
        raise OneBitError(
            f"{path} is not a .1bit file, or its first bytes are corrupted.\n"
            "For a device's frames without a header, use 'onebit decode --raw'."
        )
    file.seek(0)
    fields = _FIXED.unpack(_read(file, _FIXED.size, path))
    _, version, fingerprint, length, bits, rate, axes, channel_bytes, unit_bytes = fields
    if version != VERSION:
        raise OneBitError(
            f"{path} has format version {version}, and this program reads version {VERSION}.\n"
            "Upgrade keras-onebit. If it is up to date, the file is corrupted."
        )
    sizes = ((length, MAX_LENGTH), (bits, MAX_BITS), (axes, _MAX_AXES))
    if not (all(1 <= size <= limit for size, limit in sizes) and 0 <= rate < math.inf):
        raise _damaged(path, "its header holds values beyond the limits")
    shape = struct.unpack(f"<{axes}Q", _read(file, 8 * axes, path))
    if 0 in shape:
        raise _damaged(path, "its header lists no samples")
    channel = _read(file, channel_bytes, path).decode(errors="replace")
    unit = _read(file, unit_bytes, path).decode(errors="replace")
    return Header(fingerprint.hex(), length, bits, shape, rate or None, channel, unit)


def _read(file: BinaryIO, size: int, path: Place) -> bytes:
    data = file.read(size)
    if len(data) < size:
        raise _damaged(path, "it is cut short" if file.tell() else "it is empty")
    return data


def _damaged(path: Place, cause: str) -> OneBitError:
    return OneBitError(f"{path} is corrupted: {cause}.\nCopy it again, or encode it again.")
