"""The frames from one restart of a device to the next, each in its place. See docs/packets.md.

A frame covers a span of *indices*, which are the packets' numbers without the wrap.
"""

from bisect import bisect_left, insort
from collections import deque
from heapq import heappop, heappush

from keras_onebit.link.arrivals import Arrival, Counts, Packet

#: How far two frames can be apart in the wrong order, if neither has moved more than 16 places.
WINDOW = 32
#: For how many frames a channel's packets are remembered.
RECENT = 1024


class _Channel:
    """The frames of one channel.

    Attributes:
        reached: the index up to which it has gone out.
        waiting: a heap of the start, the stop and the bytes of each frame behind a gap.
        waits_since: how many packets the run had when this channel last went on or began to wait.
    """

    def __init__(self, number: int, window: int) -> None:
        self.number, self.reached, self.waits_since = number, 0, 0
        self.waiting: list[tuple[int, int, bytes]] = []
        self.newest: int | None = None
        # The spans of the recent frames, sorted and as they came.
        self._spans: list[tuple[int, int]] = []
        self._spans_by_age: deque[tuple[int, int]] = deque()
        # The stops and sizes of the frames that went out last, which together fill a window.
        self._gone: deque[tuple[int, int]] = deque()
        self._room_in_window = window

    def add(self, start: int, stop: int, frame: bytes) -> None:
        heappush(self.waiting, (start, stop, frame))
        insort(self._spans, (start, stop))
        self._spans_by_age.append((start, stop))
        if len(self._spans) > RECENT:
            del self._spans[bisect_left(self._spans, self._spans_by_age.popleft())]

    def covers(self, index: int) -> bool:
        before = bisect_left(self._spans, (index + 1,))
        return before > 0 and index < self._spans[before - 1][1]

    def has_mark_at(self, index: int) -> bool:
        return (index, index) in self._spans

    def move_window(self, stop: int, size: int) -> int | None:
        """Note a frame that goes out. Gives the stop of the last one that so leaves the window."""
        size, left_behind = max(1, size), None
        self._gone.append((stop, size))
        self._room_in_window -= size
        while self._room_in_window < 0:
            left_behind, freed = self._gone.popleft()
            self._room_in_window += freed
        return left_behind


