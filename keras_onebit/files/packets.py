"""Frames on a link that loses bytes: a marker, a number, the frame, a CRC. See docs/packets.md."""

import zlib

VERSION = 1
#: No UTF-8 text holds its second byte, whose low four bits are the version.
MARKER = bytes([0xB1, 0xC0 + VERSION])
#: Bytes of a packet besides its frame.
OVERHEAD = 8
#: Frame numbers wrap here.
NUMBERS = 2**16


def crc_start(fingerprint: str) -> int:
    """The CRC's register after the fingerprint, from which a device starts each packet."""
    return zlib.crc32(bytes.fromhex(fingerprint)) ^ 0xFFFFFFFF


def make_packet(fingerprint: str, number: int, frame: bytes) -> bytes:
    """The packet for one frame's packed bits."""
    body = MARKER + (number % NUMBERS).to_bytes(2, "little") + frame
    return body + zlib.crc32(bytes.fromhex(fingerprint) + body).to_bytes(4, "little")
