"""Frames on a link that loses bytes: a marker, a number, the frame, a CRC. See docs/packets.md."""

import zlib
from collections.abc import Callable

from keras_onebit.files.sequence import NUMBERS, Arrival, Counts, Sequencer

VERSION = 1
#: No UTF-8 text holds its second byte, whose low four bits are the version.
MARKER = bytes([0xB1, 0xC0 + VERSION])
#: Bytes of a packet besides its frame.
OVERHEAD = 8


def crc_start(fingerprint: str) -> int:
    """The CRC's register after the fingerprint, from which a device starts each packet."""
    return zlib.crc32(bytes.fromhex(fingerprint)) ^ 0xFFFFFFFF


def make_packet(fingerprint: str, number: int, frame: bytes) -> bytes:
    """The packet for one frame's packed bits."""
    body = MARKER + (number % NUMBERS).to_bytes(2, "little") + frame
    return body + zlib.crc32(bytes.fromhex(fingerprint) + body).to_bytes(4, "little")


def _tell_nobody(_message: str) -> None:
    pass


class PacketParser:
    """Finds one encoder's packets in bytes that come in pieces of any size.

    `report` is told at once of each restart, and of each stretch from another model.
    """

    def __init__(
        self, fingerprint: str, frame_bytes: int, report: Callable[[str], object] = _tell_nobody
    ) -> None:
        self.counts = Counts()
        self._seed = zlib.crc32(bytes.fromhex(fingerprint))
        self._size = frame_bytes + OVERHEAD
        self._report = report
        self._held = b""
        # Places in the stream: of `_held`, of the last good packet's end, of the last bad marker.
        self._start = self._good_end = self._bad_start = 0
        self._order = Sequencer(self.counts, report)
        self._run, self._pattern, self._named_foreign = 0, (0, 0), False

    def feed(self, data: bytes) -> list[Arrival]:
        """The frames that `data` completes, in order. Empty `data` ends the stream."""
        held, at, arrivals = self._held + data, 0, []
        while (found := held.find(MARKER, at)) >= 0:
            packet, place = held[found : found + self._size], self._start + found
            is_whole = len(packet) == self._size
            if data and not is_whole:
                break
            residue = zlib.crc32(packet[:-4], self._seed) ^ int.from_bytes(packet[-4:], "little")
            if is_whole and residue == 0:
                self.counts.skipped_bytes += max(0, place - self._good_end)
                self._good_end, self._run, self._named_foreign = place + self._size, 0, False
                arrivals += self._order.add(int.from_bytes(packet[2:4], "little"), packet[4:-4])
            elif place >= self._good_end:
                self._count_bad(place, residue)
            # Search good packets too: one that lost its last byte may have taken the next's first.
            at = found + len(MARKER)
        done = found if found >= 0 else max(at, len(held) - 1)
        self._held, self._start = held[done:], self._start + done
        if not data:
            self.counts.skipped_bytes += self._start + len(self._held) - self._good_end
            arrivals += self.release()
        return arrivals

    def release(self) -> list[Arrival]:
        """Give up on the missing frames, and return those that wait behind them."""
        return self._order.release()

    def _count_bad(self, place: int, residue: int) -> None:
        spacing, self._bad_start = place - self._bad_start, place
        # Our own packets are evenly spaced too, when noise hits several in a row. But a CRC is
        # linear, so only those of another fingerprint all miss theirs by the same amount.
        pattern = (spacing, residue if self.counts.frames and spacing == self._size else 0)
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
                f"Markers come every {spacing} bytes with no good CRC: this is a stream from "
                f"another model. This model's packets have {self._size} bytes."
            )
