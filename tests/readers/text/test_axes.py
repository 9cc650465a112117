"""Which columns are time or an index, and which are signals that only rise."""

import numpy as np
import pytest

from keras_onebit.readers.timeline import Timeline
from tests.readers.text.tables import COUNT, UNIX, A, B, K, case, rows


@pytest.mark.parametrize(
    ("name", "times", "rate", "said"),
    [
        ("t (s)", K / 50 - 0.025 * (K == 90), 50, None),
        ("t", K / 50 - 0.2 * (K > 30), 50, None),
        ("millis", 20 * (K % 70), 50, None),
        ("elapsed", K % 50 / 50, 50, None),
        ("ms", (65_000 + 20 * K) % 2**16, 50, None),
        ("time_ms", 20 * K % 256, 50, None),
        ("ticks", 20 * K % 1024, None, "rate is unknown"),
        ("Uhr", K % 70 / 50, 50, "taken for time"),
        (None, K % 70 / 50, 50, "taken for time"),
        ("host_ms", 20 * K + 30 * (K % 4 == 1), 50, None),
        ("t (ms)", (K + 2) // 5 * 100, 50, None),
        ("Seconds", K // 50, 50, None),
        ("timestamp", UNIX + K // 25 / 2, 50, None),
        (None, 1000 * UNIX + K // 30 * 600, 50, "Unix time in ms"),
        (None, 5000 + K // 8 * 160, None, "rate is unknown"),
        (None, 5000 + K // 35 * 700, None, "taken for time.*rate is unknown"),
        ("time", 10**9 * UNIX + 20_000_000 * K, 50, "Unix time in ns"),
        ("time", K / 50 + 60 * (K > 80), 50, None),
        ("date", (45356.5 + K / 1440).round(9), 1 / 60, "days"),
        ("time", 739316 + K / 86400 / 50, 50, "days"),
    ],
    ids=case,
)
def test_a_real_clock_is_no_channel(saved, opened, name, times, rate, said):
    table = [f"{name},a,b"] * bool(name) + rows("{0},{a},{b}", times)
    recordings, values = opened(saved(table), *filter(None, [said]))
    np.testing.assert_array_equal(values, [A, B])
    assert recordings[0].sample_rate == (rate and pytest.approx(rate, rel=3e-3))

    # The times come back in proportion, whatever their unit. A packet's rows spread from its stamp.
    timeline = recordings[0].timeline or Timeline(1 / rate)
    is_first = np.diff(times, prepend=-1) != 0
    found, stamps = timeline.at(K[is_first]), np.asarray(times - times[0], float)[is_first]
    unit = np.ptp(found) / np.ptp(stamps)
    slack = timeline.step * COUNT / is_first.sum() / 2
    np.testing.assert_allclose(found - found[0], stamps * unit, atol=slack)


@pytest.mark.parametrize(
    "signal",
    [np.sin(K / 60), K % 12 / 12, K % 2, K // 70, np.abs(K - 100), np.cumsum(A > 2)],
    ids=["arc", "sawtooth", "toggle", "step", "triangle", "pedometer"],
)
def test_a_signal_that_mostly_rises_is_kept(saved, opened, signal):
    np.testing.assert_array_equal(opened(saved(rows("{0},{b}", signal)))[1], [signal, B])


@pytest.mark.parametrize(
    "column", [K // 50, 12 + K // 40 / 4, 5000 + K // 60 * 900], ids=list("abc")
)
def test_a_few_steps_are_kept_as_a_signal(saved, opened, column):
    values = opened(saved(rows("{0},{b}", column)))[1]
    np.testing.assert_array_equal(values, [column, B])


@pytest.mark.parametrize("name", ["count", "StepCounter", "T", "x"])
def test_a_rising_signal_with_the_name_of_an_axis_is_kept(saved, opened, name):
    steps = np.cumsum(A > 2)
    values = opened(saved([f"time,{name},b", *rows("{t},{0},{b}", steps)]))[1]
    np.testing.assert_array_equal(values, [steps, B])
    values = opened(saved([f"time,{name}", *rows("{t},{0}", steps)]))[1]
    np.testing.assert_array_equal(values, [steps])


@pytest.mark.parametrize("signal", [K // 10 / 2, 16 * K % 256], ids=["stairs", "sawtooth"])
def test_a_stimulus_with_a_name_or_beside_its_times_is_kept(saved, opened, signal):
    for table in (["level,b", *rows("{0},{b}", signal)], rows("{t},{0},{b}", signal)):
        np.testing.assert_array_equal(opened(saved(table))[1], [signal, B])


def test_a_lone_column_is_the_signal_even_if_it_runs_like_a_clock(saved, opened):
    np.testing.assert_array_equal(opened(saved(["t (s)", *rows("{t}")]))[1], [K / 50])


@pytest.mark.parametrize("width", [18, 40])
def test_a_wide_table_loses_its_counter(saved, opened, width):
    table = np.random.default_rng(0).integers(-9, 9, (COUNT, width))
    path = saved([",".join(map(str, [k % 64, *row])) for k, row in enumerate(table)])
    np.testing.assert_array_equal(opened(path, length=128)[1], table.T)
    np.testing.assert_array_equal(opened(path, length=width)[1], [table])
