"""Tells outages, restarts and stale packets apart. See docs/packets.md.

A packet that has no place in the present run is a *stray*, and proves nothing by itself. If the run
goes on, it was stale. If more strays follow instead, they are what the device sends now.
"""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable
from typing import NamedTuple

from keras_onebit.link.arrivals import Arrival, Counts, Packet
from keras_onebit.link.runs import RECENT, WINDOW, Run

#: The most samples, of all channels together, that one gap is filled with.
LONGEST_GAP = 2**28
#: In full frames: the longest gap of version 1, and the longest that is plain with no boot number.
LONGEST_GAP_V1, _LIKELY_GAP = 2**14, 1024
_REMEMBERED_RUNS = 64
_USE_BOOT_NUMBERS = "Packets with a boot number can tell."


class _Recent:
    """A set that forgets its oldest members. It keeps their hashes, since a frame can be large."""

    def __init__(self) -> None:
        self._hashes: OrderedDict[int, None] = OrderedDict()

    def add(self, member: Hashable) -> None:
        self._hashes[hash(member)] = None
        self._hashes.move_to_end(hash(member))
        if len(self._hashes) > RECENT:
            self._hashes.popitem(last=False)

    def __contains__(self, member: Hashable) -> bool:
        return hash(member) in self._hashes


class _Stray(NamedTuple):
    """`since` is the run's `advances` when it came. Of copies, only a flat line's become strays."""

    since: int
    is_copy: bool


