"""A capture file's packets are placed in any order, unless only their order shows a restart."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from keras_onebit.link.arrivals import Counts
from keras_onebit.link.packets import make_packet_v2
from tests.links import LENGTH, Device, RampModel, receive


@pytest.fixture
def path(tmp_path):
    return tmp_path / "capture.bin"


def whole(numbers):
    return [(LENGTH * number, LENGTH) for number in numbers]


def disordered(packets, how, rng):
    if how == "shuffled":
        return [packets[index] for index in rng.permutation(len(packets))]
    if how == "reversed":
        return packets[::-1]
    start, stop = len(packets) // 10, len(packets) // 2
    return packets[:start] + packets[stop:] + packets[start:stop]


@pytest.mark.parametrize("how", ["shuffled", "reversed", "backlog"])
@pytest.mark.parametrize(("version", "boot"), [(1, 0), (2, 0), (2, 7), (3, 0), (3, 7)])
@pytest.mark.parametrize("seed", range(4))
def test_one_run_is_placed_in_any_order(path, how, version, boot, seed):
    rng = np.random.default_rng(seed)
    origin = [0, 5000, 2**32 - 30, 0][seed]
    device = Device(1 if version == 1 else 1 + seed, boot, version, origin=origin)
    frames = device.frames(rng, 2000 if version == 3 else 8000, loss=0.05)
    packets = disordered(device.packets(frames), how, rng)
    packets += [b"noise", *packets[5:25]]
    output, counts, notes = receive(packets, path=path)
    assert_array_equal(output, device.output(frames))
    assert (counts.frames, counts.repeats, counts.skipped_bytes) == (len(frames), 20, 5)
    assert counts.late and not counts.too_late and not notes


@pytest.mark.parametrize("seed", range(20))
def test_interleaved_boots_come_whole_and_in_the_order_of_their_first_packets(path, seed):
    rng, sent, outputs = np.random.default_rng(seed), [], []
    for take in range(4):
        device = Device(1 + seed % 3, 9 - take, int(rng.integers(2, 4)), take)
        frames = device.frames(rng, int(rng.choice([1, 300, 1500])), loss=0.1)
        sent += [(take, packet) for packet in device.packets(frames)]
        outputs.append(device.output(frames))
    takes, packets = zip(*disordered(sent, "shuffled", rng), strict=True)
    output, counts, _ = receive(packets, path=path)
    assert_array_equal(output, np.concatenate([outputs[take] for take in dict.fromkeys(takes)]))
    assert (counts.frames, counts.restarts) == (len(packets), 3)


def test_empty_frames_and_overlaps_are_placed_in_any_order(path):
    device, frames = Device(), [(0, 0), (90, 0), (90, 30), (110, 30), (140, 0), (9000, 0)]
    output = receive(device.packets(frames[::-1]), path=path).output
    assert_array_equal(output, device.output(frames))


def test_a_long_capture_twice_over_is_one_run(path):
    packets = Device(version=2).packets(whole(range(1100)))
    assert receive(packets * 2, path=path).counts == Counts(1100, repeats=1100)


@pytest.mark.parametrize(
    ("version", "boot", "before", "after"),
    [
        (1, 0, range(50), range(70)),
        (1, 0, range(10, 20), range(5)),
        (2, 0, range(500, 560), range(40)),
        (2, 7, range(50), range(70)),
        (3, 0, range(50), range(70)),
        (3, 0, range(500, 560), range(40)),
    ],
)
def test_a_restart_that_only_the_order_shows_is_kept(path, version, boot, before, after):
    runs = [(Device(1, boot, version, take), whole(n)) for take, n in enumerate([before, after])]
    packets = [packet for device, frames in runs for packet in device.packets(frames)]
    output, counts, notes = receive(packets, path=path)
    assert_array_equal(output, np.concatenate([device.output(frames) for device, frames in runs]))
    assert (counts, notes) == receive(packets)[1:]


def test_without_a_boot_number_a_flat_line_and_a_stale_packet_are_judged_as_on_a_link(path):
    flat = [make_packet_v2(RampModel.fingerprint, number, b"abc") for number in range(50)]
    assert receive(flat * 2, path=path).counts == Counts(100, restarts=1)
    stale = Device(boot=0, version=2).packets(whole([*range(50), 3000, *range(50, 99)]))
    assert receive(stale, path=path).counts == Counts(99, too_late=1)
