"""Frames on a link that loses bytes: a marker, a number, the frame, a CRC. See docs/packets.md."""

import re
import struct
import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from keras_onebit.link.arrivals import Arrival, Counts, Packet
from keras_onebit.link.sequence import Sequencer

#: No UTF-8 text holds a marker's second byte, whose low four bits are the version.
MARKER_V1, MARKER_V2, MARKER_V3 = b"\xb1\xc1", b"\xb1\xc2", b"\xb1\xc3"
#: Bytes of a packet besides its frame. Version 3 has those of version 2.
_OVERHEAD_V1, OVERHEAD_V2 = 8, 16
MAX_CHANNELS = 256
_MARKERS = re.compile(b"|".join([MARKER_V1, MARKER_V2, MARKER_V3]))
# The marker, the channel, the channels less one, the boot number, the frame's number and its size.
_HEAD_V2 = struct.Struct("<2sBBHIH")
# Where a frame of version 3 says how many samples it holds, and the fewest bytes that it has.
_SAMPLE_COUNT, _SMALLEST_FRAME_V3 = slice(3, 5), 6


def crc_start(fingerprint: str) -> int:
    """The CRC's register after the fingerprint, from which a device starts each packet."""
    return zlib.crc32(bytes.fromhex(fingerprint)) ^ 0xFFFFFFFF


def _make_packet(
    marker: bytes,
    fingerprint: str,
    number: int,
    frame: bytes,
    boot: int = 0,
    channel: int = 0,
    channels: int = 1,
) -> bytes:
    body = _HEAD_V2.pack(marker, channel, channels - 1, boot, number % 2**32, len(frame)) + frame
    return body + zlib.crc32(bytes.fromhex(fingerprint) + body).to_bytes(4, "little")


#: In version 2 the number is the frame's, and in version 3 that of its first sample.
make_packet_v2, make_packet_v3 = partial(_make_packet, MARKER_V2), partial(_make_packet, MARKER_V3)


class Link(NamedTuple):
    """What a receiver knows of the encoder.

    A frame has `length` samples and `frame_bytes` bytes, or at most so many if its size `varies`.
    """

    fingerprint: str
    length: int
    frame_bytes: int
    varies: bool = False


class Found(NamedTuple):
    """A good packet, and where its bytes are in the stream."""

    packet: Packet
    offset: int
    size: int


