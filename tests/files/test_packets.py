from pathlib import Path

from keras_onebit.files.packets import crc_start, make_packet

FIXTURE = Path(__file__).parents[1] / "fixtures" / "v1.packets"
FINGERPRINT = bytes(range(16)).hex()
FRAMES = {65534: b"\x12\x34\x56", 65535: b"\xb1\xc1\x00", 65536: b"\xff\xff\xff", 65537: bytes(3)}


def crc_register(crc, data):
    """The loop of docs/packets.md."""
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xEDB88320 if crc & 1 else 0)
    return crc


def test_packets_are_as_documented_and_as_in_the_fixture():
    start = crc_register(0xFFFFFFFF, bytes(range(16)))
    assert crc_start(FINGERPRINT) == start
    stream = b""
    for number, frame in FRAMES.items():
        body = bytes([0xB1, 0xC1, number & 255, number >> 8 & 255]) + frame
        packet = body + (crc_register(start, body) ^ 0xFFFFFFFF).to_bytes(4, "little")
        assert make_packet(FINGERPRINT, number, frame) == packet
        stream += packet
    assert FIXTURE.read_bytes() == stream
