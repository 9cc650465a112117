import numpy as np
import pytest

from keras_onebit.errors import OneBitError
from keras_onebit.models.tracking.tracker.rule import delta_tables, run_rule
from keras_onebit.models.tracking.tracker.sensor import Tracker
from keras_onebit.sensors.counts import Counts
from tests.trackers import beats, hard_counts, random_tables, reference_track

COUNTS = Counts(2.0**-13, 0.25)


@pytest.mark.parametrize("kind", ["mild", "wild", "ends"])
@pytest.mark.parametrize(("length", "bits"), [(2, 1), (2, 70), (40, 40), (37, 100), (90, 41)])
def test_it_equals_the_equations(length, bits, kind):
    rng = np.random.default_rng(bits)
    tables, counts = random_tables(rng, kind), hard_counts(rng, length)
    tracker = Tracker(length, bits, COUNTS, tables)
    expected = np.array([list(reference_track(frame, bits, tables)) for frame in counts])
    frames = COUNTS.to_values(counts + rng.uniform(-0.49, 0.49, counts.shape))
    sent = tracker.compare(frames)
    thresholds = tracker.thresholds_for(sent)
    np.testing.assert_array_equal(sent, expected[..., 0])
    np.testing.assert_array_equal((thresholds - 0.25) * 2**13, expected[..., 1] - 1 / 512)
    np.testing.assert_array_equal(tracker.follow(sent).steps, expected[..., 2])
    np.testing.assert_array_equal(tracker.measure(frames) >= thresholds, sent)
    np.testing.assert_array_equal(
        COUNTS.to_values(counts) @ tracker.fixed_arrays()["phi"].T >= thresholds, sent
    )


def test_stacked_rules_run_as_each_alone():
    rng = np.random.default_rng(0)
    rules = [random_tables(rng, kind) for kind in ("mild", "wild", "ends")]
    levels = hard_counts(rng, 50).T[:, None].astype(np.int32)
    together = run_rule({name: np.stack([r[name] for r in rules]) for name in rules[0]}, levels)
    for index, rule in enumerate(rules):
        np.testing.assert_array_equal(
            np.array(together)[:, :, index], np.array(run_rule(rule, levels))[:, :, 0]
        )


@pytest.mark.parametrize("bits", [32, 100, 128, 333])
def test_it_reads_a_smooth_signal_at_even_times(bits):
    tracker = Tracker(64, bits, COUNTS, delta_tables())
    times = np.arange(bits) * 64 / bits
    inside = (times >= 1) & (times <= 62)
    read = tracker.measure(np.sin(0.4 * np.arange(64))[None])[0]
    assert np.abs(read - np.sin(0.4 * times))[inside].max() < 0.01
    np.testing.assert_array_equal(tracker.fixed_arrays()["phi"].sum(axis=1), 1)


def test_noise_is_added_to_what_the_comparator_sees():
    rng = np.random.default_rng(0)
    tracker = Tracker(64, 96, COUNTS, delta_tables())
    frames, noise = beats(rng, 20), rng.normal(0, 0.1, (20, 96))
    noise[0, 7], noise[1, 7] = 1e12, -1e12
    sent = tracker.compare(frames, noise)
    seen = tracker.measure(frames) + noise
    np.testing.assert_array_equal(seen >= tracker.thresholds_for(sent), sent)


def test_a_flipped_bit_moves_only_later_thresholds_of_its_frame():
    tracker = Tracker(64, 64, COUNTS, delta_tables())
    sent = tracker.compare(beats(np.random.default_rng(0), 3))
    received = sent.copy()
    received[1, 20] ^= True
    moved = np.argwhere(tracker.thresholds_for(sent) != tracker.thresholds_for(received))
    assert moved[0].tolist() == [1, 21]
    assert set(moved[:, 0]) == {1}


def test_it_settles_after_a_step_and_after_an_overload():
    tracker = Tracker(256, 256, Counts(1.0, 0.0), delta_tables())
    frames = np.full((4, 256), 1234.0)
    frames[1] = np.repeat([-32000, 32000], 128)
    frames[2, :128] = 327670
    frames[3, :128] = 327670 * np.sin(np.arange(128) / 5)
    misses = tracker.thresholds_for(tracker.compare(frames)) - frames
    assert np.abs(misses[:, 200:]).max() < 800  # four of the finest steps


def test_the_fingerprint_covers_everything():
    def changed(name):
        tables = delta_tables()
        tables[name].flat[-1] += 1
        return tables

    plain = delta_tables()
    trackers = [
        Tracker(8, 8, COUNTS, plain),
        Tracker(9, 8, COUNTS, plain),
        Tracker(8, 9, COUNTS, plain),
        Tracker(8, 8, Counts(1.0, 0.25), plain),
        Tracker(8, 8, Counts(2.0**-13, 0.0), plain),
        *(Tracker(8, 8, COUNTS, changed(name)) for name in plain),
    ]
    assert len({tracker.fingerprint for tracker in trackers}) == len(trackers)
    as_floats = {name: table.astype(np.float32) for name, table in plain.items()}
    assert Tracker(8, 8, COUNTS, as_floats).fingerprint == trackers[0].fingerprint
    assert sum(table.nbytes for table in trackers[0].tables().values()) < 1100


@pytest.mark.parametrize(
    "change",
    [
        {"steps": np.zeros(64)},
        {"steps": np.full(64, 1.5)},
        {"steps": np.ones(63)},
        {"rows": np.full((160, 6), -1)},
        {"rows": np.full((160, 6), 128)},
        {"rise": np.array([np.nan])},
        {"other": np.ones(1)},
    ],
)
def test_bad_tables_are_refused(change):
    with pytest.raises(OneBitError):
        Tracker(8, 8, COUNTS, delta_tables() | change)
