"""Grids give back their samples bit for bit, from as few counts and stored bytes as can be."""

import json
import zlib

import numpy as np
import pytest

from keras_onebit.errors import OneBitError
from keras_onebit.files.grid import Grid
from keras_onebit.files.header import as_json
from keras_onebit.models.sar.grid_search import find_grid
from keras_onebit.readers import open_recordings

VOLTS = 3.3 / 4096


def printed(format):
    return lambda k: np.array([float(format % value) for value in k * VOLTS])


def as_edf(k, low=-3.7, high=100.0):
    gain = (high - low) / (2**24 - 1)
    return (k + (high / gain - (2**23 - 1))) * gain


UNITS = {
    "stride": lambda k: 7 * k + 10**9,
    "wfdb": lambda k: (k - 13) / 1234.567,
    "wav": lambda k: k / 2**23,
    "volts": lambda k: k * (2.5 / 2**23 / 3),
    "full scale": lambda k: k * 3.3 / 4095,
    "share of full scale": lambda k: k / (2**23 - 1) * 2.5 - 1.25,
    "offset": lambda k: k * 0.0123456789 + 0.777123,
    "edf": as_edf,
    "tiny": lambda k: k * 1.7e-300,
    "huge": lambda k: k * 1.3e300,
    "9 decimals": printed("%.9f"),
}
COARSELY_ROUNDED = {
    "float32": lambda k: np.float32(k * VOLTS - 1.6123),
    "4 decimals": printed("%.4f"),
    "6 digits": printed("%.6g"),
    "decimals in float32": lambda k: np.float32(printed("%.5f")(k)),
}


def round_trip(x):
    """The steps that the samples span, and the bytes of their stored grid."""
    x = np.asarray(x, float)
    grid = find_grid("x", lambda: np.array_split(x, 5))
    stored = json.dumps(as_json(grid), allow_nan=False)
    again, counts = Grid.from_json(json.loads(stored)), grid.counts(x)
    assert again == grid
    assert np.all((counts == np.rint(counts)) & (counts >= -(2**23)) & (counts < 2**23))
    assert (again.values(counts) + 0.0).tobytes() == (x + 0.0).tobytes()
    assert np.isfinite(again.values(np.array([-1e300, -(2.0**23), 0, 2.0**23, 1e300]))).all()
    return np.ptp(counts), len(zlib.compress(stored.encode()))


@pytest.mark.parametrize("bits", [12, 16, 24])
@pytest.mark.parametrize("unit", [*UNITS, *COARSELY_ROUNDED])
def test_a_converters_counts_are_found_and_take_few_bytes(unit, bits):
    k = np.random.default_rng(bits).integers(-(2 ** (bits - 1)), 2 ** (bits - 1), 20_000)
    steps, size = round_trip((UNITS | COARSELY_ROUNDED)[unit](k))
    assert steps == pytest.approx(np.ptp(k), rel=1e-5)  # six digits cannot tell 24 bits apart
    assert size < 300


@pytest.mark.parametrize("unit", UNITS)
def test_few_levels_with_no_neighbours_give_the_coarsest_grid(unit):
    rng = np.random.default_rng(0)
    for _ in range(4):
        k = np.cumsum(rng.integers(2, 300, rng.integers(5, 12))) * rng.integers(1, 5)
        assert round_trip(UNITS[unit](k))[0] == np.ptp(k) / np.gcd.reduce(np.diff(k))


@pytest.mark.parametrize(
    ("x", "steps"),
    [
        ([np.pi] * 3, 0),
        ([-0.0, 0.0], 0),
        ([0.1, np.pi], 1),
        ([0, 5e-324], 1),
        ([1e-300, 1e300], 1),
        ([0, 1, 2**24 - 1], 2**24 - 1),
        ([0, 5_000_011, 16_000_000], 16_000_000),
        ([0, 0.001, 1000], 10**6),
        ([2**53 - 9, 2**53 - 2, 2**53], 9),
        (np.r_[0:200, 30_000] / 200, 30_000),
        (printed("%.3f")(np.arange(4096)), 3299),
    ],
)
def test_the_edges(x, steps):
    assert round_trip(x)[0] == steps


def test_a_channel_may_be_empty():
    assert find_grid("x", lambda: []) == find_grid("x", lambda: [np.empty(0)]) == Grid()


def test_a_formula_that_is_not_guessed_is_corrected():
    k = np.random.default_rng(0).integers(0, 4096, 5000)
    assert round_trip((k / 4095 * 3.3 - 0.5) * 100 / 7)[0] == np.ptp(k)
    assert round_trip(np.float32(k) * np.float32(VOLTS) + np.float32(1.1))[0] == np.ptp(k)


def test_a_bridges_slightly_bent_grid_is_found():
    k = np.random.default_rng(0).integers(0, 20_000, 4000)
    steps, size = round_trip(np.float32(0.007 * k / (1 - 7e-9 * k) - 1500))
    assert steps == np.ptp(k) and size < 300


def test_values_between_the_levels_get_the_nearest_count():
    grid = find_grid("x", lambda: [np.arange(10) / 200])
    counts = grid.counts(np.array([0.0124, 0.0126, -1e308, 1e308]))
    assert grid.step == 0.005
    assert grid.values(counts[:2]).tolist() == [0.01, 0.015]
    assert counts[2:].tolist() == [-(2**23), 2**23 - 1]


@pytest.mark.parametrize("size", [4, 7, 30, 10_000])
def test_samples_on_no_grid_are_refused(size):
    rng = np.random.default_rng(size)
    for x in (rng.normal(size=size), np.sin(0.3 * np.arange(size)), np.r_[0:size, 2**24]):
        with pytest.raises(OneBitError, match=r"^lead II .*no even grid.*2\^24.*max_error"):
            find_grid("lead II", lambda x=x: [x])


@pytest.mark.parametrize("kind", ["bearing", "breath", "pressure", "strain", "heart-sound"])
def test_real_recordings_take_few_bytes(shared_data, kind):
    for path in (shared_data / "unseen" / kind / "test").glob("*.npy"):
        x = np.load(path)
        steps, size = round_trip(x)
        assert steps <= np.ptp(x) / np.diff(np.unique(x)).min() * 1.001 and size < 300


def test_a_real_ecg_has_its_converters_step(shared_data):
    recording = open_recordings([shared_data / "mitdb/100.hea"])[0]
    assert find_grid("ecg", lambda: recording.blocks(50_000)).step == 1 / 200
    with pytest.raises(OneBitError, match="no even grid"):
        round_trip(np.load(shared_data / "unseen/imu/test/00.npy"))
