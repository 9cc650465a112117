from collections import Counter

import numpy as np
import pytest
from scipy.stats import entropy

from keras_onebit.errors import OneBitError
from keras_onebit.evaluation import rivals
from keras_onebit.evaluation.rivals import delta_modulation, level_crossing, transform_coding
from tests.samples import recording

EACH = pytest.mark.parametrize("rival", [delta_modulation, level_crossing, transform_coding])


def nmse(data, estimate):
    return 10 * np.log10(np.nanmean((data - estimate) ** 2) / np.nanvar(data))


def test_the_modulator_follows_its_definition():
    signal = np.concatenate([np.zeros(1), recording(300)])
    level, before, step, signs, track = 0.0, 0.0, 0.02, [0, 0], []
    for value in [0.0] * 128 + signal.tolist():
        guess = level + 0.6 * (level - before)
        signs.append(1 if value >= guess else -1)
        if signs[-1] != signs[-2]:
            step = max(0.9 * step, 0.02)
        elif signs[-1] == signs[-3]:
            step *= 1.5
        level, before = guess + signs[-1] * step, level
        track.append(level)
    np.testing.assert_allclose(rivals._modulate(signal, 0.02, 0.6, 1.5, 0.9), track[128:])


def test_the_level_crossing_converter_follows_its_definition_and_keeps_to_its_bits():
    signal = 7 * recording(3000)
    events = [(0, round(signal[0]))]
    for time, value in enumerate(signal):
        if abs(value - (level := events[-1][1])) >= 1:
            events.append((time, level + int(value - level)))
    times, levels = rivals._crossings(signal)
    np.testing.assert_array_equal(np.c_[times, levels], events)

    waits, moves = np.diff(events, axis=0).T
    counts = Counter(zip(waits, moves * np.sign(np.r_[1, moves[:-1]]), strict=True)).values()
    bits = len(waits) * entropy(list(counts), base=2)
    assert rivals._event_bits(times, levels) == pytest.approx(bits)
    # Given just those bits, it finds about that spacing, and is as good as its straight lines.
    lines = nmse(signal, np.interp(np.arange(3000), times, levels))
    assert lines - 9 < nmse(signal, level_crossing(signal, bits / 3000)) < lines


@pytest.mark.parametrize(
    ("shape", "rate"),
    [((20_000,), 1), ((20_000,), 12), ((500, 40), 2), ((30, 28, 28), 3), (700, 4)],
)
def test_transform_coding_of_white_noise_is_just_short_of_shannons_bound(shape, rate):
    noise = np.random.default_rng(0).normal(size=shape)
    # An entropy-coded uniform quantiser loses at most 1.53 dB.
    assert 0 < nmse(noise, transform_coding(noise, rate)) + 6.02 * rate < 2


def test_images_are_transformed_in_both_directions():
    stripes = np.random.default_rng(0).normal(size=(200, 1, 28)).repeat(28, axis=1)
    rows = stripes.reshape(-1, 28)
    assert (
        nmse(stripes, transform_coding(stripes, 0.3)) < nmse(rows, transform_coding(rows, 0.3)) - 9
    )


@EACH
def test_units_and_gaps_change_nothing_else(rival):
    signal = recording(1500)
    damaged = 1e-6 * signal + 3e-4
    damaged[:5] = damaged[700:760] = np.nan
    estimate = rival(damaged, 1.3)
    np.testing.assert_array_equal(np.isnan(estimate), np.isnan(damaged))
    assert nmse(damaged, estimate) == pytest.approx(nmse(signal, rival(signal, 1.3)), abs=1.5)
    assert nmse(damaged, estimate) < -17


@EACH
def test_odd_input(rival):
    np.testing.assert_array_equal(rival(np.full(9, 2.0), 1), 2)
    assert np.isfinite(rival(np.array([1.0, 2.0, 0.0]), 0.01)).all()
    with pytest.raises(OneBitError, match="rate"):
        rival(np.arange(9), 0)
