import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keras_onebit import OneBitError
from keras_onebit.files.gaps import bridged, refuse_for_packets
from keras_onebit.readers import Recording
from keras_onebit.readers.markers import refuse_markers

NOISE = np.random.default_rng(0).normal(size=3000)


def prepared(values, interpolate=False, for_packets=False):
    array = np.array(values, dtype=float)
    recording = Recording(source="a", shape=array.shape, channel="0", pieces=lambda _: [array])
    found = bridged(recording, "a", interpolate)
    if for_packets:
        refuse_for_packets(recording, "a", found.stretches)
    return found


@settings(derandomize=True, database=None, deadline=None)
@given(
    values=st.lists(st.none() | st.integers(-9, 9), min_size=1, max_size=30).filter(any),
    samples=st.integers(1, 8),
)
def test_gaps_are_bridged_and_restored_whatever_the_block_size(values, samples):
    known = [index for index, value in enumerate(values) if value is not None]
    expected = np.interp(range(len(values)), known, [values[index] for index in known])
    found = prepared(values)
    blocks = list(found.recording.blocks(samples))
    np.testing.assert_allclose(np.concatenate(blocks), expected)
    restored = [found.stretches.restored(block, at * samples) for at, block in enumerate(blocks)]
    np.testing.assert_allclose(np.concatenate(restored), np.array(values, float))


def test_frames_of_a_stack_are_bridged_apart():
    found = prepared([[1, None, 3, None], [None] * 4, [None, 7, 5, 9]]).recording.read()
    assert found.tolist() == [[1, 2, 3, 3], [5] * 4, [7, 7, 5, 9]]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([0, 1, 2, 3, 4, None], {"for_packets": True}, r"NaN\) at index 5"),
        ([[0, 1], [2, 3], [None, 5]], {"for_packets": True}, r"index \(2, 0\)"),
        ([0, 1, -9999], {"for_packets": True}, "-9999 at index 2"),
        ([0, None, -np.inf], {}, "infinite sample at index 2"),
        ([None, None], {"interpolate": True}, "every sample is missing"),
    ],
)
def test_refusals_give_the_position(values, options, message):
    with pytest.raises(OneBitError, match=message):
        prepared(values, **options)


@pytest.mark.parametrize("markers", [[9.9e37], [2**31 - 1], [-9999], [-999.9, 9.9e37], [123456.7]])
@pytest.mark.parametrize("signal", [NOISE, 15 + np.rint(NOISE), 100 * np.sin(np.arange(3000) / 9)])
@pytest.mark.parametrize("count", [1, 1400])
def test_markers_are_set_aside(signal, markers, count):
    if markers == [123456.7]:  # Any value will do if it is far enough from a signal of many levels.
        signal = NOISE
    values = signal.copy()
    for number, marker in enumerate(markers):
        values[5 + 1500 * number :][:count] = marker
    found, real = prepared(values), signal[values == signal]
    np.testing.assert_array_equal(found.stretches.values, markers)
    assert (found.mean, found.deviation) == pytest.approx((real.mean(), real.std()))
    with pytest.raises(OneBitError, match="at index 5.*\n.*--missing"):
        refuse_markers("a", values)


@pytest.mark.parametrize(
    "signal",
    [
        np.r_[0.01 * NOISE, 2.0],
        np.exp(5 * NOISE),
        np.r_[np.zeros(99), 65535],
        np.r_[np.arange(99) % 4, 4096],
        np.clip(np.rint(20_000 * NOISE), -32768, 32767),
    ],
    ids=["spike", "heavy tail", "trigger", "codes", "clipped"],
)
def test_real_extremes_are_no_markers(signal):
    assert not len(prepared(signal).stretches)