class Run:
    """Lets each channel's frames go out in order, with the gaps between them.

    All channels begin at the same index and end at the same, so they stay in step. A missing frame
    is given up when `WINDOW` later ones of its channel wait for it, or as many packets for each
    channel have come, or another channel is ahead by the samples of `WINDOW` full frames.

    Attributes:
        window: the indices that `WINDOW` full frames cover.
        step: the samples of one index.
        newest: the highest start so far.
        advances: how often that has risen.
    """

    def __init__(
        self, first: Packet, length: int, counts: Counts, waits_for_earlier: bool = True
    ) -> None:
        self.label, self.unit = first.label, first.unit
        self.window, self.step = WINDOW * first.full_size, length // first.full_size
        self.newest, self.advances = first.number, 0
        self._counts, self._packets = counts, 0
        self._channels = [_Channel(number, self.window) for number in range(first.channels)]
        self._start = self._stop = first.number  # of all frames together
        self._given_up = first.number  # no channel is waited for below this index
        self._has_begun = False
        if not waits_for_earlier:
            self._begin()

    @property
    def samples(self) -> int:
        """Its length in the output."""
        return (self._stop - self._start) * self.step

    def ahead(self, packet: Packet) -> int:
        return packet.ahead_of(self.newest)

    def gap_before(self, packet: Packet) -> int:
        return self._index(packet) - self._stop

    def is_next(self, packet: Packet) -> bool:
        """Whether it begins just where a recent frame of its channel ends."""
        channel, start = self._channels[packet.channel], self._index(packet)
        return channel.covers(start - 1) and not channel.covers(start)

    def has_filled(self, packet: Packet) -> bool:
        """Whether recent frames have taken this one's place, and not only a part of it."""
        if packet.label != self.label:
            return False
        channel, start = self._channels[packet.channel], self._index(packet)
        if not packet.size:
            return channel.has_mark_at(start)
        # A second frame from 0 follows a restart, even if it is longer than all before it.
        return channel.covers(start) and (start == 0 or channel.covers(start + packet.size - 1))

    def has_room(self, packet: Packet) -> bool:
        if packet.label != self.label or self.has_filled(packet):
            return False
        start, reached = self._index(packet), self._channels[packet.channel].reached
        if not self._has_begun:
            return start >= self._start - self.window
        # An empty frame only marks a time, so it does no harm if it is a little late.
        return start + (packet.size or self.window) > reached

    def place(self, packet: Packet) -> list[Arrival]:
        """What can go out now."""
        start, channel = self._index(packet), self._channels[packet.channel]
        self._packets += 1
        self._stop = max(self._stop, start + packet.size)
        if start > self.newest:
            self.newest, self.advances = start, self.advances + 1
        if channel.newest is not None and start < channel.newest:
            self._counts.late += 1
        else:
            channel.newest = start
        if not channel.waiting:
            channel.waits_since = self._packets
        channel.add(start, start + packet.size, packet.frame)

        if not self._has_begun:
            self._start = min(self._start, start)
            if not self._is_sure_of_start(channel):
                return []
            self._begin()
        elif self._packets % len(self._channels):  # The others need only be seen to once a round.
            return self._release([channel])
        return self._release(self._channels)

    def release_overtaken(self) -> list[Arrival]:
        """Stop waiting for the frames that a later one of their own channel has overtaken.

        On a slow link, a channel's frame may well come long after that of another.
        """
        if not self._has_begun:
            if not all(channel.waiting for channel in self._channels):
                return []
            self._begin()
        return self._release(self._channels, waits=False)

    def release_all(self) -> list[Arrival]:
        if not self._has_begun:
            self._begin()
        self._given_up = self._stop
        return self._release(self._channels)

    def _is_sure_of_start(self, latest: _Channel) -> bool:
        """A receiver that joins a stream waits for earlier frames as it does for missing ones."""
        is_full = len(latest.waiting) > WINDOW and self._stop - self._start > self.window
        return self._start == 0 or is_full or all(map(self._is_overdue, self._channels))

    def _begin(self) -> None:
        self._has_begun, self._given_up = True, self._start
        for channel in self._channels:
            channel.reached = self._start

    def _is_overdue(self, channel: _Channel) -> bool:
        rounds = (self._packets - channel.waits_since) // len(self._channels)
        return bool(channel.waiting) and (len(channel.waiting) > WINDOW or rounds >= WINDOW)

    def _release(self, channels: list[_Channel], waits: bool = True) -> list[Arrival]:
        arrivals = []
        for channel in channels:
            while channel.waiting:
                is_due = channel.waiting[0][0] <= max(channel.reached, self._given_up)
                if waits and not is_due and not self._is_overdue(channel):
                    break
                arrivals += self._release_first(channel)
            if channel.reached < self._given_up:
                arrivals.append(self._gap(channel, self._given_up))
        return arrivals

    def _release_first(self, channel: _Channel) -> list[Arrival]:
        """Where frames overlap, the samples that have gone out stay."""
        start, stop, frame = heappop(channel.waiting)
        arrivals = [self._gap(channel, start)] if start > channel.reached else []
        if stop > channel.reached:
            first = (channel.reached - start) * self.step
            samples = (stop - channel.reached) * self.step
            arrivals.append(Arrival(channel.number, len(self._channels), samples, frame, first))
            channel.reached = stop
            self._counts.frames += 1
        elif stop > start:
            self._counts.too_late += 1
        channel.waits_since = self._packets
        if (left_behind := channel.move_window(stop, stop - start)) is not None:
            self._given_up = max(self._given_up, left_behind)
        return arrivals

    def _gap(self, channel: _Channel, stop: int) -> Arrival:
        lost, channel.reached = stop - channel.reached, stop
        if self.unit == "frame":
            self._counts.lost += lost
        else:
            self._counts.missing_samples += lost
        return Arrival(channel.number, len(self._channels), lost * self.step)

    def _index(self, packet: Packet) -> int:
        return self.newest + self.ahead(packet)
