"""The `.1bit` file: a header, the packed frames and a checksum. See docs/bit-file.md."""

import hashlib
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.files.header import VERSIONS, Header, pack_header, unpack_header

SUFFIX = ".1bit"
# As in PNG, the high bit and the line end expose a transfer in text mode.
_MAGIC = b"\x891BIT\r\n\x1a"
#: Frames that vary in size each follow their size.
SIZE_BYTES = 2
_CHECKSUM_BYTES = 32
_VERIFY_BYTES = 2**20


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
    """Packed frames in the file at `path`. Each channel's start at one of the `offsets`."""

    path: Place
    header: Header
    offsets: tuple[int, ...]

    def batches(self, frames: int, channel: int = 0) -> Iterator[np.ndarray]:
        """Yield uint8 arrays of shape `(frames, frame_bytes)`. The last may have fewer rows."""
        width, total = self.header.frame_bytes, self.header.channel_frames
        offset = self.offsets[channel]
        for start in range(0, total, frames):
            count = min(frames, total - start)
            # Closed in between, since thousands of channels may be read side by side.
            with self.path.open("rb") as file:
                file.seek(offset)
                if self.header.varies:
                    sizes = (_frame_size(file, width, self.path) for _ in range(count))
                    rows = filled([_read(file, size, self.path) for size in sizes], width)
                else:
                    rows = np.frombuffer(_read(file, count * width, self.path), np.uint8)
                offset = file.tell()
            yield rows.reshape(-1, width)


def filled(frames: Sequence[bytes], width: int) -> np.ndarray:
    """Frames of any size as rows of `width` bytes, which end in zeros."""
    data = b"".join(frame.ljust(width, b"\0") for frame in frames)
    return np.frombuffer(data, np.uint8).reshape(len(frames), width)


def write_bit_file(file: BinaryIO, header: Header, batches: Iterable[np.ndarray]) -> None:
    """Write a file from uint8 arrays of shape `(any, frame_bytes)`, channel after channel."""
    head = _MAGIC + header.version.to_bytes(2, "little") + pack_header(header)
    checksum, size = hashlib.sha256(head), 0
    file.write(head)
    for batch in batches:
        data = batch.tobytes()
        if header.varies:
            frames = (row.tobytes().rstrip(b"\0") for row in batch)
            data = b"".join(len(frame).to_bytes(SIZE_BYTES, "little") + frame for frame in frames)
        checksum.update(data)
        file.write(data)
        size += batch.size
    file.write(checksum.digest())
    if size != header.frames * header.frame_bytes:
        raise OneBitError("The input changed its length while it was read. Encode it again.")


def open_bit_file(path: Place) -> BitFile:
    """Read the header, and verify the size and the checksum of the whole file."""
    with path.open("rb") as file:
        header = _read_header(file, path)
        *offsets, end = _channel_edges(file, header, path)
        size = file.seek(0, io.SEEK_END)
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
    return BitFile(path, header, tuple(offsets))


def bit_files_in(folder: Path) -> list[Path]:
    """Also those of its subfolders, but none that is hidden."""
    paths = [
        path
        for path in sorted(folder.rglob("*"))
        if path.suffix.lower() == SUFFIX
        and not any(part[0] == "." for part in path.relative_to(folder).parts)
    ]
    if not paths:
        raise OneBitError(f"{folder} holds no {SUFFIX} files. Make them with 'onebit encode'.")
    return paths


def frame_bits(source: BitFile) -> int:
    """All that the file holds apart from its header and its checksum."""
    with source.path.open("rb") as file:
        return 8 * (file.seek(0, io.SEEK_END) - source.offsets[0] - _CHECKSUM_BYTES)


def _channel_edges(file: BinaryIO, header: Header, path: Place) -> list[int]:
    """Where each channel's frames start, and where the last one's end."""
    edges = [file.tell()]
    for _ in header.channels:
        if not header.varies:
            edges.append(edges[-1] + header.channel_frames * header.frame_bytes)
            continue
        for _ in range(header.channel_frames):
            file.seek(_frame_size(file, header.frame_bytes, path), io.SEEK_CUR)
        edges.append(file.tell())
    return edges


def _frame_size(file: BinaryIO, largest: int, path: Place) -> int:
    size = int.from_bytes(_read(file, SIZE_BYTES, path), "little")
    if not 0 < size <= largest:
        raise _damaged(path, f"it gives a frame {size} bytes")
    return size


def has_header(path: Path) -> bool:
    """Whether the file begins like a bit file, even like a damaged one."""
    with path.open("rb") as file:
        start = file.read(len(_MAGIC))
    return b"1BIT" in start or sum(a == b for a, b in zip(start, _MAGIC, strict=False)) >= 5


def _read_header(file: BinaryIO, path: Place) -> Header:
    if not _MAGIC.startswith(file.read(len(_MAGIC))):
        raise OneBitError(
            f"{path} is not a .1bit file, or its first bytes are corrupted.\n"
            "For what a device sent, use 'onebit decode' with --packets, or --raw for bare frames."
        )
    version = int.from_bytes(_read(file, 2, path), "little")
    if version not in VERSIONS:
        raise OneBitError(
            f"{path} has format version {version}, and this program reads up to {VERSIONS[-1]}.\n"
            "Upgrade keras-onebit. If it is up to date, the file is corrupted."
        )
    header = unpack_header(version, lambda size: _read(file, size, path))
    if header is None:
        raise _damaged(path, "its header holds impossible values")
    return header


def _read(file: BinaryIO, size: int, path: Place) -> bytes:
    data = file.read(size)
    if len(data) < size:
        raise _damaged(path, "it is cut short" if file.tell() else "it is empty")
    return data


def _damaged(path: Place, cause: str) -> OneBitError:
    return OneBitError(f"{path} is corrupted: {cause}.\nCopy it again, or encode it again.")
