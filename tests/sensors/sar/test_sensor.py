import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.sensors.sar import frames as layout
from keras_onebit.sensors.sar import running
from keras_onebit.sensors.sar.rule import MOST_COMPARISONS
from keras_onebit.sensors.sar.running import Trace
from keras_onebit.sensors.sar.sensor import Sar
from tests import sars
from tests.exporting.compiling import needs
from tests.sars import LENGTH

SENSORS = [sars.trained(), *map(sars.wild, range(4))]
each_sensor = pytest.mark.parametrize("seed", range(len(SENSORS)))


def estimates(sensor, rows):
    tick = layout.resolution_of(layout.openings_of(rows))[:, None] / 16
    return sensor.follow(rows)[:, 0] * tick


@needs("cc")
@each_sensor
def test_numpy_gives_all_that_the_compiled_core_does(seed, monkeypatch):
    assert running.COMPILED is not None, "install the package again, to compile its core"
    sensor, (frames, openings), rng = (
        SENSORS[seed],
        sars.hard_frames(seed),
        np.random.default_rng(0),
    )
    noise = sensor.draw_noise(rng, len(frames)) * 30
    jitter = rng.integers(-40, 40, (*frames.shape, 10), dtype=np.int32)

    def results():
        rows = sensor.encode(frames, openings, np.arange(len(frames)) * 23)
        levels, trace, features = sensor.explore(frames, openings, noise, jitter)
        rows = np.concatenate([rows, sars.junk(seed, 6, sensor.width)])
        return rows, *trace, features, sensor.follow(rows), *sensor.comparisons(rows)

    compiled = results()
    monkeypatch.setattr(running, "COMPILED", None)
    for ours, theirs in zip(results(), compiled, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@each_sensor
def test_each_bit_is_one_comparison_of_one_sample(seed):
    sensor, (frames, openings) = SENSORS[seed], sars.hard_frames(seed)
    rows = sensor.encode(frames, openings)
    samples, thresholds, bits = sensor.comparisons(rows)
    np.testing.assert_array_equal(frames.ravel()[samples] >= thresholds, bits)
    assert len(bits) == (layout.ends_of(rows) - 16).sum() and (np.diff(samples) >= 0).all()
    np.testing.assert_array_equal(layout.openings_of(rows), openings)


@each_sensor
def test_a_bound_holds_whatever_the_tables_are(seed):
    sensor, (frames, openings) = SENSORS[seed], sars.hard_frames(seed)
    codes = np.maximum(openings % layout.CODES, layout.code_for(np.abs(frames).max() / 2**14))
    rows = sensor.encode(frames, layout.opening(codes, is_bounded=True))
    is_within = np.abs(estimates(sensor, rows) - frames) <= layout.resolution_of(codes)[:, None]
    is_bounded = Trace(*sensor.follow(rows).swapaxes(0, 1)).is_free == 0
    assert is_within[is_bounded].all() and is_bounded.mean() > 0.5


@each_sensor
def test_any_bytes_replay_within_the_range_and_the_most_comparisons(seed):
    trace = Trace(*SENSORS[seed].follow(sars.junk(seed, 60, SENSORS[seed].width)).swapaxes(0, 1))
    assert np.abs(trace.estimate).max() < 2**29 and trace.used.max() <= MOST_COMPARISONS


@pytest.mark.parametrize("size", [4, 8, 16])
@pytest.mark.parametrize(("resolution", "db_a_bit"), [(2.0**-15, 4.5), (2.0**-21, 2.8)])
def test_near_its_largest_size_a_frame_grows_coarser_and_keeps_all_its_samples(
    size, resolution, db_a_bit
):
    sensor, x = sars.trained(4096), np.random.default_rng(0).normal(size=(2, 4096))
    rows = sensor.encode(x, layout.opening(layout.code_for(resolution), size=size))
    assert 0.95 * size < 8 * layout.sizes_of(rows).max() / 4096 <= size + 528 / 4096
    # It is left with three quarters of the size, of which a uniform quantiser makes 6 dB a bit.
    # A signal of over 2^16 resolutions is larger than the rule expects, and costs more.
    assert sars.nmse_db(x[:, -500:], estimates(sensor, rows)[:, -500:]) < 9 - db_a_bit * size


def test_a_frame_that_ends_early_starts_with_the_same_comparisons():
    sensor, x = sars.trained(), np.random.default_rng(0).normal(size=(1, LENGTH))
    opening = layout.opening(layout.code_for(0.1))
    whole, cut = (sensor.comparisons(sensor.encode(x, opening, n)) for n in (None, 100))
    for all_of_them, some in zip(whole, cut, strict=True):
        np.testing.assert_array_equal(all_of_them[whole[0] < 100], some)


def test_a_gain_of_a_power_of_two_changes_only_the_opening():
    sensor, x = sars.trained(), np.random.default_rng(0).normal(size=(1, LENGTH)).cumsum(axis=1)
    a, b = (sensor.encode(x * g, layout.opening(layout.code_for(0.3 * g))) for g in (1, 2.0**-30))
    assert (a[:, 2:] == b[:, 2:]).all() and (a[:, :2] != b[:, :2]).any()


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("hidden", (3, 2), 256),
        ("output", (1, 0), 4001),
        ("output", (0, 0), 2**24),
        ("output", (2, 2), 0.5),
    ],
)
def test_tables_that_could_overflow_are_refused(name, place, value):
    tables = {key: table.astype(float) for key, table in sars.trained().tables.items()}
    tables[name][place] = value
    with pytest.raises(ko.OneBitError, match="damaged"):
        Sar(LENGTH, tables)


def test_the_fingerprint_follows_the_tables_and_the_length():
    sensors = [*SENSORS, sars.trained(512)]
    assert len({sensor.fingerprint for sensor in sensors}) == len(sensors)
