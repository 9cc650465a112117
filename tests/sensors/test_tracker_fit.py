import numpy as np
import pytest

from keras_onebit.sensors.counts import fit_counts
from keras_onebit.sensors.faults import Faults
from keras_onebit.sensors.smoother import Smoother
from keras_onebit.sensors.tracker_fit import fit_tracker
from keras_onebit.sensors.tracker_rule import delta_tables
from tests.trackers import beats

CLEAN = Faults()


def fit(generations, faults=CLEAN, draw=beats, length=64, bits=64, **options):
    rng = np.random.default_rng(0)
    counts = fit_counts(draw(rng, 200))
    return fit_tracker(draw, length, bits, counts, faults, rng, generations=generations, **options)


def error(tracker, faults=CLEAN):
    """In dB, on frames that neither the tracker nor its smoother saw."""
    rng = np.random.default_rng(1)
    frames = beats(rng, 3000)
    bits = faults.received(tracker, frames, rng)
    seen = (bits, tracker.thresholds_for(bits), tracker.steps_for(bits))
    smoother = Smoother.fit(*(part[:2000] for part in seen), frames[:2000])
    misses = smoother(*(part[2000:] for part in seen)) - frames[2000:]
    return 10 * np.log10(np.mean(misses**2) / frames.var())


@pytest.fixture(scope="module")
def fitted():
    return fit(60)


def test_the_search_beats_the_tuned_delta_modulator_that_it_starts_from(fitted):
    assert error(fitted) < error(fit(0)) - 1


def test_it_learns_to_forget_flipped_bits(fitted):
    faults = Faults(flip=0.02)
    assert error(fit(20, faults), faults) < error(fitted, faults) - 0.5


def test_it_trains_with_the_noise_that_it_will_meet(fitted):
    faults, curve = Faults(noise=6), []
    noisy = fit(5, faults, tables=fitted.tables(), progress=lambda _, nmse: curve.append(nmse))
    assert np.mean(curve) == pytest.approx(error(noisy, faults), abs=1)


def test_the_same_seed_gives_the_same_tables_in_any_unit():
    small = fit(3, draw=lambda rng, count: beats(rng, count) * 2.0**-30)
    for name, table in fit(3).tables().items():
        np.testing.assert_array_equal(small.tables()[name], table)


def test_it_tunes_the_rule_for_a_given_decoder():
    def hold(bits, thresholds, steps):
        assert bits.shape == thresholds.shape == steps.shape
        return thresholds

    def miss(tracker):
        frames = beats(np.random.default_rng(1), 500)
        return (
            np.mean((tracker.thresholds_for(tracker.compare(frames)) - frames) ** 2) / frames.var()
        )

    curve = []
    options = {"tables": delta_tables(), "decode": hold}
    tuned = fit(40, progress=lambda *point: curve.append(point), **options)
    assert miss(tuned) < 0.9 * miss(fit(0, **options))
    assert [done for done, _ in curve] == list(range(1, 41))
    assert np.mean(curve[-9:], axis=0)[1] == pytest.approx(10 * np.log10(miss(tuned)), abs=1)


@pytest.mark.parametrize(("length", "bits"), [(2, 1), (16, 3), (3, 50), (1100, 1100)])
def test_any_size_fits_even_a_flat_line(length, bits):
    tracker = fit(
        1, CLEAN, lambda _, count: np.ones((count, length)), length, bits, tables=delta_tables()
    )
    assert tracker.compare(np.ones((1, length))).shape == (1, bits)
