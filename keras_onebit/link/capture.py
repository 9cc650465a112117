"""A capture: the packets that a device would send, in the order in which they are ready."""

import heapq
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import BinaryIO, NamedTuple

from keras_onebit.files.bit_file import BitFile

_BYTES_AT_ONCE = 2**22


class Sent(NamedTuple):
    """A frame, the `number` in its packet, and the time at which it is `ready`."""

    channel: int
    number: int
    ready: int
    frame: bytes


def write_capture(
    file: BinaryIO, make_packet: Callable[..., bytes], channels: Sequence[Iterable[Sent]]
) -> int:
    """Write under a new boot number, as after switching on, and return the number of packets."""
    boot, count = 1 + secrets.randbelow(2**16 - 1), 0
    for sent in heapq.merge(*channels, key=attrgetter("ready")):
        file.write(make_packet(sent.number, sent.frame, boot, sent.channel, len(channels)))
        count += 1
    return count


def numbered_frames(source: BitFile, channel: int) -> Iterator[Sent]:
    """Those of a sensor with a fixed rate."""
    header = source.header
    step = max(1, _BYTES_AT_ONCE // (len(header.channels) * header.frame_bytes))
    rows = (row for batch in source.batches(step, channel) for row in batch)
    return (Sent(channel, number, number, row.tobytes()) for number, row in enumerate(rows))
