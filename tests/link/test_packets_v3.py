"""Version 3 of packets on a live link: frames of any number of samples."""

import tracemalloc
import zlib

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from keras_onebit.codec.receiving import parser_for, received_blocks
from keras_onebit.link.arrivals import Counts
from keras_onebit.link.packets import make_packet_v3
from tests.links import LENGTH, Device, Frame, RampModel, receive


def even(start, stop, size=5, channel=0):
    return [Frame(at, size, channel) for at in range(start, stop, size)]


def samples_after_each(pieces, model=None):
    """How many have gone out when the next piece is asked for."""
    model, totals, total = model or RampModel(), [], 0

    def watched():
        for piece in pieces:
            yield piece
            totals.append(total)

    for block in received_blocks(model, parser_for(model), watched()):
        total += len(block)
    return totals


def test_the_layout_is_the_manuals():
    body = bytes.fromhex("b1c3 01 02 0700 70110100 0600 000000 0005 ff")
    crc = zlib.crc32(bytes(range(16)) + body).to_bytes(4, "little")
    assert make_packet_v3(bytes(range(16)).hex(), 70_000, body[12:], 7, 1, 3) == body + crc


@pytest.mark.parametrize("seed", range(60))
def test_every_sample_of_every_run_comes_in_its_place(seed):
    """A link loses, swaps, repeats and damages packets, and the firmware changes its version."""
    rng, channels = np.random.default_rng(seed), 1 + seed % 4
    packets, expected = [], []
    for take in range(rng.integers(1, 4)):
        origin = 0 if take else int(rng.choice([0, 123_456, 2**32 - 300]))
        version = 2 if take == 0 and seed % 5 == 0 else 3
        device = Device(channels, 1 + take, version, take, origin)
        frames = device.frames(rng, 2500, loss=rng.choice([0, 0.1]))
        packets += device.packets(frames)
        expected.append(device.output(frames))
    delays = rng.uniform(0, rng.choice([0, 4, 16]), len(packets))
    stream, copies = [], 0
    for index in np.argsort(np.arange(len(packets)) + delays):
        stream.append(packets[index])
        if rng.random() < 0.03:
            stream.append(stream[-rng.integers(1, min(len(stream), 300) + 1)])
            copies += 1
    noisy = b"".join(each[: rng.integers(20) * (rng.random() < 0.05)] + each for each in stream)
    step = int(rng.integers(10, 5000))
    output, counts, _ = receive(noisy[at : at + step] for at in range(0, len(noisy), step))
    assert_array_equal(output, np.concatenate(expected))
    assert (counts.frames, counts.repeats, counts.too_late) == (len(packets), copies, 0)
    assert counts.restarts == len(expected) - 1
    assert counts.missing_samples + LENGTH * counts.lost == np.isnan(output).sum()


@pytest.mark.parametrize("seed", range(40))
def test_a_restart_without_a_boot_number_loses_nothing(seed):
    rng, packets, expected = np.random.default_rng(seed), [], []
    for take in range(3):
        device = Device(1 + seed % 3, boot=0, take=take)
        frames = device.frames(rng, int(rng.choice([200, 1000, 4000])))
        packets += device.packets(frames)
        expected.append(device.output(frames))
    output, counts, _ = receive(packets)
    assert_array_equal(output, np.concatenate(expected))
    assert counts.restarts == 2


@pytest.mark.parametrize("seed", range(10))
def test_a_sample_goes_out_as_soon_as_all_channels_have_it(seed):
    device = Device(3)
    frames, reached, expected = device.frames(np.random.default_rng(seed), 500), [0, 0, 0], []
    for start, size, channel in frames:
        reached[channel] = start + size
        expected.append(min(reached))
    assert samples_after_each(device.packets(frames)) == expected


@pytest.mark.parametrize("origin", [0, 10**6])
def test_a_quiet_channel_is_waited_for_during_thousands_of_packets_of_a_busy_one(origin):
    model, device = RampModel(), Device(2, origin=origin)
    model.length = 4096
    frames = even(0, 8192, 2) + even(0, 8192, 4096, channel=1)
    frames.sort(key=lambda frame: frame.start + frame.size)
    packets = device.packets(frames)
    output, counts, _ = receive([b"".join(packets[:1500]), None, b"".join(packets[1500:])], model)
    assert_array_equal(output, device.output(frames))
    assert counts == Counts(len(frames)) and model.calls < len(frames) / 50


