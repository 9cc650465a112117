"""Frames on a link that loses bytes: a marker, a number, the frame, a CRC. See docs/packets.md."""

import re
import struct
import zlib
from collections.abc import Callable

from keras_onebit.files.runs import Arrival, Counts, Packet
from keras_onebit.files.sequence import Sequencer

#: No UTF-8 text holds a marker's second byte, whose low four bits are the version.
MARKER, MARKER_V2, MARKER_V3 = b"\xb1\xc1", b"\xb1\xc2", b"\xb1\xc3"
#: Bytes of a packet besides its frame.
OVERHEAD, OVERHEAD_V2 = 8, 16
MAX_CHANNELS = 256
_MARKERS = re.compile(MARKER + b"|" + MARKER_V2)
# The marker, the channel, the channels less one, the boot number, the frame's number and its size.
_HEAD_V2 = struct.Struct("<2sBBHIH")


def crc_start(fingerprint: str) -> int:
    """The CRC's register after the fingerprint, from which a device starts each packet."""
    return zlib.crc32(bytes.fromhex(fingerprint)) ^ 0xFFFFFFFF


def make_packet(fingerprint: str, number: int, frame: bytes) -> bytes:
    """Version 1 of the packet for one frame's packed bits."""
    return _sealed(fingerprint, MARKER + (number % 2**16).to_bytes(2, "little") + frame)


def make_packet_v2(
    fingerprint: str, number: int, frame: bytes, boot: int = 0, channel: int = 0, channels: int = 1
) -> bytes:
    """Version 2, for any channel and a frame of any size."""
    head = _HEAD_V2.pack(MARKER_V2, channel, channels - 1, boot, number % 2**32, len(frame))
    return _sealed(fingerprint, head + frame)


def make_packet_v3(
    fingerprint: str, first: int, frame: bytes, boot: int = 0, channel: int = 0, channels: int = 1
) -> bytes:
    """Version 3, for a frame that says how many samples it holds, from the sample `first` on."""
    head = _HEAD_V2.pack(MARKER_V3, channel, channels - 1, boot, first % 2**32, len(frame))
    return _sealed(fingerprint, head + frame)


def _sealed(fingerprint: str, body: bytes) -> bytes:
    return body + zlib.crc32(bytes.fromhex(fingerprint) + body).to_bytes(4, "little")


def tell_nobody(_message: str) -> None:
    pass


class PacketParser:
    """Finds one encoder's packets, of either version, in bytes that come in pieces of any size.

    A frame has `length` samples and `frame_bytes` bytes, or at most so many if its size `varies`.
    `report` is told at once of each restart, and of each stretch from another model.
    """

    def __init__(
        self,
        fingerprint: str,
        length: int,
        frame_bytes: int,
        report: Callable[[str], object] = tell_nobody,
        varies: bool = False,
    ) -> None:
        self.counts = Counts()
        self._seed = zlib.crc32(bytes.fromhex(fingerprint))
        self._length, self._frame_bytes, self._varies = length, frame_bytes, varies
        self._report = report
        self._held = b""
        # Places in the stream: of `_held`, of the last good packet's end, of the last bad marker.
        self._start = self._good_end = self._bad_start = 0
        self._order: Sequencer | None = None
        self._bad_run, self._bad_size, self._pattern = 0, 0, (0, 0)
        self._named_foreign = self._named_label = False

    @property
    def has_found_any(self) -> bool:
        return self._good_end > 0

    def feed(self, data: bytes) -> list[Arrival]:
        """The rows that `data` completes, in order. Empty `data` ends the stream."""
        held, at, arrivals, unfinished = self._held + data, 0, [], None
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
                self.counts.skipped_bytes += max(0, place - self._good_end)
                if unfinished is not None and self._start + unfinished >= self._good_end:
                    self.counts.damaged += 1
                self._good_end, self._bad_run, self._named_foreign = place + size, 0, False
                arrivals += self._take(_opened(packet))
                unfinished = None
            elif place >= self._good_end and unfinished is None:
                self._count_bad(place, marker[0], stated, residue)
        done = max(at, len(held) - 1) if unfinished is None else unfinished
        self._held, self._start = held[done:], self._start + done
        if not data:
            self.counts.skipped_bytes += self._start + len(self._held) - self._good_end
            arrivals += self._order.finish() if self._order else []
        return arrivals

    def pause(self) -> list[Arrival]:
        """For an idle link: give up on the missing frames, and return the rows behind them."""
        return self._order.pause() if self._order else []

    def _stated_size(self, held: bytes, start: int) -> int:
        """That of the packet whose marker is at `start`, or the largest until that is known."""
        if held.startswith(MARKER, start):
            return self._frame_bytes + OVERHEAD
        if len(held) < start + _HEAD_V2.size:
            return self._frame_bytes + OVERHEAD_V2
        return _HEAD_V2.unpack_from(held, start)[-1] + OVERHEAD_V2

    def _take(self, packet: Packet) -> list[Arrival]:
        fewest_bytes = 1 if self._varies else self._frame_bytes
        if packet.channel < packet.channels and len(packet.frame) >= fewest_bytes:
            if self._order is None:
                self._order = Sequencer(packet, self._length, self.counts, self._report)
            return self._order.add(packet)
        self.counts.damaged += 1
        if not self._named_label:
            self._named_label = True
            self._report(
                f"A packet with a good CRC is channel {packet.channel} of {packet.channels}, with "
                f"{len(packet.frame)} bytes. Such packets are dropped: the firmware must count "
                "channels from 0, and send whole frames."
            )
        return []

    def _count_bad(self, place: int, marker: bytes, size: int, residue: int) -> None:
        spacing, self._bad_start = place - self._bad_start, place
        # Another model's packets are evenly spaced, or in version 2 follow each other with no gap.
        rhythm = spacing if marker == MARKER else 0 if spacing == self._bad_size else place
        # So are ours, when noise hits several in a row. But a CRC is linear, so of packets with
        # one size, only those of another fingerprint all miss theirs by the same amount.
        own_size = self._frame_bytes + (OVERHEAD if marker == MARKER else OVERHEAD_V2)
        pattern = (rhythm, residue if self.has_found_any and spacing == own_size else 0)
        if self._bad_run == 0 or spacing <= OVERHEAD:
            self._bad_run = 1
        else:
            self._bad_run = self._bad_run + 1 if pattern == self._pattern else 2
        self._pattern, self._bad_size = pattern, size
        self.counts.damaged += 1
        enough = 6 if self.has_found_any else 3  # Good packets make noise the likelier cause.
        if self._bad_run < enough:
            return
        moved = min(self.counts.damaged, self._bad_run if self._bad_run == enough else 1)
        self.counts.damaged -= moved
        self.counts.foreign += moved
        if not self._named_foreign:
            self._named_foreign = True
            self._report(
                f"Markers come every {spacing} bytes with no good CRC: this is a stream from "
                "another model."
                if marker == MARKER
                else "Packets follow each other with no good CRC: this is a stream from another "
                "model."
            )


def _opened(packet: bytes) -> Packet:
    if packet.startswith(MARKER):
        return Packet(int.from_bytes(packet[2:4], "little"), packet[4:-4])
    _, channel, others, boot, number, _ = _HEAD_V2.unpack_from(packet)
    return Packet(number, packet[_HEAD_V2.size : -4], 2, boot, channel, others + 1)
