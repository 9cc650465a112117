import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import keras_onebit as ko
from keras_onebit.models.tracking.paced.sensor import Paced
from keras_onebit.settings import resolve
from tests.pacers import SIZES, paced, reference_pace
from tests.trackers import beats, hard_counts

KINDS = ["mild", "wild", "ends"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("length", "bits"), SIZES)
def test_the_rule_follows_its_equations(length, bits, kind):
    sensor, counts = paced(length, bits, kind), hard_counts(np.random.default_rng(0), length)
    expected = np.array([list(reference_pace(x, bits, sensor.tables())) for x in counts])
    sent = sensor.compare(counts)
    np.testing.assert_array_equal(sent, expected[..., 0])
    np.testing.assert_array_equal(np.rint(sensor.thresholds_for(sent)), expected[..., 1])
    np.testing.assert_array_equal(sensor.times_for(sent), expected[..., 2])
    np.testing.assert_array_equal(sensor.measure(counts) >= sensor.thresholds_for(sent), sent)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(8, 300), st.floats(0, 1), st.sampled_from(KINDS), st.integers(0, 99))
def test_any_bits_give_rising_times_inside_the_frame(length, share, kind, seed):
    rng, bits = np.random.default_rng(seed), 32 + round(share * (4 * length - 32))
    sensor = paced(length, bits, kind)
    sent = rng.random((12, bits)) < np.linspace(0, 1, 12)[:, None]
    sent[5] = np.arange(bits) % 2
    times = sensor.times_for(sent)
    assert (times[:, 0] == 0).all() and times.max() <= length - 1
    assert np.diff(times).min() >= 1 / sensor.clock.ticks >= 1 / 8

    first = rng.integers(bits)
    changed = sent ^ (np.arange(bits) >= first)
    for replay in (sensor.times_for, sensor.thresholds_for):
        np.testing.assert_array_equal(replay(changed)[:, : first + 1], replay(sent)[:, : first + 1])


def test_the_comparisons_crowd_where_the_signal_moves():
    sensor = ko.load_codec("pretrained:ecg-paced-1").sensor()
    frame = (
        np.exp(-0.5 * ((np.arange(1024) - 500) / 5) ** 2)
        + beats(np.random.default_rng(0), 1, 1024) / 20
    )
    times = sensor.times_for(sensor.compare(frame))
    assert np.sum(abs(times - 500) < 15) > 2 * 30


def test_every_table_is_part_of_the_fingerprint():
    sensor = paced(64, 64, "mild")
    tables = sensor.tables()
    others = [Paced(64, 64, sensor.counts, tables | {name: tables[name] // 2}) for name in tables]
    assert len({other.fingerprint for other in (sensor, *others)}) == 1 + len(tables)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"architecture": "lg_amp"}, "Use lg_net"),
        ({"architecture": "l_net"}, "Use lg_net"),
        ({"flip": 0.01}, "Send packets"),
        ({"bits": 31}, "at least 32 bits"),
        ({"bits": 513}, "at most 4 a sample"),
        ({"stages": 2}, "takes no stages"),
        ({"matrix": "sign"}, "takes no matrix"),
    ],
)
def test_what_it_cannot_do_is_refused_with_the_remedy(options, remedy):
    with pytest.raises(ko.OneBitError, match=remedy):
        resolve(**{"architecture": "lg_net", "encoder": "paced"} | options)
