from pathlib import Path

import numpy as np
import pytest

from keras_onebit.link.arrivals import Counts
from keras_onebit.link.packets import Link, PacketParser, crc_start
from tests.packets_v1 import make_packet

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


def parse(stream, step=7, frame_bytes=3):
    """What a receiver writes, with None for each lost frame; its counts; and its reports."""
    reports, output = [], []
    parser = PacketParser(Link(FINGERPRINT, 1024, frame_bytes), reports.append)
    for piece in [*(stream[at : at + step] for at in range(0, len(stream), step)), b""]:
        for arrival in parser.feed(piece):
            output += [arrival.frame] * (arrival.samples // 1024)
    return output, parser.counts, reports


def packets(numbers, frame=b"abc", fingerprint=FINGERPRINT):
    return b"".join(make_packet(fingerprint, number, frame) for number in numbers)


def test_the_fixture_is_read_from_between_boot_messages():
    output, counts, reports = parse(b"boot\r\n" + FIXTURE.read_bytes() + b"bye")
    assert (output, counts, reports) == ([*FRAMES.values()], Counts(4, skipped_bytes=9), [])


def test_a_frame_comes_with_its_last_byte():
    parser = PacketParser(Link(FINGERPRINT, 1024, 3))
    found = [len(parser.feed(bytes([byte]))) for byte in b"\xb1\xc1" + FIXTURE.read_bytes()]
    assert np.flatnonzero(found).tolist() == [12, 23, 34, 45]


@pytest.mark.parametrize(
    ("first", "then", "lost", "doubt"),
    [
        (5, 6, 0, ""),
        (65535, 65536, 0, ""),
        (5, 1030, 1024, ""),
        (65000, 65536 + 100, 635, ""),
        (5, 1272, 1266, "could be a restart"),  # an hour of ECG
        (65000, 65536 + 731, 1266, "could be a restart"),
        (65000, 65536, 535, "could be a restart"),
        (60000, 65536, None, "could also be a long outage"),
        (5, 30_000, None, "could also be a long outage"),
        (500, 467, None, "could also be a long outage"),
    ],
)
def test_a_jump_is_a_gap_or_a_restart_and_any_doubt_is_told(first, then, lost, doubt):
    output, counts, reports = parse(packets([first, then, then + 1]))
    assert output == [b"abc", *[None] * (lost or 0), b"abc", b"abc"]
    assert counts == Counts(3, lost or 0, restarts=int(lost is None))
    assert len(reports) == bool(doubt) and doubt in "".join(reports)


def test_only_an_identical_and_recent_packet_is_a_repeat():
    assert parse(packets([0, 1, 1, 2, 0, 1, 3]))[1] == Counts(4, repeats=3)
    assert parse(packets([0, 1]) + packets([1], b"xyz"))[1] == Counts(3, restarts=1)
    assert parse(packets([*range(1100), 0]))[1] == Counts(1101, restarts=1)
    # After the restart the signal is flat again, and its packets are as before.
    assert parse(packets(range(4)) + packets([0], b"xyz") + packets([1, 2]))[1].frames == 7


def numbered(numbers, run=0):
    return b"".join(make_packet(FINGERPRINT, n, frame_of(n, run)) for n in numbers)


def frame_of(number, run=0):
    return bytes([run]) + number.to_bytes(2, "little")


@pytest.mark.parametrize("stale", [[5], [0], [5, 6, 7], [1050], [3000], range(40, 70)])
@pytest.mark.parametrize("after", [1, 100])
def test_stale_packets_move_and_lose_nothing(stale, after):
    stream = numbered(range(1100)) + numbered(stale) + numbered(range(1100, 1100 + after))
    output, counts, _ = parse(stream, 999)
    assert output == [*map(frame_of, range(1100 + after))]
    assert (counts.too_late + counts.repeats, counts.restarts) == (len(stale), 0)


@pytest.mark.parametrize(("before", "after"), [(100, 100), (10, 50), (50, 10), (1500, 3), (2, 3)])
def test_a_restart_on_a_flat_line_loses_nothing_and_says_that_it_is_a_guess(before, after):
    output, counts, reports = parse(packets(range(before)) + packets(range(after)), 999)
    assert (len(output), counts.restarts, len(reports)) == (before + after, 1, 1)
    assert "could also be" in reports[0] and "boot number" in reports[0]


def test_a_signal_that_starts_flat_keeps_that_start_after_a_restart_but_not_in_a_replay():
    first, second = (packets(range(20)) + numbered(range(20, 60), run) for run in (0, 1))
    assert parse(first + second)[1] == Counts(120, restarts=1)
    assert parse(first + first + numbered([60]))[1:] == (Counts(61, repeats=60), [])


def test_channels_in_version_1_are_told_to_take_version_2():
    stream = b"".join(numbered([number], axis) for number in range(9) for axis in range(3))
    output, _, reports = parse(stream)
    assert len(output) == 27 and sum("If they are channels" in each for each in reports) == 1


def test_a_late_frame_takes_its_place():
    output, counts, reports = parse(numbered([0, 1, 2, 4, 3, 5, 6, 7]))
    assert (output, counts, reports) == ([*map(frame_of, range(8))], Counts(8, late=1), [])


def test_a_frame_that_comes_too_late_is_dropped_and_moves_no_other():
    output, counts, _ = parse(numbered([0, *range(2, 200), 1, 1, 200]))
    assert output == [frame_of(n) if n != 1 else None for n in range(201)]
    assert counts == Counts(200, lost=1, repeats=1, too_late=1)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (range(8), range(8)),
        (range(5, 8), range(8)),  # its first frames look as if they were late
        (range(500, 503), range(3)),
        ([0, *range(600, 640)], range(1, 50)),  # and so do these
        ([0, 1, 3], range(4)),
    ],
)
def test_a_restart_loses_no_frame(before, after):
    output, counts, reports = parse(numbered(before) + numbered(after, run=1))
    assert [*filter(None, output)] == [*map(frame_of, before), *(frame_of(n, 1) for n in after)]
    assert (counts.restarts, counts.too_late, len(reports)) == (1, 0, 1)


