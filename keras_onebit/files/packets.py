"""Frames on a link that loses bytes: a marker, a number, the frame, a CRC. See docs/packets.md."""

import struct
import zlib
from collections.abc import Callable

from keras_onebit.errors import OneBitError
from keras_onebit.files.sequence import NUMBERS, Arrival, Counts, Sequencer

#: No UTF-8 text holds a marker's second byte, whose low four bits are the version.
MARKER, MARKER_V2 = b"\xb1\xc1", b"\xb1\xc2"
#: Bytes of a packet besides its frame.
OVERHEAD, OVERHEAD_V2 = 8, 16
# The marker, the channel, the channels less one, the boot number, the frame's number and its size.
_HEAD_V2 = struct.Struct("<2sBBHIH")


def crc_start(fingerprint: str) -> int:
    """The CRC's register after the fingerprint, from which a device starts each packet."""
    return zlib.crc32(bytes.fromhex(fingerprint)) ^ 0xFFFFFFFF


def make_packet(fingerprint: str, number: int, frame: bytes) -> bytes:
    """The packet for one frame's packed bits."""
    return _sealed(fingerprint, MARKER + (number % NUMBERS).to_bytes(2, "little") + frame)


def make_packet_v2(
    fingerprint: str, number: int, frame: bytes, boot: int = 0, channel: int = 0, channels: int = 1
) -> bytes:
    """The packet for a frame of any size."""
    head = _HEAD_V2.pack(MARKER_V2, channel, channels - 1, boot, number % 2**32, len(frame))
    return _sealed(fingerprint, head + frame)


def _sealed(fingerprint: str, body: bytes) -> bytes:
    return body + zlib.crc32(bytes.fromhex(fingerprint) + body).to_bytes(4, "little")


def tell_nobody(_message: str) -> None:
    pass


class PacketParser:
    """Finds one encoder's packets in bytes that come in pieces of any size.

    `report` is told at once of each restart, and of each stretch from another model. Frames whose
    size `varies` come in version 2, and `frame_bytes` is then the largest.
    """

    def __init__(
        self,
        fingerprint: str,
        frame_bytes: int,
        report: Callable[[str], object] = tell_nobody,
        varies: bool = False,
    ) -> None:
        self.counts = Counts()
        self._seed = zlib.crc32(bytes.fromhex(fingerprint))
        self._marker, self._varies = MARKER_V2 if varies else MARKER, varies
        self._size = frame_bytes + (OVERHEAD_V2 if varies else OVERHEAD)
        self._report = report
        self._held = b""
        # Places in the stream: of `_held`, of the last good packet's end, of the last bad marker.
        self._start = self._good_end = self._bad_start = self._bad_size = 0
        self._order = Sequencer(self.counts, report)
        self._run, self._pattern, self._named_foreign = 0, (0, 0), False

    def feed(self, data: bytes) -> list[Arrival]:
        """The frames that `data` completes, in order. Empty `data` ends the stream."""
        held, at, arrivals, unfinished = self._held + data, 0, [], None
        while (found := held.find(self._marker, at)) >= 0:
            # Search good packets too: one that lost its last byte may have taken the next's first.
            size, place, at = self._size_at(held, found), self._start + found, found + len(MARKER)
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
                self._good_end, self._run, self._named_foreign = place + size, 0, False
                arrivals += self._order.add(*self._opened(packet))
                unfinished = None
            elif place >= self._good_end and unfinished is None:
                self._count_bad(place, size, residue)
        done = max(at, len(held) - 1) if unfinished is None else unfinished
        self._held, self._start = held[done:], self._start + done
        if not data:
            self.counts.skipped_bytes += self._start + len(self._held) - self._good_end
            arrivals += self.release()
        return arrivals

    def release(self) -> list[Arrival]:
        """Give up on the missing frames, and return those that wait behind them."""
        return self._order.release()

    def _size_at(self, held: bytes, start: int) -> int:
        """That of the packet whose marker is at `start`, but no more than the largest."""
        if not self._varies or len(held) < start + _HEAD_V2.size:
            return self._size
        return min(_HEAD_V2.unpack_from(held, start)[-1] + OVERHEAD_V2, self._size)

    def _opened(self, packet: bytes) -> tuple[int, bytes]:
        """The number and the frame."""
        if not self._varies:
            return int.from_bytes(packet[2:4], "little"), packet[4:-4]
        _, _, others, _, number, _ = _HEAD_V2.unpack_from(packet)
        if others:
            raise OneBitError(
                f"The stream has {others + 1} channels, and the receiver takes one. "
                "Send each channel on a link of its own, as channel 0 of 1."
            )
        return number % NUMBERS, packet[_HEAD_V2.size : -4]

    def _count_bad(self, place: int, size: int, residue: int) -> None:
        spacing, self._bad_start = place - self._bad_start, place
        # Our own packets are evenly spaced too, when noise hits several in a row. But a CRC is
        # linear, so only those of another fingerprint all miss theirs by the same amount.
        pattern = (spacing, residue if self.counts.frames and spacing == self._size else 0)
        if self._varies:  # then packets show by following each other with no gap
            pattern, self._bad_size = (0 if spacing == self._bad_size else place, 0), size
        if self._run == 0 or spacing <= OVERHEAD:
            self._run = 1
        else:
            self._run = self._run + 1 if pattern == self._pattern else 2
        self._pattern = pattern
        self.counts.damaged += 1
        enough = 6 if self.counts.frames else 3  # Good frames make noise the likelier cause.
        if self._run < enough:
            return
        moved = min(self.counts.damaged, self._run if self._run == enough else 1)
        self.counts.damaged -= moved
        self.counts.foreign += moved
        if not self._named_foreign:
            self._named_foreign = True
            self._report(
                "Packets follow each other with no good CRC: this is a stream from another model."
                if self._varies
                else f"Markers come every {spacing} bytes with no good CRC: this is a stream from "
                f"another model. This model's packets have {self._size} bytes."
            )
