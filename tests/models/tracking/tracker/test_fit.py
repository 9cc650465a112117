import numpy as np
import pytest

from keras_onebit.models.tracking.tracker.fit import _Trial, fit_tracker
from keras_onebit.models.tracking.tracker.smoother import Smoother
from keras_onebit.sensors.counts import fit_counts
from keras_onebit.sensors.faults import Faults
from tests.trackers import beats

CLEAN = Faults()


def fit(generations, faults=CLEAN, draw=beats, length=64, bits=64):
    rng = np.random.default_rng(0)
    counts = fit_counts(draw(rng, 200))
    return fit_tracker(draw, length, bits, counts, faults, rng, generations=generations)


def error(tracker, faults=CLEAN):
    """In dB, on frames that neither the tracker nor its smoother saw."""
    rng = np.random.default_rng(1)
    frames = beats(rng, 3000)
    bits = faults.received(tracker, frames, rng)
    seen = (bits, tracker.thresholds_for(bits), tracker.follow(bits).steps)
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


def test_rules_are_judged_with_the_noise_that_they_will_meet(fitted):
    faults, rng = Faults(noise=6), np.random.default_rng(2)
    deviation = fitted.counts.from_values(beats(rng, 999)).std()
    trial = _Trial(beats, 64, 64, fitted.counts, deviation, faults)
    rules = {name: table[None] for name, table in fitted.tables().items()}
    trial.refit(rules, rng)
    judged = 10 * np.log10(trial.errors(rules, rng, 999).mean())
    assert judged == pytest.approx(error(fitted, faults), abs=1)


def test_the_same_seed_gives_the_same_tables_in_any_unit():
    small = fit(3, draw=lambda rng, count: beats(rng, count) * 2.0**-30)
    for name, table in fit(3).tables().items():
        np.testing.assert_array_equal(small.tables()[name], table)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "bits"), [(2, 1), (16, 3), (3, 50), (1100, 1100)])
def test_any_size_fits_even_a_flat_line(length, bits):
    tracker = fit(1, CLEAN, lambda _, count: np.ones((count, length)), length, bits)
    assert tracker.compare(np.ones((1, length))).shape == (1, bits)