def test_a_frame_that_a_restart_overtook_takes_its_place():
    stream = numbered(range(100)) + numbered([0], 1) + numbered([100]) + numbered([1, 2], 1)
    assert parse(stream)[0] == [*map(frame_of, range(101)), *(frame_of(n, 1) for n in range(3))]


def test_a_packet_may_share_a_byte_with_the_next():
    frames = (bytes([a, b, 0]) for a in range(256) for b in range(256))
    frame = next(frame for frame in frames if packets([0], frame)[-1] == 0xB1)
    assert parse(packets([0], frame)[:-1] + packets([1]))[0] == [frame, b"abc"]


@pytest.mark.parametrize("frame", [b"a", b"abc", bytes(40)])
@pytest.mark.parametrize("ours", [0, 2])
def test_another_model_is_named(frame, ours):
    output, counts, reports = parse(packets(range(ours)) + packets(range(9), frame, "cd" * 16))
    assert (len(output), counts.foreign + counts.damaged) == (ours, 9) and counts.foreign >= 8
    assert len(reports) == 1 and f"every {len(frame) + 8} bytes" in reports[0]


def test_a_burst_of_noise_is_not_another_model():
    stream = bytearray(packets(range(22)))
    for number in range(1, 21):
        stream[11 * number + 5] ^= number
    assert parse(bytes(stream))[1:] == (Counts(2, 20, damaged=20, skipped_bytes=220), [])


@pytest.mark.parametrize("seed", range(40))
def test_every_whole_packet_comes_in_its_place_and_no_other(seed):
    rng = np.random.default_rng(seed)
    width, first = int(rng.integers(2, 40)), 65536 - int(rng.integers(300))

    def noise(size):  # Rich in markers.
        return bytes(np.where(rng.random(size) < 0.5, [0xB1, 0xC1] * (size // 2), 0).tolist())

    frames = [(noise(40) if rng.random() < 0.3 else rng.bytes(40))[:width] for _ in range(300)]
    sent = [make_packet(FINGERPRINT, first + n, frame) for n, frame in enumerate(frames)]
    order = np.argsort(np.arange(300) + rng.uniform(0, [0, 3, 17, 17][seed % 4], 300))
    assert np.abs(order - np.arange(300)).max() <= 16
    stream, whole = b"", []
    for packet in (sent[n] for n in order):
        data, at = bytearray(packet), int(rng.integers(len(packet)))
        match rng.integers(12):
            case 0:
                del data[at : at + rng.integers(1, 30)]
            case 1:
                data[at] ^= int(rng.integers(1, 256))
            case 2:
                data[at:at] = data[at : at + rng.integers(1, 9)]
            case 3:
                data[at:at] = rng.bytes(rng.integers(1, 60))
            case 4:
                data[:0] = noise(20)
            case 5:
                data += b"".join(whole[-3:])
            case 6:
                data.clear()
        whole += [packet] * (packet in data)
        stream += data
    kept = [packet in stream for packet in sent]
    # The output starts with the first packet that arrives, and earlier frames are too late for it.
    arrived = [n for n in order if kept[n]]
    expected = [frames[n] if kept[n] else None for n in range(arrived[0], max(arrived) + 1)]
    too_late = sum(kept[: arrived[0]])
    late = sum(arrived[0] < n < max(arrived[: i + 1]) for i, n in enumerate(arrived))
    output, counts, _ = parse(stream, int(rng.integers(1, 200)), width)
    assert output == expected and None in output
    assert (counts.frames, counts.lost) == (sum(kept) - too_late, output.count(None))
    assert (counts.late, counts.too_late, counts.restarts) == (late, too_late, 0)
    assert counts.repeats == sum(map(stream.count, sent)) - sum(kept)


def test_two_packets_may_each_move_16_places_towards_the_other():
    order = list(range(60))
    order.insert(20, order.pop(36))
    order.insert(21, order.pop(5))
    assert parse(numbered(order))[0] == [*map(frame_of, range(60))]
