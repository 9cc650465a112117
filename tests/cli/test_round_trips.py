"""All of a table comes back from `encode` and `decode`, with no option."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io.wavfile

from keras_onebit.readers.text import columns
from tests.samples import ecg

UNIVERSAL = "pretrained:universal"


@pytest.fixture
def through(onebit):
    def run(name="t.csv", options="", model=UNIVERSAL, out="back.csv"):
        onebit(f"encode {model} {name} -o t.1bit {options}")
        onebit(f"decode {model} t.1bit -o {out}")
        return pd.read_csv(out) if out.endswith(".csv") else None

    return run


def wave(count, period=50):
    return np.sin(np.arange(count) * 2 * np.pi / period)


def random_table(rng):
    count, rate = rng.integers(300, 3000), rng.choice([0.5, 50, 128, 360, 44_100])
    steps = np.ones(count)
    steps[rng.integers(1, count, rng.integers(8))] += rng.choice([1, 2.5, 40, 1e5])
    start = rng.choice([0, -5, 1234.5, 1_709_630_430 * (rate < 1000)])
    table = {"time (s)": start + (np.cumsum(steps) - 1) / rate}
    for name in rng.choice(["I", "aVF", "left foot", "Fp1-F7", "ß"], rng.integers(2, 6), False):
        unit, size = rng.choice(["mV", "µV", "g", "hPa"]), 10.0 ** rng.integers(-4, 5)
        values = size * (rng.normal() + wave(count, rng.uniform(30, 90)))
        for first in rng.integers(count, size=rng.integers(4)):
            values[first : first + rng.choice([1, 20, 100])] = np.nan
        table[f"{name} ({unit})"] = values
    return pd.DataFrame(table), rate


@pytest.mark.parametrize("seed", range(12))
def test_tables_keep_their_shape_names_times_and_gaps(through, seed):
    table, rate = random_table(np.random.default_rng(seed))
    name = "t.parquet" if seed % 4 == 3 else "t.csv"
    (table.to_parquet if seed % 4 == 3 else table.to_csv)(name, index=False)
    back = through(name)
    assert (back.shape, list(back)) == (table.shape, list(table))
    np.testing.assert_allclose(back["time (s)"], table["time (s)"], rtol=0, atol=0.011 / rate)
    np.testing.assert_array_equal(back.isna(), table.isna())
    assert (((back - table) ** 2).mean() < 0.01 * table.var()).all()


STAMPS = pd.Timestamp("2024-03-30 23:59:50") + pd.to_timedelta(
    20 * np.arange(1200) + 50 * 3_600_000 * (np.arange(1200) > 800), "ms"
)


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize(
    ("names", "spelling"),
    [
        ("when", "%Y-%m-%dT%H:%M:%S.%f"),
        ("when", "%d.%m.%Y %H:%M:%S.%f"),
        ("when", "%m/%d/%Y %I:%M:%S.%f %p"),
        ("when", "%d %b %Y %H:%M:%S.%f"),
        ("date,time", "%Y-%m-%d,%H:%M:%S.%f"),
    ],
)
def test_dates_come_back_across_midnight_and_a_pause_of_days(
    through, monkeypatch, names, spelling, is_long
):
    monkeypatch.setattr(columns, "_WORTH_IMPORTING", 0 if is_long else 2**30)
    rows = (f"{at:{spelling}},{value}\n" for at, value in zip(STAMPS, wave(1200), strict=True))
    Path("t.csv").write_text(f"{names},a\n{''.join(rows)}")
    assert list(pd.to_datetime(through()["time"])) == list(STAMPS)


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_times_in_a_zone_stay_the_same_moments(through, name):
    moments = STAMPS.tz_localize("UTC").tz_convert("Europe/Berlin")  # Summer time begins.
    table = pd.DataFrame({"time": moments, "a": wave(1200)})
    (table.to_csv if name == "t.csv" else table.to_parquet)(name, index=False)
    assert list(pd.to_datetime(through(name)["time"])) == list(moments)


def test_a_date_that_reads_two_ways_is_not_guessed(through):
    rows = (f"01/02/2024 10:00:{k / 10:06.3f},{value}\n" for k, value in enumerate(wave(500)))
    Path("t.csv").write_text("when,a\n" + "".join(rows))
    for out in ("back.csv", "again.csv"):
        back = through("t.csv" if out == "back.csv" else "back.csv", "--overwrite", out=out)
        np.testing.assert_allclose(back["time (s since 01/02/2024)"], 36_000 + np.arange(500) / 10)


@pytest.mark.parametrize(
    ("step", "options", "heading", "unit"),
    [
        (4, "", "time", 1),
        (4, "--sample-rate 250", "time (s)", 1e-3),
        (0.5, "", "time (s)", 1),
        (0.5, "--sample-rate 2000", "time (s)", 1e-3),
    ],
)
def test_times_without_a_unit_come_back_and_a_given_rate_wins(
    through, step, options, heading, unit
):
    times = 7000 + step * (np.arange(600) + 500 * (np.arange(600) > 300))
    pd.DataFrame({"time": times, "a": wave(600)}).to_csv("t.csv", index=False)
    np.testing.assert_allclose(through(options=options)[heading], times * unit)


def test_a_start_above_the_samples_comes_back(through):
    np.savetxt("t.csv", np.r_[1_709_630_430, 64, wave(500)], "%.4f")
    np.testing.assert_allclose(through()["time (s since 1709630430.0000)"], np.arange(500) / 64)


def test_a_variable_that_cannot_be_coded_is_not_dropped(onebit, through):
    np.savez("t.npz", iq=wave(500) * 1j, level=wave(500))
    onebit(f"encode {UNIVERSAL} t.npz -o t.1bit", "(iq) is complex")
    np.testing.assert_allclose(through("t.npz", "--channel level")["level"], wave(500), atol=0.05)


def test_a_clock_that_jitters_or_is_rounded_costs_no_room(through):
    times = (np.arange(5000) / 360 + np.random.default_rng(0).uniform(-1e-4, 1e-4, 5000)).round(3)
    pd.DataFrame({"time (s)": times, "a": wave(5000)}).to_csv("t.csv", index=False)
    np.testing.assert_allclose(through()["time (s)"], times, atol=0.5 / 360)
    assert Path("t.1bit").stat().st_size < 5000 * 2 / 8 + 250


@pytest.mark.parametrize("model", [UNIVERSAL, "pretrained:ecg-2"])
@pytest.mark.parametrize("marker", [9.9e37, 2**31 - 1, -9999, -9.9e37])
def test_a_marker_harms_no_other_sample(through, onebit, model, marker):
    x = ecg()[:4096].copy()
    np.save("t.npy", marked := np.where(np.arange(4096) // 3 == 500, marker, x))
    for option, out, value in [("", "b.npy", marker), (f"--missing {marker}", "c.npy", np.nan)]:
        through("t.npy", f"{option} --overwrite", model, out)
        back = np.load(out)
        np.testing.assert_array_equal(back[marked != x], value)
        assert np.mean((back - x)[marked == x] ** 2) < 0.01 * x.var()


def test_a_stated_unit_is_converted_and_restored(through):
    x, errors = ecg()[:4096], []
    for unit, gain in [("mV", 1), ("µV", 1e3), ("V", 1e-3)]:
        pd.DataFrame({f"ecg ({unit})": gain * x}).to_csv("t.csv", index=False)
        back = through(options="--overwrite", model="pretrained:ecg-2", out=f"{gain}.csv")
        errors.append(np.mean((back[f"ecg ({unit})"] / gain - x) ** 2))
    np.testing.assert_allclose(errors, errors[0], rtol=0.05)


def test_the_pulses_of_a_trigger_channel_come_back(through):
    trigger = np.zeros(2560)
    trigger[500:505], trigger[900], trigger[2000:2003] = 3, 255, 1
    pd.DataFrame({"eeg": wave(2560), "status": trigger}).to_csv("t.csv", index=False)
    np.testing.assert_array_equal(through()["status"].round(), trigger)


def test_an_error_is_kept_over_the_samples_that_are_there(through):
    x = np.random.default_rng(0).normal(size=9000)
    x[1000:8000] = np.nan
    np.save("t.npy", x)
    through("t.npy", "--error 0.1", out="back.npy")
    assert 0.08 < np.sqrt(np.nanmean((np.load("back.npy") - x) ** 2)) <= 0.1


@pytest.mark.parametrize(
    ("size", "offset", "bound"), [(0.5, 0, 2**-12), (200, 0, 1), (1e-5, 0, 1e-7), (1, 1e6, 0.01)]
)
def test_a_wav_keeps_the_bound(through, size, offset, bound):
    np.save("t.npy", x := offset + size * ecg()[:2000])
    through("t.npy", f"--sample-rate 360 --max-error {bound}", out="back.wav")
    back = scipy.io.wavfile.read("back.wav")[1]
    assert np.abs(back / (2**15 if back.dtype == np.int16 else 1) - x).max() <= bound


def test_ordinary_sound_stays_at_16_bits(through):
    scipy.io.wavfile.write(
        "t.wav", 8000, np.random.default_rng(0).normal(0, 3000, 4000).astype("i2")
    )
    through("t.wav", out="back.wav")
    assert scipy.io.wavfile.read("back.wav")[1].dtype == np.int16