class Sequencer:
    """Puts the packets of a device in order, from `first` on. A full frame has `length` samples."""

    def __init__(
        self, first: Packet, length: int, counts: Counts, report: Callable[[str], object]
    ) -> None:
        self._counts, self._report = counts, report
        self._length, self._earlier_samples = length, 0
        # In version 1, earlier numbers could as well be those of a restart.
        self._run = Run(first, length, counts, waits_for_earlier=first.version > 1)
        self._ends: dict[object, int] = {}  # of earlier runs: the newest index, by label
        self._placed: dict[int, _Recent] = defaultdict(_Recent)  # by channel
        self._flat_frames = _Recent()
        self._last_frames: dict[int, bytes] = {}  # by channel
        self._strays: dict[Packet, _Stray] = {}
        # The labels and numbers of the strays since the run last advanced.
        self._streak: set[tuple[object, int]] = set()
        self._told: set[str] = set()

    def add(self, packet: Packet) -> list[Arrival]:
        """What can go out now."""
        is_copy = packet in self._placed[packet.channel]
        # After a restart, a flat line gives the same packets again, unless the boot number differs.
        may_be_new = not is_copy or (not packet.boot and packet.frame in self._flat_frames)
        if not may_be_new:  # so the link repeats itself, which explains any other copies
            self._drop([each for each, stray in self._strays.items() if stray.is_copy])
        if not may_be_new or packet in self._strays:
            self._counts.repeats += 1
            return []

        longest_gap = self._longest_gap() if packet.boot else self._run.window - 1
        if self._run.has_room(packet) and self._run.gap_before(packet) <= longest_gap:
            if opener := self._caught_up_with(packet):
                return self._follow(opener) + self.add(packet)
            return self._place(packet)

        self._strays[packet] = _Stray(self._run.advances, is_copy)
        self._streak.add((packet.label, packet.number))
        if len(self._streak) <= WINDOW:
            return []
        # After version 1, a long row of old numbers is more likely the backlog of a relay.
        is_long = packet.version == 1 or len(self._streak) > RECENT
        opener = self._opener() or (self._first_of_streak() if is_long else None)
        return self._follow(opener) if opener else []

    def pause(self) -> list[Arrival]:
        """The link is idle, so what was on its way has come."""
        arrivals = []
        while len(self._streak) > 1 and (opener := self._opener()):
            arrivals += self._follow(opener)
        return arrivals + self._run.release_overtaken()

    def finish(self) -> list[Arrival]:
        arrivals = []
        while opener := self._last_opener():
            arrivals += self._follow(opener)
        self._drop_stale(list(self._strays))
        return arrivals + self._run.release_all()

    def _longest_gap(self) -> int:
        """In the numbers of the present run."""
        _, _, channels = self._run.label
        return LONGEST_GAP // (self._run.step * channels)

    def _place(self, packet: Packet) -> list[Arrival]:
        # An empty frame is like a flat line's: the next run may send the same one.
        if self._last_frames.get(packet.channel) == packet.frame or not packet.size:
            self._flat_frames.add(packet.frame)
        self._last_frames[packet.channel] = packet.frame
        self._placed[packet.channel].add(packet)
        if self._run.ahead(packet) > 0:
            self._streak.clear()
            oldest = self._run.advances - WINDOW
            self._drop_stale([each for each, stray in self._strays.items() if stray.since < oldest])
        return self._run.place(packet)

    def _opener(self) -> Packet | None:
        """The first stray that looks like the start of something, and not like a stale packet."""
        unknown = {(each.label, each.number) for each in self._strays if self._is_unknown(each)}
        for packet, stray in self._strays.items():
            if len(unknown) > 1 and self._is_unknown(packet):
                return packet
            early = 1 if stray.is_copy else WINDOW * packet.full_size
            is_early = packet.number < early and not packet.boot
            if (is_early or self._cannot_be_of_the_past(packet)) and self._has_company(packet):
                return packet
        return None

    def _last_opener(self) -> Packet | None:
        """At the end nothing more can speak for a stray, so less will do."""
        opener = self._opener() if self._streak else None
        if opener := opener or next(filter(self._is_unknown, self._strays), None):
            return opener
        first = self._first_of_streak()
        if first is None or self._cannot_be_of_the_past(first):
            return first
        is_likely = first.number == 0 or (first.version == 1 and self._has_company(first))
        return first if is_likely and not first.boot else None

    def _caught_up_with(self, packet: Packet) -> Packet | None:
        """After a short run, the numbers of the next one soon reach those that are still free."""
        for each, stray in self._strays.items():
            lead = packet.ahead_of(each.number)
            if stray.since < self._run.advances or not self._run.has_filled(each):
                continue
            # Frames of any size seldom meet by chance, so this one belongs to what it meets.
            if packet.unit == "sample" and lead != each.size and self._run.is_next(packet):
                continue
            if not stray.is_copy and 0 < lead <= self._run.window:
                return self._opener() or each
            if stray.is_copy and lead == each.size and (opener := self._opener()):
                return opener
        return None

    def _first_of_streak(self) -> Packet | None:
        of_streak = _Stray(self._run.advances, is_copy=False)
        return next((packet for packet, stray in self._strays.items() if stray == of_streak), None)

    def _is_unknown(self, packet: Packet) -> bool:
        return packet.label != self._run.label and packet.label not in self._ends

    def _cannot_be_of_the_past(self, packet: Packet) -> bool:
        """Whether it is ahead of its run, or has other bits than the frame that took its place."""
        if self._strays[packet].is_copy or self._is_unknown(packet):
            return False
        if packet.label != self._run.label:
            return packet.ahead_of(self._ends[packet.label]) > 0
        return self._run.ahead(packet) > 0 or self._run.has_filled(packet)

    def _has_company(self, packet: Packet) -> bool:
        reach = _LIKELY_GAP * packet.full_size
        return any(
            other.label == packet.label and 0 < abs(other.ahead_of(packet.number)) <= reach
            for other in self._strays
        )

    def _follow(self, opener: Packet) -> list[Arrival]:
        """Go on from this stray, after a gap or in a new run, and look at all others again."""
        of_its_run = [each for each in self._strays if each.label == opener.label]
        by_stop = {each.number + each.size: each for each in of_its_run if each.size}
        while opener.number in by_stop:
            opener = by_stop[opener.number]
        arrivals = [] if self._bridges_gap_to(opener) else self._restart(opener)
        others = [packet for packet in self._strays if packet != opener]
        self._strays, self._streak = {}, set()
        arrivals += self._place(opener)
        for packet in others:
            arrivals += self.add(packet)
        return arrivals

    def _bridges_gap_to(self, packet: Packet) -> bool:
        lost = self._run.gap_before(packet)
        longest = min(self._longest_gap(), LONGEST_GAP_V1 if packet.version == 1 else packet.wrap)
        if packet.label != self._run.label or not 0 <= lost <= longest:
            return False
        is_long, is_early = lost > _LIKELY_GAP * packet.full_size, packet.number < self._run.window
        if is_long and is_early:
            return False
        if is_long or is_early:
            self._report(
                f"{self._jump_to(packet)}. This is taken for a gap of {lost:,} {packet.unit}s, but "
                f"it could be a restart. {_USE_BOOT_NUMBERS}"
            )
        return True

    def _restart(self, packet: Packet) -> list[Arrival]:
        arrivals, run = self._run.release_all(), self._run
        if packet.label != run.label:
            sign = f"The boot number is now {packet.boot}."
        elif self._strays[packet].is_copy:
            sign = (
                "The packets of a flat line came again from number 0. They are kept, but could "
                f"also be repeats. {_USE_BOOT_NUMBERS}"
            )
        elif packet.boot and run.gap_before(packet) > 0:
            sign = (
                f"{run.gap_before(packet):,} {run.unit}s were lost. That is more than the longest "
                f"gap of {self._longest_gap():,}, so the output goes on with none."
            )
        elif packet.boot:
            sign = f"{self._jump_to(packet)}, though the boot number did not change."
        else:
            sign = f"{self._jump_to(packet)}. It could also be a long outage. {_USE_BOOT_NUMBERS}"
        self._earlier_samples += run.samples
        written = self._earlier_samples // run.step
        self._report(f"Restart after {written:,} {run.unit}(s) of output. {sign}")
        if run.has_filled(packet) and run.ahead(packet) == 0 and packet.number > 0:
            self._tell_once(
                "Several frames have the same number. If they are channels, give each packet "
                "its channel's number, which takes version 2 or later."
            )
        self._counts.restarts += 1
        self._ends = dict([*self._ends.items(), (run.label, run.newest)][-_REMEMBERED_RUNS:])
        self._run = Run(packet, self._length, self._counts)
        return arrivals

    def _jump_to(self, packet: Packet) -> str:
        last = self._run.newest % packet.wrap
        return f"The {packet.unit} number went from {last} to {packet.number}"

    def _drop_stale(self, packets: list[Packet]) -> None:
        copies = sum(self._strays[packet].is_copy for packet in packets)
        if copies > 1:
            self._tell_once(
                "Packets of a flat line came again. They are dropped as repeats, but could also "
                f"follow a restart. {_USE_BOOT_NUMBERS}"
            )
        if copies < len(packets):
            self._tell_once(
                "A frame had no place in the stream, and was dropped. Such frames are stale, or "
                "from another device, and are counted as too late."
            )
        self._drop(packets)

    def _drop(self, packets: list[Packet]) -> None:
        for packet in packets:
            if self._strays.pop(packet).is_copy:
                self._counts.repeats += 1
            else:
                self._counts.too_late += 1
            self._streak.discard((packet.label, packet.number))

    def _tell_once(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self._report(message)
