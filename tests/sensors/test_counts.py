import numpy as np
import pytest

from keras_onebit.errors import OneBitError
from keras_onebit.sensors.counts import Counts, fit_counts


def test_values_round_to_the_nearest_count_and_saturate():
    counts = Counts(0.5, 10.0)
    got = counts.from_values([10.0, 10.24, 10.26, 9.0, 10.25, 10.75, 1e308, -np.inf])
    assert got.dtype == np.int16
    assert got.tolist() == [0, 0, 1, -2, 0, 2, 32767, -32768]
    assert counts.to_values(got[:4]).tolist() == [10.0, 10.0, 10.5, 9.0]


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 0), (1e9, -3e9), (1e-3, 1e6 + 0.03)])
def test_fitted_counts_hold_the_data_and_round_alike_in_float32(scale, offset):
    frames = offset + scale * np.random.default_rng(0).normal(size=(100, 64))
    counts = fit_counts(frames)
    assert np.abs(counts.to_values(counts.from_values(frames)) - frames).max() < 1e-3 * scale
    assert 8192 < np.abs(counts.from_values(frames)).max() < 32767
    assert np.log2(counts.unit) % 1 == 0 == counts.zero / counts.unit % 2


def test_one_spike_does_not_stretch_the_range():
    frames = np.random.default_rng(0).normal(size=(1000, 64))
    frames[3, 5] = 1e6
    assert fit_counts(frames).unit * 32767 < 14


@pytest.mark.parametrize("level", [0.0, -7.0])
def test_a_flat_line_has_counts(level):
    frames = np.full((4, 8), level)
    assert not fit_counts(frames).from_values(frames).any()


@pytest.mark.parametrize(
    "call",
    [
        lambda: Counts(0.0, 0.0),
        lambda: Counts(np.nan, 0.0),
        lambda: Counts(1.0, np.inf),
        lambda: Counts(1.0, 0.0).from_values([np.nan]),
        lambda: fit_counts(np.array([[1e-40, -1e-40]])),
    ],
)
def test_bad_numbers_are_refused(call):
    with pytest.raises(OneBitError):
        call()
