from fractions import Fraction

import numpy as np
import pytest

from keras_onebit.codec.resampling import resampled

RATIOS = [Fraction(45, 64), Fraction(3600, 2503), Fraction(80, 441), Fraction(3), Fraction(1, 50)]


def resample(values, ratio, blocks=1):
    count = int(np.ceil(len(values) * ratio))
    result = np.concatenate(list(resampled(np.array_split(values, blocks), ratio, count)))
    assert result.shape == (count,)
    return result


@pytest.mark.parametrize("ratio", RATIOS, ids=str)
@pytest.mark.parametrize("of_nyquist", [0.03, 0.9])
def test_a_tone_on_an_offset_keeps_its_size_and_phase(ratio, of_nyquist):
    speed = np.pi * of_nyquist * float(min(ratio, 1))
    result = resample(1e7 + np.sin(speed * np.arange(30_000) + 1), ratio, 7)
    error = np.abs(result - 1e7 - np.sin(speed * np.arange(len(result)) / float(ratio) + 1))
    assert error[100:-100].max() < 2e-4
    assert of_nyquist > 0.1 or error.max() < 0.01


def test_what_the_new_rate_cannot_hold_is_removed():
    result = resample(np.sin(np.pi * 1.09 * 45 / 64 * np.arange(5000)), Fraction(45, 64))
    assert np.abs(result[40:-40]).max() < 2e-4


@pytest.mark.parametrize("ratio", RATIOS, ids=str)
def test_blocks_leave_no_seams(ratio):
    values = np.random.default_rng(0).normal(size=4000)
    for blocks in (3, 571):
        np.testing.assert_allclose(
            resample(values, ratio, blocks), resample(values, ratio), 0, 1e-12
        )


@pytest.mark.parametrize("ratio", RATIOS, ids=str)
@pytest.mark.parametrize("samples", [1, 2, 5, 33, 34, 47])
def test_a_short_ramp_stays_a_ramp(ratio, samples):
    result = resample(500.0 + np.arange(samples), ratio)
    ramp = 500 + np.arange(len(result)) / float(ratio) * (samples > 1)
    np.testing.assert_allclose(result, ramp, atol=2e-3)


def test_places_do_not_overflow_where_numpys_integer_has_32_bits(monkeypatch):
    arange, ramp = np.arange, np.arange(600_000.0)
    monkeypatch.setattr(np, "arange", lambda *ends, dtype=np.int32: arange(*ends, dtype=dtype))
    result = resample(ramp, Fraction(4095, 4096), blocks=9)
    np.testing.assert_allclose(result, arange(len(result)) * 4096 / 4095, atol=0.01)
