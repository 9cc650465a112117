"""Version 2 of packets: any size, channels, boot numbers and long counts."""

import zlib
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from keras_onebit.link.arrivals import Counts
from keras_onebit.link.packets import Link, PacketParser, make_packet_v2
from tests.packets_v1 import make_packet

FINGERPRINT, LARGEST = bytes(range(16)).hex(), 900


def rows(arrivals):
    """Each channel's frame of one time, or None, and how many such rows were lost before it."""
    by_time, reached = {}, Counter()
    for channel, channels, samples, frame, _ in arrivals:
        if frame is not None:
            by_time.setdefault(reached[channel], [None] * channels)[channel] = frame
        reached[channel] += samples // 1024
    times = [-1, *sorted(by_time)]
    whole = min(reached[channel] for channel in range(channels)) if arrivals else 0
    return [(now - last - 1, tuple(by_time[now])) for last, now in pairwise(times) if now < whole]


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
        PacketParser(Link(FINGERPRINT, 1024, LARGEST, varies=True)),
    )
    edges = [0, *sorted(set(rng.integers(1, len(stream), 200).tolist())), len(stream), len(stream)]
    received = []
    for start, stop in zip(edges, edges[1:], strict=False):
        for arrival in parser.feed(stream[start:stop]):
            received += [arrival.frame] * (arrival.samples // 1024)
    assert received == [None if index in lost else frame for index, frame in enumerate(frames)]


def test_a_damaged_size_holds_up_no_later_packet():
    first, second = (make_packet_v2(FINGERPRINT, number, b"abc") for number in (0, 1))
    parser = PacketParser(Link(FINGERPRINT, 1024, LARGEST, varies=True))
    arrivals = parser.feed(first[:11] + b"\x03" + first[12:] + second) + parser.pause()
    assert rows(arrivals) == [(0, (b"abc",))]
    assert (parser.counts.damaged, parser.counts.skipped_bytes) == (1, len(first))


@pytest.mark.parametrize("largest", [2, LARGEST])
def test_another_models_stream_is_named(largest):
    notes, packets = [], frames_and_packets(np.random.default_rng(0), 9, fingerprint="ff" * 16)[1]
    parser = PacketParser(Link(FINGERPRINT, 1024, largest, varies=True), notes.append)
    assert parser.feed(b"".join(packets)) + parser.feed(b"") == []
    assert parser.counts.foreign >= 8 and len(notes) == 1 and "another model" in notes[0]


def sent(numbers, boot=7, channels=1, flat=False, only=None):
    return b"".join(
        make_packet_v2(FINGERPRINT, n, frame_of(n, boot, c, flat), boot, c, channels)
        for n in numbers
        for c in only or range(channels)
    )


def frame_of(number, boot=7, channel=0, flat=False):
    return bytes(6) if flat else bytes([boot, channel]) + number.to_bytes(4, "little")


def received(*pieces):
    """A piece of None is a pause."""
    notes = []
    parser = PacketParser(Link(FINGERPRINT, 1024, 6), notes.append)
    arrivals = [parser.pause() if each is None else parser.feed(each) for each in (*pieces, b"")]
    return rows(sum(arrivals, [])), parser.counts, notes


@pytest.mark.parametrize(("channels", "longest"), [(1, 2**18), (4, 2**16)])
def test_an_outage_is_a_gap_up_to_the_limit_and_is_told_beyond(channels, longest):
    for lost, gap in ((70_000 // channels,) * 2, (longest, longest), (longest + 1, 0)):
        arrivals, _, notes = received(sent([0, lost + 1], channels=channels))
        assert [before for before, _ in arrivals] == [0, gap]
        assert [f"{lost:,} frames were lost" in note for note in notes] == [True] * (not gap)


def test_the_boot_number_tells_a_restart_on_a_flat_line_from_repeats():
    first, second = (sent(range(100), boot, flat=True) for boot in (7, 8))
    assert received(first + second)[1] == Counts(200, restarts=1)
    assert received(first + first)[1:] == (Counts(100, repeats=100), [])


@pytest.mark.parametrize("boot", [0, 7])
@pytest.mark.parametrize(("before", "after"), [(5, 50), (50, 5), (2000, 1500)])
def test_a_device_that_never_changes_its_boot_number_loses_nothing(boot, before, after):
    again = [make_packet_v2(FINGERPRINT, n, frame_of(n, 99), boot) for n in range(after)]
    _, counts, notes = received(sent(range(before), boot), b"".join(again))
    assert (counts, len(notes)) == (Counts(before + after, restarts=1), 1)


def test_a_relays_backlog_and_a_stale_packet_of_an_unknown_boot_are_no_restart():
    stream = sent([0, *range(600, 700)]) + sent(range(1, 600)) + sent([3], 6)
    arrivals, counts, notes = received(stream, None, sent(range(700, 800)))
    assert [frames for _, frames in arrivals] == [(frame_of(n),) for n in (0, *range(600, 800))]
    assert (counts, len(notes)) == (Counts(201, lost=599, too_late=600), 1)


def test_a_run_that_goes_on_after_many_stale_packets_of_another_loses_nothing():
    stream = sent(range(50)) + sent(range(900, 940), 6) + sent(range(50, 60))
    assert received(stream)[1] == Counts(100, restarts=2)


def test_channels_that_a_slow_link_sends_with_pauses_between_them_stay_together():
    pieces = [
        each for n in range(3, 9) for c in range(3) for each in (sent([n], 7, 3, only=[c]), None)
    ]
    assert received(*pieces)[1] == Counts(18)


def test_a_pause_gives_up_only_on_what_its_own_channel_has_overtaken():
    parser = PacketParser(Link(FINGERPRINT, 1024, 6))
    arrivals = parser.feed(sent([0, 1], 7, 2, only=[0])) + parser.pause()
    assert rows(arrivals) == []
    arrivals += parser.feed(sent([1], 7, 2, only=[1])) + parser.pause()
    assert rows(arrivals) == [(0, (frame_of(0), None)), (0, (frame_of(1), frame_of(1, channel=1)))]


def test_a_restart_on_a_slow_link_shows_with_its_second_frame():
    parser = PacketParser(Link(FINGERPRINT, 1024, 6))
    pieces = sent([0]), sent([0], 8), sent([1], 8), sent([2], 8)
    assert [len(parser.feed(piece) + parser.pause()) for piece in pieces] == [1, 0, 2, 1]


@pytest.mark.parametrize("label", [(b"abcdef", 7, 3, 3), (b"abc", 7, 0, 1)])
def test_a_label_that_makes_no_sense_is_named(label):
    _, counts, notes = received(make_packet_v2(FINGERPRINT, 0, *label) * 2)
    assert (counts, len(notes)) == (Counts(damaged=2), 1) and "firmware" in notes[0]


@pytest.mark.parametrize("seed", range(120))
def test_every_frame_of_every_channel_and_run_comes_in_its_place(seed):
    """Runs with outages, in any version, on a link that loses, swaps and repeats packets."""
    rng, version = np.random.default_rng(seed), 1 + seed % 2
    channels = 1 if version == 1 else int(rng.integers(1, 5))
    is_flat = version == 2 and seed % 3 == 0
    packets, expected, runs = [], [], int(rng.integers(1, 4))
    for boot in rng.permutation(np.arange(1, 200))[:runs].tolist():
        # Without a boot number, only a run that is long enough shows its end.
        count = int(rng.integers(100 if version == 1 else 20, 200))
        steps = rng.choice(
            [1, 2, 40, 3000 if version == 1 else 50_000], count, p=[0.95, 0.03, 0.01, 0.01]
        )
        steps[:20] = 1
        steps[-50:] = np.minimum(steps[-50:], 2) if version == 1 else steps[-50:]
        for number, step in zip((np.cumsum(steps) - 1).tolist(), steps.tolist(), strict=True):
            has_come = (rng.random(channels) > 0.1) | (np.arange(channels) == number % channels)
            row = [
                frame_of(number, boot, c, is_flat) if has_come[c] else None for c in range(channels)
            ]
            expected.append((step - 1, tuple(row)))
            packets += [
                make_packet(FINGERPRINT, number, row[c])
                if version == 1
                else make_packet_v2(FINGERPRINT, number, row[c], boot, c, channels)
                for c in np.flatnonzero(has_come).tolist()
            ]
    delays = rng.uniform(0, [0, 4, 16][seed // 2 % 3], len(packets))
    delays[0] = 0
    stream, copies = [], 0
    for index in np.argsort(np.arange(len(packets)) + delays):
        stream.append(packets[index])
        if rng.random() < 0.03:
            start = int(rng.integers(len(stream)))
            again = stream[start : start + int(rng.choice([1, 1, 60]))]
            stream, copies = stream + again, copies + len(again)
    noisy = b"".join(rng.bytes(9 * (rng.random() < 0.05)) + packet for packet in stream)
    edges = [0, *sorted(set(rng.integers(1, len(noisy), 50).tolist())), len(noisy)]
    arrivals, counts, _ = received(*(noisy[a:b] for a, b in pairwise(edges)))
    assert arrivals == expected
    assert (counts.frames, counts.repeats) == (len(packets), copies)
    assert (counts.restarts, counts.too_late) == (runs - 1, 0)
