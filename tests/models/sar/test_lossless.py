"""`max_error=0`: every sample comes back exactly, or the recording is refused."""

import numpy as np
import pytest

import keras_onebit as ko
from tests import samples, sars

pytestmark = pytest.mark.filterwarnings("error")

CODEC = sars.universal()
COUNTS = np.rint(200 * samples.ecg()[:4500])
UNITS = {
    "counts": COUNTS.astype(np.int16),
    "unsigned": COUNTS + 2**24 - 3000,
    "millivolts": COUNTS / 200,
    "float32": (COUNTS / 200).astype(np.float32),
    "volts": (COUNTS + 500) * 3.3 / 4095 - 1.65,
    "printed": np.round(COUNTS * 0.0123457, 4),
    "tiny": COUNTS * 1e-200,
    "huge": COUNTS * 1e200,
}


def checked(x):
    """The bit file of `x`, which gives it back, and whose comparisons are true of it."""
    data = CODEC.compress(x, max_error=0)
    np.testing.assert_array_equal(CODEC.decompress(data), x)
    for index, column in enumerate(np.reshape(x, (len(x), -1)).T):
        at, thresholds, bits = CODEC.comparisons(data, index)
        np.testing.assert_array_equal(column[at] >= thresholds, bits)
    return data


@pytest.mark.parametrize("unit", UNITS)
def test_counts_in_any_unit_come_back_and_cost_the_same(unit):
    assert len(checked(UNITS[unit])) == pytest.approx(len(checked(COUNTS)), abs=80)


@pytest.mark.parametrize("seed", range(3))
def test_hard_signals_of_any_depth_come_back(seed):
    rng = np.random.default_rng(seed)
    for signal in sars.hard_signals(rng, rng.integers(1, 3000)).values():
        checked(np.rint(signal * (2 ** rng.integers(1, 24) - 1)) / 1000)


def test_noise_over_all_24_bits_comes_back():
    x = np.random.default_rng(0).integers(2**24, size=4500)
    x[:4] = 0, 2**24 - 1, 0, 2**24 - 1
    assert 8 * len(checked(x)) < 28 * x.size


def test_each_channel_has_its_own_grid_gaps_and_markers():
    x = np.c_[COUNTS / 200, 7 * COUNTS[::-1] + 1, np.full((len(COUNTS), 2), [3.7, np.nan])]
    x[:50, 0] = x[-70:, :2] = x[1000:4200, 1] = x[77, 2] = np.nan
    x[300:320, 0] = -9999
    checked(x)


@pytest.mark.parametrize("x", [[0.0], [-3.7], [0.1, 0.7], [1e-30] * 9])
def test_a_few_samples_come_back(x):
    checked(np.array(x))


@pytest.mark.parametrize(
    ("x", "reason"),
    [
        (np.random.default_rng(0).normal(size=500), "no even grid"),
        (np.random.default_rng(0).integers(2**31, size=500), "more than 2.24 steps"),
        (COUNTS.astype(np.int64) + 2**60, "rounds 64-bit integers"),
    ],
)
def test_other_samples_are_refused_with_the_reason(x, reason):
    with pytest.raises(ko.OneBitError, match=reason):
        CODEC.compress(x, max_error=0)


def test_evaluate_finds_no_error():
    assert ko.evaluate(CODEC, UNITS["float32"], max_error=0)["max_error"] == 0
