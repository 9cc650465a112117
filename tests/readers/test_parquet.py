"""Parquet tables, and the data frames that are understood like them."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from keras_onebit import OneBitError, OneBitWarning
from keras_onebit.readers import open_recordings
from keras_onebit.readers.in_memory import channels_of, recording_of
from keras_onebit.readers.labels import NO_LABELS
from tests.readers.writing import PAIR, STEPS, X, stamps


@pytest.mark.parametrize("time", ["index", "Time/s", "of day"])
def test_parquet_columns(tmp_path, opened, time):
    stamps = pd.date_range("2024-03-05", periods=600, freq="4ms", tz="UTC")
    counts = pd.array([7, None] * 300, "Int64")
    table = pd.DataFrame({"ecg (mV)": PAIR[0], "note": "x", "level": counts})
    if time == "index":
        table.index = stamps
    else:
        table[time] = stamps.time if time == "of day" else np.arange(600) / 250
    table.to_parquet(tmp_path / "a.parquet")
    recordings, values = opened(tmp_path / "a.parquet")
    found = [(one.channel, one.unit, one.sample_rate) for one in recordings]
    assert found == [("ecg", "mV", 250), ("level", "", 250)]
    np.testing.assert_array_equal(values, [PAIR[0], [7, np.nan] * 300])


def test_parquet_rows_of_the_frame_length_are_a_stack(tmp_path, opened):
    pd.DataFrame(PAIR.reshape(60, 20)).rename(columns=str).to_parquet(tmp_path / "a.parquet")
    np.testing.assert_array_equal(
        opened(tmp_path / "a.parquet", length=20)[1], [PAIR.reshape(60, 20)]
    )


def write_parquet(path, columns):
    names, values = zip(*columns, strict=True)
    parquet.write_table(pa.table(list(map(pa.array, values)), names=names), path)
    return path


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "own",
    [("time", stamps(4)), ("time (ms)", 4 * STEPS), ("time_ms", 4 * STEPS), ("t", STEPS / 250)],
)
def test_the_rate_is_that_of_the_column_named_time(tmp_path, opened, own, order):
    columns = [own, ("ecg", X), ("uploaded", stamps(10))][::order]
    (recording,), _ = opened(write_parquet(tmp_path / "a.parquet", columns), "uploaded has another")
    with pytest.warns(OneBitWarning, match="uploaded has another"):
        (in_memory,) = channels_of("data", pd.DataFrame(dict(columns)), 16)
    assert recording.sample_rate == in_memory.sample_rate == 250


def test_columns_of_one_name_are_both_kept(tmp_path, opened):
    columns = [("ecg", X), ("resp", 2 * X), ("ecg", 3 * X)]
    _, values = opened(write_parquet(tmp_path / "a.parquet", columns), "ecg twice")
    np.testing.assert_array_equal(values, np.outer([1, 2, 3], X))
    with pytest.warns(OneBitWarning, match="twice"):
        assert len(channels_of("data", pd.DataFrame(np.c_[X, X], columns=["a", "a"]), 16)) == 2


@pytest.mark.parametrize("form", ["{:.3f}", " {:.2e}", "{:,.1f}"])
def test_numbers_as_text_are_named_and_words_are_not(tmp_path, opened, form):
    columns = [("ecg", list(map(form.format, 9e3 * X))), ("state", ["rest"] * 200), ("resp", X)]
    path = write_parquet(tmp_path / "a.parquet", columns)
    assert opened(path, channel="resp")[0][0].channels == ("resp", "ecg")
    with pytest.raises(OneBitError, match="numbers of ecg are text"):
        opened(path)
    with pytest.raises(OneBitError, match="numbers of ecg are text"):
        recording_of(pd.DataFrame(dict(columns)), 16, NO_LABELS)


@pytest.mark.parametrize("cells", [[b"%.2f" % x for x in X], [None] * 150 + ["0.5"] * 50])
def test_numbers_as_bytes_or_after_many_empty_cells_are_named(tmp_path, opened, cells):
    path = write_parquet(tmp_path / "a.parquet", [("ecg", cells), ("resp", X)])
    with pytest.raises(OneBitError, match="numbers of ecg are text"):
        opened(path)


def test_the_values_in_lists_count_and_are_never_loaded(tmp_path, opened, monkeypatch):
    columns = [("many", [[0.0] * 500] * 200), ("imu", [{"x": x, "raw": [1]} for x in X])]
    path = write_parquet(tmp_path / "a.parquet", columns)
    np.testing.assert_array_equal(opened(path, channel="imu.x")[1], [X])
    with pytest.raises(OneBitError, match="many.* several values in each row"):
        opened(path)
    monkeypatch.setattr("keras_onebit.readers.libraries.MAX_LOADED_SAMPLES", 50_000)
    monkeypatch.delattr(parquet.ParquetFile, "read")
    with pytest.raises(OneBitError, match=r"100,4\d\d values"):
        open_recordings([path])
