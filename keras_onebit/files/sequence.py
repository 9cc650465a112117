"""Puts numbered frames in order, whatever a link did to them. See docs/packets.md."""

from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

#: Frame numbers wrap here.
NUMBERS = 2**16
#: How far two packets can be apart in the wrong order, if neither has moved more than 16 places.
WINDOW = 32
_MOST_LOST = 1024
_RECENT = 1024


class Arrival(NamedTuple):
    """A frame's packed bits, and how many frames were lost just before it."""

    lost: int
    frame: bytes


@dataclass
class Counts:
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


class Sequencer:
    """Frames that follow a gap wait for it to be filled, until `WINDOW` more have come.

    A frame's index is its number without the wrap. A run lasts from one restart to the next.
    """

    def __init__(self, counts: Counts, report: Callable[[str], object]) -> None:
        self._counts, self._report = counts, report
        self._recent: OrderedDict[tuple[int, bytes], None] = OrderedDict()
        self._waiting: dict[int, bytes] = {}
        self._missed: deque[int] = deque(maxlen=_MOST_LOST)
        # Those dropped since the last new frame. They may turn out to be the start of a new run.
        self._dropped: dict[int, bytes] = {}
        self._first = self._next = self._newest = 0  # indices in this run
        self._earlier_run: int | None = None  # its newest index

    def add(self, number: int, frame: bytes) -> list[Arrival]:
        """The frames that can go out now."""
        if not self._recent:
            self._begin(number)
        ahead = _distance(self._newest, number)
        index = self._newest + ahead
        # The very next frame is no repeat: after a restart, a flat line gives old packets again.
        if (number, frame) in self._recent and ahead != 1 and index != self._next:
            self._counts.repeats += 1
            return []
        self._recent[number, frame] = None
        if len(self._recent) > _RECENT:
            self._recent.popitem(last=False)

        if abs(ahead) > WINDOW and self._is_of_earlier_run(number):
            self._counts.too_late += 1
            return []
        if index >= self._next and index not in self._waiting and ahead <= _MOST_LOST + 1:
            return self._accept(index, frame)
        is_missed = index in self._missed or self._newest - WINDOW <= index < self._first
        if is_missed and len(self._dropped) < WINDOW:
            self._dropped[number] = frame
            self._counts.too_late += 1
            return []
        return self._restart(number, frame)

    def release(self, window: int = 0) -> list[Arrival]:
        """Stop waiting for frames that are more than `window` behind the newest."""
        arrivals = []
        for index in sorted(self._waiting):
            if index > max(self._next, self._newest - window):
                break
            lost = index - self._next
            self._missed.extend(range(self._next, index))
            self._next = index + 1
            self._counts.frames += 1
            self._counts.lost += lost
            arrivals.append(Arrival(lost, self._waiting.pop(index)))
        return arrivals

    def _begin(self, number: int) -> None:
        self._first, self._next, self._newest = number, number, number - 1
        self._missed.clear()

    def _accept(self, index: int, frame: bytes) -> list[Arrival]:
        if index > self._newest:
            self._newest = index
            self._dropped.clear()
        else:
            self._counts.late += 1
        self._waiting[index] = frame
        return self.release(WINDOW)

    def _is_of_earlier_run(self, number: int) -> bool:
        if self._earlier_run is None or self._newest - self._first > WINDOW:
            return False
        return abs(_distance(self._earlier_run, number)) <= WINDOW

    def _restart(self, number: int, frame: bytes) -> list[Arrival]:
        arrivals, frames = self.release(), [frame]
        while (before := (number - 1) % NUMBERS) in self._dropped:
            number = before
            frames.insert(0, self._dropped.pop(before))
            self._counts.too_late -= 1
        self._counts.restarts += 1
        self._report(
            f"Restart after {self._counts.frames + self._counts.lost:,} frame(s) of output: "
            f"the frame number went from {self._newest % NUMBERS} to {number}."
        )
        self._earlier_run = self._newest
        self._begin(number)
        for index, each in enumerate(frames, number):
            arrivals += self._accept(index, each)
        return arrivals


def _distance(index: int, number: int) -> int:
    """From an index to the nearest one that has this number."""
    return (number - index + NUMBERS // 2) % NUMBERS - NUMBERS // 2
