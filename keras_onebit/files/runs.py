"""The frames from one restart of a device to the next, each in its place. See docs/packets.md."""

from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

#: How far two frames can be apart in the wrong order, if neither has moved more than 16 places.
WINDOW = 32
#: For how many frames a channel's packets are remembered.
RECENT = 1024


class Packet(NamedTuple):
    """A boot number of 0 says that the device keeps none, as in version 1."""

    number: int
    frame: bytes
    version: int = 1
    boot: int = 0
    channel: int = 0
    channels: int = 1

    @property
    def label(self) -> tuple[int, int, int]:
        """What all packets of a run share."""
        return self.version, self.boot, self.channels

    @property
    def wrap(self) -> int:
        """The frame number that becomes 0."""
        return 2**16 if self.version == 1 else 2**32

    def ahead_of(self, number: int) -> int:
        """By how many frames, the shorter way round."""
        return (self.number - number + self.wrap // 2) % self.wrap - self.wrap // 2


class Arrival(NamedTuple):
    """Each channel's frame of one time, or None, and how many such rows were lost before it."""

    lost: int
    frames: tuple[bytes | None, ...]


@dataclass
class Counts:
    """Each channel's frames count."""

    frames: int = 0
    lost: int = 0
    repeats: int = 0
    restarts: int = 0
    damaged: int = 0  # markers with no good CRC, apart from the foreign ones
    foreign: int = 0
    skipped_bytes: int = 0
    late: int = 0  # and put in their place
    too_late: int = 0

    def __str__(self) -> str:
        return (
            f"{self.frames:,} frame(s) decoded, {self.lost:,} lost, {self.repeats:,} repeat(s), "
            f"{self.restarts:,} restart(s), {self.damaged:,} damaged packet(s), "
            f"{self.foreign:,} foreign, {self.late:,} late and placed, {self.too_late:,} too late, "
            f"{self.skipped_bytes:,} byte(s) skipped"
        )


class Recent:
    """A set that forgets its oldest members. It keeps their hashes, since a frame can be large."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._hashes: OrderedDict[int, None] = OrderedDict()

    def add(self, member: Hashable) -> None:
        self._hashes[hash(member)] = None
        self._hashes.move_to_end(hash(member))
        if len(self._hashes) > self._size:
            self._hashes.popitem(last=False)

    def __contains__(self, member: Hashable) -> bool:
        return hash(member) in self._hashes


class Run:
    """A row holds each channel's frame of one time. Its index is their number without the wrap.

    Rows wait for a missing frame until there are more than `WINDOW` of them.

    Attributes:
        newest: the highest index so far.
        advances: how often that has risen.
    """

    def __init__(self, first: Packet, counts: Counts, waits_for_earlier: bool = True) -> None:
        self.label, self.newest, self.advances = first.label, first.number, 0
        self._counts, self._channels = counts, first.channels
        self._next = None if waits_for_earlier else first.number
        self._waiting: dict[int, list[bytes | None]] = {}
        self._newest_of: dict[int, int] = {}  # by channel
        self._filled = Recent(RECENT * first.channels)

    def ahead(self, packet: Packet) -> int:
        return packet.ahead_of(self.newest)

    def has_filled(self, packet: Packet) -> bool:
        """Whether a recent frame has taken this one's place."""
        return packet.label == self.label and (self._index(packet), packet.channel) in self._filled

    def has_room(self, packet: Packet) -> bool:
        if packet.label != self.label or self.has_filled(packet):
            return False
        earliest = min(self._waiting, default=self.newest) - WINDOW
        return self._index(packet) >= (earliest if self._next is None else self._next)

    def place(self, packet: Packet) -> list[Arrival]:
        """The rows that can go out now."""
        index, channel = self._index(packet), packet.channel
        if index > self.newest:
            self.newest, self.advances = index, self.advances + 1
        if index < self._newest_of.get(channel, index):
            self._counts.late += 1
        else:
            self._newest_of[channel] = index
        self._waiting.setdefault(index, [None] * self._channels)[channel] = packet.frame
        self._filled.add((index, channel))
        return self._release(WINDOW)

    def release_overtaken(self) -> list[Arrival]:
        """Stop waiting for the frames that a later one of their own channel has overtaken.

        On a slow link, a channel's frame may well come long after that of another.
        """
        passed = min(self._newest_of.get(channel, -1) for channel in range(self._channels))
        return self._release(sum(index > passed for index in self._waiting))

    def release_all(self) -> list[Arrival]:
        return self._release(0)

    def _release(self, most_waiting: int) -> list[Arrival]:
        arrivals = []
        for index in sorted(self._waiting):
            row = self._waiting[index]
            is_due = index == (self._next or 0) and None not in row
            if not is_due and len(self._waiting) <= most_waiting:
                break
            lost = 0 if self._next is None else index - self._next
            self._next = index + 1
            self._counts.frames += self._channels - row.count(None)
            self._counts.lost += lost * self._channels + row.count(None)
            arrivals.append(Arrival(lost, tuple(self._waiting.pop(index))))
        return arrivals

    def _index(self, packet: Packet) -> int:
        return self.newest + self.ahead(packet)
