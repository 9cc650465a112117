"""What goes into the receiver, and what comes out. See docs/packets.md."""

from dataclasses import dataclass
from typing import NamedTuple


class Packet(NamedTuple):
    """A frame covers `size` numbers from its `number` on, and a full one `full_size`.

    Up to version 2 the numbers count frames, so both sizes are 1. In version 3 they count samples.
    A boot number of 0 says that the device keeps none, as in version 1.
    """

    number: int
    frame: bytes
    version: int = 1
    boot: int = 0
    channel: int = 0
    channels: int = 1
    size: int = 1
    full_size: int = 1

    @property
    def label(self) -> tuple[int, int, int]:
        """What all packets of a run share."""
        return self.version, self.boot, self.channels

    @property
    def unit(self) -> str:
        """What its numbers count."""
        return "sample" if self.version == 3 else "frame"

    @property
    def wrap(self) -> int:
        """The number that becomes 0."""
        return 2**16 if self.version == 1 else 2**32

    def ahead_of(self, number: int) -> int:
        """By how many numbers, the shorter way round."""
        wrap = self.wrap
        return (self.number - number + wrap // 2) % wrap - wrap // 2


class Arrival(NamedTuple):
    """The next `samples` of one channel: those of a frame from its sample `first` on, or a gap."""

    channel: int
    channels: int
    samples: int
    frame: bytes | None = None
    first: int = 0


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
    missing_samples: int = 0  # in version 3, where nothing tells how many frames a gap had

    def __str__(self) -> str:
        losses = [f"{self.lost:,} lost"] if self.lost or not self.missing_samples else []
        if self.missing_samples:
            losses.append(f"{self.missing_samples:,} sample(s) missing")
        return (
            f"{self.frames:,} frame(s) decoded, {', '.join(losses)}, {self.repeats:,} repeat(s), "
            f"{self.restarts:,} restart(s), {self.damaged:,} damaged packet(s), "
            f"{self.foreign:,} foreign, {self.late:,} late and placed, {self.too_late:,} too late, "
            f"{self.skipped_bytes:,} byte(s) skipped"
        )
