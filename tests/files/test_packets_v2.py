"""Packets whose frames vary in size."""

import zlib

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.files.packets import PacketParser, make_packet_v2

FINGERPRINT, LARGEST = bytes(range(16)).hex(), 900


def frames_and_packets(rng, count, first=0, fingerprint=FINGERPRINT):
    frames = [rng.bytes(rng.integers(3, LARGEST + 1)) for _ in range(count)]
    return frames, [make_packet_v2(fingerprint, *each) for each in enumerate(frames, first)]


def test_the_layout_is_the_manuals():
    body = bytes.fromhex("b1c2 01 02 0700 70110100 0300 123456")
    crc = zlib.crc32(bytes(range(16)) + body).to_bytes(4, "little")
    assert make_packet_v2(FINGERPRINT, 70_000, b"\x12\x34\x56", 7, 1, 3) == body + crc


@pytest.mark.parametrize("seed", range(30))
def test_damage_anywhere_loses_only_its_own_packets_however_the_bytes_come(seed):
    rng = np.random.default_rng(seed)
    frames, packets = frames_and_packets(rng, 40, first=rng.choice([0, 65_520, 2**32 - 9]))
    lost = set(rng.integers(1, 39, 8).tolist())
    for index in lost:
        packet, place = packets[index], rng.choice([10, 11, rng.integers(len(packets[index]))])
        changed = bytes([packet[place] ^ rng.integers(1, 256)])
        packets[index] = packet[:place] + rng.choice([0, 1]) * (changed + packet[place + 1 :])
    stream, parser = (
        rng.bytes(50) + b"".join(packets),
        PacketParser(FINGERPRINT, LARGEST, varies=True),
    )
    edges = [0, *sorted(set(rng.integers(1, len(stream), 200).tolist())), len(stream), len(stream)]
    received = []
    for start, stop in zip(edges, edges[1:], strict=False):
        for gap, frame in parser.feed(stream[start:stop]):
            received += [None] * gap + [frame]
    assert received == [None if index in lost else frame for index, frame in enumerate(frames)]


def test_a_damaged_size_holds_up_no_later_packet():
    first, second = (make_packet_v2(FINGERPRINT, number, b"abc") for number in (0, 1))
    parser = PacketParser(FINGERPRINT, LARGEST, varies=True)
    assert parser.feed(first[:11] + b"\x03" + first[12:] + second) == [(0, b"abc")]
    assert (parser.counts.damaged, parser.counts.skipped_bytes) == (1, len(first))


def test_another_models_stream_is_named():
    notes, packets = [], frames_and_packets(np.random.default_rng(0), 9, fingerprint="ff" * 16)[1]
    parser = PacketParser(FINGERPRINT, LARGEST, notes.append, varies=True)
    assert parser.feed(b"".join(packets)) + parser.feed(b"") == []
    assert parser.counts.foreign >= 8 and len(notes) == 1 and "another model" in notes[0]


def test_several_channels_are_not_taken_for_one():
    with pytest.raises(ko.OneBitError, match="3 channels"):
        PacketParser(FINGERPRINT, 9, varies=True).feed(
            make_packet_v2(FINGERPRINT, 0, b"a", 0, 1, 3)
        )