class PacketFinder:
    """Finds one encoder's packets, of any version, in bytes that come in pieces of any size.

    `report` is told at once of each stretch from another model.
    """

    def __init__(self, link: Link, counts: Counts, report: Callable[[str], object]) -> None:
        self._counts, self._report = counts, report
        self._seed = zlib.crc32(bytes.fromhex(link.fingerprint))
        self._length, self._frame_bytes, self._varies = link.length, link.frame_bytes, link.varies
        self._held = b""
        # Places in the stream: of `_held`, of the last good packet's end, of the last bad marker.
        self._start = self._good_end = self._bad_start = 0
        self._bad_run, self._bad_size, self._pattern = 0, 0, (0, 0)
        self._named_foreign = self._named_label = False

    @property
    def has_found_any(self) -> bool:
        return self._good_end > 0

    def feed(self, data: bytes) -> list[Found]:
        """The packets that `data` completes. Empty `data` ends the stream."""
        held, at, packets, unfinished = self._held + data, 0, [], None
        # Search good packets too: one that lost its last byte may have taken the next's first.
        for marker in _MARKERS.finditer(held):
            found, at = marker.span()
            stated, place = self._stated_size(held, found), self._start + found
            size = min(stated, self._frame_bytes + OVERHEAD_V2)
            packet = held[found : found + size]
            is_whole = len(packet) == size
            if data and not is_whole:
                # Its size may be damaged, so a good packet after it does not wait for it.
                unfinished = found if unfinished is None else unfinished
                continue
            residue = zlib.crc32(packet[:-4], self._seed) ^ int.from_bytes(packet[-4:], "little")
            if is_whole and residue == 0:
                self._counts.skipped_bytes += max(0, place - self._good_end)
                if unfinished is not None and self._start + unfinished >= self._good_end:
                    self._counts.damaged += 1
                self._good_end, self._bad_run, self._named_foreign = place + size, 0, False
                if self._makes_sense(opened := self._opened(packet)):
                    packets.append(Found(opened, place, size))
                unfinished = None
            elif place >= self._good_end and unfinished is None:
                self._count_bad(place, marker[0], stated, residue)
        done = max(at, len(held) - 1) if unfinished is None else unfinished
        self._held, self._start = held[done:], self._start + done
        if not data:
            self._counts.skipped_bytes += self._start + len(self._held) - self._good_end
        return packets

    def _stated_size(self, held: bytes, start: int) -> int:
        """That of the packet whose marker is at `start`, or the largest until that is known."""
        if held.startswith(MARKER_V1, start):
            return self._frame_bytes + _OVERHEAD_V1
        if len(held) < start + _HEAD_V2.size:
            return self._frame_bytes + OVERHEAD_V2
        return _HEAD_V2.unpack_from(held, start)[-1] + OVERHEAD_V2

    def _opened(self, packet: bytes) -> Packet:
        if packet.startswith(MARKER_V1):
            return Packet(int.from_bytes(packet[2:4], "little"), packet[4:-4])
        marker, channel, others, boot, number, _ = _HEAD_V2.unpack_from(packet)
        frame = packet[_HEAD_V2.size : -4]
        if marker == MARKER_V2:
            return Packet(number, frame, 2, boot, channel, others + 1)
        samples = int.from_bytes(frame[_SAMPLE_COUNT], "big")
        return Packet(number, frame, 3, boot, channel, others + 1, samples, self._length)

    def _makes_sense(self, packet: Packet) -> bool:
        flaw = self._flaw_of(packet)
        if flaw is None:
            return True
        self._counts.damaged += 1
        if not self._named_label:
            self._named_label = True
            self._report(
                f"A packet with a good CRC {flaw}. Such packets are dropped: check the firmware."
            )
        return False

    def _flaw_of(self, packet: Packet) -> str | None:
        if packet.channel >= packet.channels:
            return f"is channel {packet.channel} of {packet.channels}, but channels count from 0"
        if packet.version == 3 and not self._varies:
            return "has version 3, which is not for a sensor with a fixed rate"
        fewest_bytes = _SMALLEST_FRAME_V3 if packet.version == 3 else 1
        if len(packet.frame) < (fewest_bytes if self._varies else self._frame_bytes):
            return f"has {len(packet.frame)} bytes, which are no whole frame"
        if packet.size > packet.full_size:
            return f"has {packet.size} samples, but a frame holds at most {packet.full_size}"
        return None

    def _count_bad(self, place: int, marker: bytes, size: int, residue: int) -> None:
        spacing, self._bad_start = place - self._bad_start, place
        # Another model's packets are evenly spaced, or after version 1 follow with no gap.
        rhythm = spacing if marker == MARKER_V1 else 0 if spacing == self._bad_size else place
        # So are ours, when noise hits several in a row. But a CRC is linear, so of packets with
        # one size, only those of another fingerprint all miss theirs by the same amount.
        own_size = self._frame_bytes + (_OVERHEAD_V1 if marker == MARKER_V1 else OVERHEAD_V2)
        pattern = (rhythm, residue if self.has_found_any and spacing == own_size else 0)
        if self._bad_run == 0 or spacing <= _OVERHEAD_V1:
            self._bad_run = 1
        else:
            self._bad_run = self._bad_run + 1 if pattern == self._pattern else 2
        self._pattern, self._bad_size = pattern, size
        self._counts.damaged += 1
        enough = 6 if self.has_found_any else 3  # Good packets make noise the likelier cause.
        if self._bad_run < enough:
            return
        moved = min(self._counts.damaged, self._bad_run if self._bad_run == enough else 1)
        self._counts.damaged -= moved
        self._counts.foreign += moved
        if not self._named_foreign:
            self._named_foreign = True
            self._report(
                f"Markers come every {spacing} bytes with no good CRC: this is a stream from "
                "another model."
                if marker == MARKER_V1
                else "Packets follow each other with no good CRC: this is a stream from another "
                "model."
            )


def tell_nobody(_message: str) -> None:
    pass


class PacketParser:
    """From the bytes of a link to each channel's frames and gaps, in order.

    `report` is told at once of each restart, and of each stretch from another model.
    """

    def __init__(self, link: Link, report: Callable[[str], object] = tell_nobody) -> None:
        self.counts = Counts()
        self._link, self._report = link, report
        self._finder = self.new_finder()
        self._order: Sequencer | None = None

    @property
    def has_found_any(self) -> bool:
        return self._finder.has_found_any

    def new_finder(self) -> PacketFinder:
        """One that adds to this parser's counts and reports."""
        return PacketFinder(self._link, self.counts, self._report)

    def feed(self, data: bytes) -> list[Arrival]:
        """What can go out after `data`. Empty `data` ends the stream."""
        arrivals = []
        for packet, _, _ in self._finder.feed(data):
            if self._order is None:
                self._order = Sequencer(packet, self._link.length, self.counts, self._report)
            arrivals += self._order.add(packet)
        if self._order and not data:
            arrivals += self._order.finish()
        return arrivals

    def pause(self) -> list[Arrival]:
        """For an idle link: give up on the missing frames, and return what is behind them."""
        return self._order.pause() if self._order else []