def test_a_repeat_of_a_quiet_channel_is_known_after_many_packets_of_a_busy_one():
    device, model = Device(2), RampModel()
    model.length = 4096
    frames = [Frame(0, 4096, 1), *even(0, 3000, 1)]
    packets = device.packets([*frames, frames[0], (3000, 5)])
    assert receive([b"".join(packets)], model)[1] == Counts(3002, repeats=1, missing_samples=1091)


def test_a_loss_in_a_quiet_channel_holds_up_a_busy_one_only_for_some_packets():
    frames = [(0, 64, 1), *even(0, 192, 1), (128, 64, 1), *even(192, 260, 1)]
    assert samples_after_each(Device(2).packets(frames))[-1] == 192


def test_a_dead_channel_costs_a_bounded_delay_and_bounded_memory():
    device, peaks = Device(2), []
    for samples in (10_000, 40_000):
        packets = device.packets([(0, 9, 1), *even(0, samples)])
        pieces = [b"".join(packets[at : at + 100]) for at in range(0, len(packets), 100)]
        tracemalloc.start()
        written = samples_after_each(pieces)[-1]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert written >= samples - 33 * LENGTH
    assert peaks[1] < 1.3 * peaks[0]


def test_a_channel_that_comes_back_is_in_step():
    device = Device(2)
    frames = [(0, 9, 1), *even(0, 9000), (8990, 30, 1), *even(9000, 9010)]
    assert_array_equal(receive(device.packets(frames)).output, device.output(frames))


@pytest.mark.parametrize("boot", [0, 7])
@pytest.mark.parametrize(
    "frames",
    [
        [(0, 0), (500, 9), (509, 3), (900, 0)],
        [(0, 0), (40_000, 9), (40_009, 3), (80_000, 0)],
        [(0, 0), (0, 9), (9, 0), (9, 3), (12, 0)],
        [(0, 9), (0, 0), (9, 3), (9, 0)],
        [(0, 0), (70, 0)],
    ],
)
def test_an_empty_frame_marks_a_time_and_displaces_nothing(frames, boot):
    device = Device(boot=boot)
    output, counts, _ = receive(device.packets(frames))
    assert_array_equal(output, device.output(frames))
    assert (counts.restarts, counts.too_late) == (0, 0)


def test_a_restart_without_a_boot_number_keeps_its_leading_gap():
    first, second = Device(boot=0), Device(boot=0, take=1)
    frames = [(0, 0), *even(100, 400)]
    again = second.packets(frames)
    again[0] = first.packet(Frame(0, 0))
    output = receive(first.packets(frames) + again).output
    assert_array_equal(output, np.concatenate([first.output(frames), second.output(frames)]))


@pytest.mark.parametrize(
    "frames",
    [
        [(0, 50), (40, 30), (70, 9)],
        [(0, 20), (40, 30), (20, 30), (70, 9)],
        [(0, 50), (20, 10), (50, 9)],
    ],
)
def test_frames_that_overlap_move_no_sample(frames):
    output, counts, _ = receive(Device().packets(frames))
    assert_array_equal(output, Device().output(frames))
    assert counts.restarts == 0


def test_a_stale_frame_is_dropped_and_moves_no_other():
    frames = even(0, 50) + even(55, 900)
    output, counts, _ = receive(Device().packets([*frames[:100], (50, 5), *frames[100:]]))
    assert_array_equal(output, Device().output(frames))
    assert counts == Counts(len(frames), too_late=1, missing_samples=5)
    assert "decoded, 5 sample(s) missing, 0 repeat(s)" in str(counts)


def test_an_outage_past_the_longest_gap_is_told():
    device = Device()
    output, _, notes = receive(device.packets([(0, 5), (2**28 + 6, 5), (2**28 + 11, 5)]))
    assert len(output) == 15 and "after 5 sample(s) of output. 268,435,457 samples" in notes[0]


@pytest.mark.parametrize(
    ("frame", "varies", "cause"),
    [
        (bytes(13), False, "fixed rate"),
        (bytes(5), True, "no whole frame"),
        (bytes([0, 0, 0, 0, LENGTH + 1, 0]), True, "65 samples"),
    ],
)
def test_a_packet_that_makes_no_sense_is_named(frame, varies, cause):
    _, counts, notes = receive([make_packet_v3(RampModel.fingerprint, 0, frame)], RampModel(varies))
    assert counts == Counts(damaged=1) and cause in notes[0]


def test_another_models_stream_is_named():
    packets = [make_packet_v3("cd" * 16, 9 * n, bytes(6 + n % 5)) for n in range(9)]
    _, counts, notes = receive(packets)
    assert counts.foreign >= 8 and len(notes) == 1 and "another model" in notes[0]
