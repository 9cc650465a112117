import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.models.sar import frames as layout
from keras_onebit.models.sar import running
from keras_onebit.models.sar.rule import MOST_COMPARISONS
from keras_onebit.models.sar.sensor import Sar, corrected
from tests import sars
from tests.exporting.compiling import needs
from tests.sars import LENGTH

#: How many resolutions a sample may be off.
BOUNDS = {layout.USUAL: 7, layout.TIGHT: 1, layout.EXACT: 0}
SENSORS = [sars.trained(), *map(sars.wild, range(4))]
each_sensor = pytest.mark.parametrize("seed", range(len(SENSORS)))


def decoded(sensor, rows, correction=0.0):
    trace = sensor.follow(rows)
    return corrected(rows, trace, correction * trace.is_free)


@needs("cc")
@each_sensor
def test_numpy_gives_all_that_the_compiled_core_does(seed, monkeypatch):
    assert running.COMPILED is not None, "install the package again, to compile its core"
    sensor, (frames, openings) = Sar(96, SENSORS[seed].tables), sars.hard_frames(seed, 96)
    rng = np.random.default_rng(0)
    noise = sensor.draw_noise(rng, len(frames)) * 30
    jitter = rng.integers(-40, 40, (*frames.shape, 10), dtype=np.int32)

    def results():
        short = sensor.encode(frames, openings, np.arange(len(frames)) * 9)
        full = sensor.encode(frames, openings, noise=noise, room=layout.FEWEST_BYTES + seed)
        _, trace, features = sensor.explore(frames, openings, noise, jitter)
        rows = np.concatenate([short, full, sars.other_rows(seed, sensor.width)])
        return rows, *trace, features, *sensor.follow(rows), *sensor.comparisons(rows)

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
    assert (np.diff(samples) >= 0).all()
    # What else a frame holds is its opening, its alarms, and one last place.
    spent = sensor.explore(frames, openings, None, None)[1]
    last_places = layout.ends_of(rows) - layout.OPENING_BITS - spent.bits.sum(axis=1)
    is_whole = layout.samples_of(rows) == LENGTH
    assert (last_places > 0)[is_whole].all() and (last_places < 18)[is_whole].all()
    assert is_whole[samples // LENGTH].sum() == spent.used[is_whole].sum()
    np.testing.assert_array_equal(layout.openings_of(rows), openings)


@each_sensor
@pytest.mark.parametrize("guard", sars.GUARDS)
def test_the_guard_holds_at_any_scale_whatever_the_tables_and_the_decoder_do(seed, guard):
    sensor, rng = SENSORS[seed], np.random.default_rng([seed, guard])
    signals = np.array([x for _ in range(30) for x in sars.hard_signals(rng, LENGTH).values()])
    codes = rng.integers(layout.CODES, size=len(signals))
    resolutions = layout.resolution_of(codes)[:, None]
    sizes = np.minimum(2 ** rng.uniform(0, 26, resolutions.shape), 2**24 - 2)
    frames = signals * sizes
    if guard == layout.EXACT:
        frames = 2 * np.rint(frames / 2)
    frames *= resolutions
    rows = sensor.encode(frames, layout.opening(codes, guard))
    errors = np.abs(decoded(sensor, rows, rng.normal(0, 100, frames.shape)) - frames) / resolutions
    is_held = np.arange(LENGTH) < layout.samples_of(rows)[:, None]
    np.testing.assert_array_equal(np.isfinite(errors), is_held)
    assert errors[is_held].max() <= BOUNDS[guard] and is_held.mean() > 0.7


@each_sensor
@pytest.mark.parametrize("room", [layout.FEWEST_BYTES, 57, 223])
def test_a_full_frame_is_the_frame_of_the_samples_that_fit(seed, room):
    sensor, (frames, openings) = SENSORS[seed], sars.hard_frames(seed)
    rows = sensor.encode(frames, openings, room=room)
    samples, sizes = layout.samples_of(rows), layout.sizes_of(rows)
    np.testing.assert_array_equal(rows, sensor.encode(frames, openings, samples))
    assert sizes.max() <= room and samples.min() > 0
    assert sizes[samples < LENGTH].min() >= room - 14
    np.testing.assert_array_equal(sensor.follow(rows).is_held.sum(axis=1), samples)


def test_the_longest_search_fits_the_smallest_frame():
    sensor, frame, opening = sars.longest_search()
    rows = sensor.encode(frame, opening, room=layout.FEWEST_BYTES)
    assert sensor.follow(rows).used[0, 1] == MOST_COMPARISONS
    np.testing.assert_array_equal(decoded(sensor, rows)[0, :2], frame[0, :2])


@each_sensor
def test_a_comparator_that_answers_anything_gets_a_sample_into_the_smallest_frame(seed):
    sensor, rng = SENSORS[seed], np.random.default_rng(seed)
    openings = layout.opening(layout.UNIT_CODE, np.resize(sars.GUARDS, 300))
    noise = (sensor.draw_noise(rng, 300) + rng.normal(0, 2, (300, 1))) * 2.0**24
    rows = sensor.encode(np.zeros((300, LENGTH)), openings, None, noise, layout.FEWEST_BYTES)
    assert layout.samples_of(rows).min() > 0 and layout.sizes_of(rows).max() <= layout.FEWEST_BYTES


@each_sensor
@pytest.mark.parametrize("junk", [sars.junk, sars.guarded_junk])
def test_any_bytes_replay_to_finite_values_within_the_most_comparisons(seed, junk):
    sensor = SENSORS[seed]
    rows = junk(seed, 120, sensor.width)
    trace, is_finite = sensor.follow(rows), np.isfinite(decoded(sensor, rows))
    assert np.abs(trace.estimate).max() < 2**29 and trace.used.max() <= MOST_COMPARISONS
    # A few are well-formed short frames by chance.
    assert is_finite[np.arange(LENGTH) < layout.samples_of(rows)[:, None]].all()
    assert is_finite.all(axis=1).mean() > 0.95


def test_a_frame_that_ends_early_starts_with_the_same_comparisons():
    sensor, x = sars.trained(), np.random.default_rng(0).normal(size=(1, LENGTH))
    opening = layout.opening(layout.code_for(0.1))
    whole, cut = (sensor.comparisons(sensor.encode(x, opening, n)) for n in (None, 100))
    for all_of_them, some in zip(whole, cut, strict=True):
        np.testing.assert_array_equal(all_of_them[whole[0] < 100], some)


def test_a_gain_of_a_power_of_two_changes_only_the_opening():
    sensor, x = sars.trained(), np.random.default_rng(0).normal(size=(1, LENGTH)).cumsum(axis=1)
    a, b = (sensor.encode(x * g, layout.opening(layout.code_for(0.3 * g))) for g in (1, 2.0**-30))
    assert (a[:, 3:] == b[:, 3:]).all() and (a[:, 1:3] != b[:, 1:3]).any()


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
