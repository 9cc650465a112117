"""Version 1 of packets, which devices in the field send and the receiver still reads."""

import zlib


def make_packet(fingerprint, number, frame):
    body = b"\xb1\xc1" + (number % 2**16).to_bytes(2, "little") + frame
    return body + zlib.crc32(bytes.fromhex(fingerprint) + body).to_bytes(4, "little")
