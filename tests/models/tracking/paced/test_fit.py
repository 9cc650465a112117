import numpy as np
import pytest

from keras_onebit.models.tracking.paced.fit import fit_paced
from keras_onebit.models.tracking.paced.graph import varied
from keras_onebit.models.tracking.paced.rule import Clock
from keras_onebit.sensors.counts import Counts
from tests.trackers import beats

COUNTS = Counts(2.0**-12, 0.0)


def fit(generations, noise=0.0, draw=beats, length=64, bits=64):
    def frames(rng, count):
        return draw(rng, count), np.ones((count, 1))

    rng = np.random.default_rng(0)
    return fit_paced(frames, Clock(length, bits), COUNTS, noise / COUNTS.unit, rng, generations)


def error(sensor, noise=0.0):
    """In dB, on new frames, with straight lines between the means of neighbouring thresholds."""
    rng = np.random.default_rng(1)
    frames = beats(rng, 500)
    sent = sensor.compare(frames, noise * rng.normal(size=(500, sensor.bits)))
    times, levels = sensor.times_for(sent)[:, 12:-1], sensor.thresholds_for(sent)[:, 12:]
    means = (levels[:, 1:] + levels[:, :-1]) / 2
    lines = [np.interp(np.arange(64), *points) for points in zip(times, means, strict=True)]
    return 10 * np.log10(np.mean((lines - frames) ** 2) / frames.var())


@pytest.fixture(scope="module")
def fitted():
    return fit(40)


def test_the_search_beats_the_rule_that_it_starts_from(fitted):
    assert error(fitted) < error(fit(0)) - 1


def test_it_trains_for_the_noise_that_it_will_meet(fitted):
    assert error(fit(40, noise=0.3), 0.3) < error(fitted, 0.3) - 0.5


@pytest.mark.parametrize(("length", "bits"), [(8, 32), (2000, 33)])
def test_any_size_fits_even_a_flat_line(length, bits):
    sensor = fit(1, 0.0, lambda _, count: np.ones((count, length)), length, bits)
    assert abs(sensor.thresholds_for(sensor.compare(np.ones((1, length))))[0, -1] - 1) < 0.1


def test_training_frames_vary_in_gain_sign_level_and_hum():
    wave = np.sin(2 * np.pi * np.arange(360) / 360) / 4
    frames, gains = varied(np.tile(wave, (4000, 1)), COUNTS, 360.0, np.random.default_rng(0))
    spectra = np.fft.rfft(frames) / 180
    whole = (frames.max(axis=1) < 7.9) & (frames.min(axis=1) > -8)
    np.testing.assert_allclose(abs(spectra[whole, 1]), gains[whole, 0] / 4)
    assert gains.min() < 0.1 and gains.max() > 3
    assert 0.2 < np.mean(spectra[:, 1].imag > 0) < 0.5
    assert frames.mean(axis=1).min() < -5 and frames.mean(axis=1).max() > 5
    assert (np.mean(abs(spectra[:, [50, 60]]) > 1e-3, axis=0) > 0.02).all()
