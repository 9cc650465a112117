"""Tables, HDF5 files, MATLAB exports and pictures whose meaning lies beside their numbers."""

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
from PIL import Image, ImageOps
from pyarrow import parquet

from keras_onebit import OneBitError, OneBitWarning
from keras_onebit.files.in_memory import channels_of
from keras_onebit.files.readers import open_recordings

X = np.random.default_rng(0).normal(size=200)
STEPS = np.arange(200)


def stamps(milliseconds):
    return np.datetime64("2025-01-01", "us") + (STEPS * milliseconds * 1000).astype("m8[us]")


def write_parquet(path, columns):
    names, values = zip(*columns, strict=True)
    parquet.write_table(pa.table(list(map(pa.array, values)), names=names), path)
    return path


def write_hdf5(path, arrays, attributes):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[name] = values
        for name, own in attributes.items():
            file[name].attrs.update(own)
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
    (recording,), _ = opened(write_parquet(tmp_path / "a.parquet", columns), "ecg, whose .* text")
    assert recording.channel == "resp"
    with pytest.warns(OneBitWarning, match="ecg, whose .* text"):
        channels_of("data", pd.DataFrame(dict(columns)), 16)


@pytest.mark.parametrize("cells", [[b"%.2f" % x for x in X], [None] * 150 + ["0.5"] * 50])
def test_numbers_as_bytes_or_after_many_empty_cells_are_named(tmp_path, opened, cells):
    path = write_parquet(tmp_path / "a.parquet", [("ecg", cells), ("resp", X)])
    np.testing.assert_array_equal(opened(path, "ecg, whose .* text")[1], [X])


def test_the_values_in_lists_count_and_are_never_loaded(tmp_path, opened, monkeypatch):
    columns = [("many", [[0.0] * 500] * 200), ("imu", [{"x": x, "raw": [1]} for x in X])]
    path = write_parquet(tmp_path / "a.parquet", columns)
    np.testing.assert_array_equal(opened(path, "passed over many")[1], [X])
    monkeypatch.setattr("keras_onebit.files.readers.libraries.MAX_LOADED_SAMPLES", 50_000)
    monkeypatch.delattr(parquet.ParquetFile, "read")
    with pytest.raises(OneBitError, match=r"100,4\d\d values"):
        open_recordings([path])


@pytest.mark.parametrize(
    ("unit", "step", "rate"),
    [
        ("milliseconds since 2020-01-01", 0.5, 2000),
        (np.bytes_(b"microseconds since 1970-01-01 00:00:00"), 250, 4000),
        ("hours since 2020-01-01", 1 / 3600, 1),
        ("days since 1900-01-01", 1 / 86_400, 1),
        ("ms after start", 0.5, 2000),
        ("[ms]", 0.5, 2000),
        ("fortnights of lunar time", 0.5, None),
        ("fortnights since 2020-01-01", 0.5, None),
    ],
)
def test_a_time_has_its_unit_whatever_its_epoch(tmp_path, opened, unit, step, rate):
    path = write_hdf5(
        tmp_path / "a.h5", {"ecg": X, "time": STEPS * step}, {"time": {"units": unit}}
    )
    (recording,), _ = opened(path, *([] if rate else ["fortnights"]))
    assert recording.sample_rate == rate


@pytest.mark.parametrize(
    ("arrays", "attributes"),
    [
        ({"t": STEPS / 2}, {"/": {"time_units": "ms"}}),
        ({"time": STEPS / 2}, {"time": {"time_unit": "ms"}}),
        ({"fs": 2}, {"fs": {"units": "kHz"}}),
        ({}, {"ecg": {"fs": 2, "fs_units": "kHz"}}),
        ({}, {"/": {"sample_rate": "2000 Hz"}}),
        ({}, {"/": {"fs": 10}, "ecg": {"fs": [2000, 2000]}}),
        ({"t": STEPS / 2}, {"ecg": {"fs": 2000}}),
    ],
)
def test_the_ways_to_state_a_rate(tmp_path, opened, arrays, attributes):
    path = write_hdf5(tmp_path / "a.h5", {"ecg": X} | arrays, attributes)
    assert [recording.sample_rate for recording in opened(path)[0]] == [2000]


@pytest.mark.parametrize("as_attribute", [True, False])
@pytest.mark.parametrize(("unit", "rate"), [("s", 500), ("", 250)])
def test_times_that_contradict_the_stated_rate_are_named(
    tmp_path, opened, as_attribute, unit, rate
):
    arrays = {"ecg": X, "time": STEPS / 500} | ({} if as_attribute else {"fs": 250})
    attributes = {"time": {"unit": unit}} | ({"ecg": {"fs": 250}} if as_attribute else {})
    path = write_hdf5(tmp_path / "a.h5", arrays, attributes)
    (recording,), _ = opened(path, f"not fit the stated 250 Hz. The rate is taken as {rate}")
    assert recording.sample_rate == rate


def test_a_list_of_units_has_one_for_each_column_of_a_table(tmp_path, opened):
    table = np.rec.fromarrays([STEPS / 2, X, X], names="time,ecg,resp")
    arrays = {"a": table, "b": np.c_[X, X], "c": np.c_[X, X]}
    units = {"a": [b"ms", b"mV", b"N"], "b": ["V", "V"], "c": ["mV", "V"]}
    path = write_hdf5(tmp_path / "a.h5", arrays, {name: {"units": units[name]} for name in units})
    recordings, _ = opened(path)
    assert [recording.unit for recording in recordings] == ["mV", "N", "V", "V", "", ""]
    assert recordings[0].sample_rate == 2000


@pytest.mark.parametrize("group", ["resp", "Channel 1", "a/b"])
@pytest.mark.parametrize("own", [{"fs": 25}, {"time": STEPS / 25}])
@pytest.mark.parametrize("as_attribute", [True, False])
def test_a_signals_own_rate_counts_before_the_files(tmp_path, opened, group, own, as_attribute):
    arrays = {f"{group}/{name}": values for name, values in (own | {"data": X}).items()}
    arrays |= {"z": X[:99]} | ({} if as_attribute else {"fs": 1000})
    path = write_hdf5(tmp_path / "a.h5", arrays, {"/": {"fs": 1000}} if as_attribute else {})
    assert [recording.sample_rate for recording in opened(path)[0]] == [25, 1000]


def test_each_of_many_groups_has_its_own_rate(tmp_path, opened):
    arrays = {f"g{n:03}/{name}": v for n in range(300) for name, v in [("y", X), ("fs", n + 1)]}
    recordings, _ = opened(write_hdf5(tmp_path / "a.h5", arrays, {}))
    assert [recording.sample_rate for recording in recordings] == [*range(1, 301)]


@pytest.mark.parametrize(
    ("attributes", "said"),
    [
        ({"/": {"gain": 2}}, ["gain"]),
        ({"g": {"scale_factor": 0.005}}, ["scale_factor"]),
        ({"g/ecg": {"ScaleFactor": 3}}, ["scalefactor"]),
        ({"g/ecg": {"add_offset": [0, 3]}}, ["add_offset"]),
        ({"g/ecg": {"scale_factor": [1, 1], "_FillValue": np.nan, "heat": np.nan}}, []),
    ],
)
def test_a_scale_is_named_wherever_it_stands(tmp_path, opened, attributes, said):
    path = write_hdf5(tmp_path / "a.h5", {"g/ecg": np.c_[X, X]}, attributes)
    np.testing.assert_array_equal(opened(path, *said)[1], [X, X])


def test_a_scale_beside_the_signal_and_a_link_to_nothing_are_named(tmp_path, opened):
    arrays = {"ecg": X, "gain": 200, "resp": h5py.SoftLink("/gone")}
    path = write_hdf5(tmp_path / "a.h5", arrays, {})
    np.testing.assert_array_equal(opened(path, "resp. A link", "holds gain")[1], [X])


def test_a_link_to_another_file_is_named_and_not_followed(tmp_path, opened):
    write_hdf5(tmp_path / "other.h5", {"ecg": 2 * X}, {})
    arrays = {"g/ecg": h5py.ExternalLink(str(tmp_path / "other.h5"), "ecg"), "resp": X}
    path = write_hdf5(tmp_path / "a.h5", arrays, {})
    np.testing.assert_array_equal(opened(path, "g/ecg. A link")[1], [X])
    with pytest.raises(OneBitError, match="link to another file"):
        open_recordings([path.rename(tmp_path / "a.mat")])


@pytest.mark.parametrize(("chunks", "filled", "share"), [((50,), 100, "50%"), (None, 0, "0%")])
def test_samples_that_were_never_written_are_named(tmp_path, opened, chunks, filled, share):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("ecg", (200,), float, chunks=chunks)[:filled] = X[:filled]
    assert opened(tmp_path / "a.h5", f"only {share} of /ecg was ever written")[1][0].size == 200


def test_a_frame_of_pandas_keeps_its_order_names_and_times(tmp_path, opened):
    """Laid out as `to_hdf` does, with one block for each type."""
    whole = (1000 * X).astype(int)
    arrays = {"axis0": [b"a", b"b (mV)", b"c"], "axis1": stamps(2).view(np.int64)}
    arrays |= {"block0_items": [b"b (mV)"], "block0_values": whole[:, None]}
    arrays |= {"block1_items": [b"a", b"c"], "block1_values": np.c_[X, 2 * X]}
    frame = {"pandas_type": "frame", "nblocks": 2}
    frame |= {"axis0_variety": "regular", "axis1_variety": "regular"}
    index = {"kind": "datetime64[us]", "name": "N."}
    arrays = {f"df/{name}": np.array(values) for name, values in arrays.items()}
    path = write_hdf5(tmp_path / "a.h5", arrays, {"df": frame, "df/axis1": index})
    recordings, values = opened(path)
    np.testing.assert_array_equal(values, [X, whole, 2 * X])
    assert [(r.unit, r.sample_rate) for r in recordings] == [("", 500), ("mV", 500), ("", 500)]
    for other in ({"pandas_type": "frame_table"}, {"axis1_variety": "multi"}):
        with pytest.raises(OneBitError, match="to_parquet"):
            open_recordings([write_hdf5(path, arrays, {"df": frame | other})])


def test_labchart_gives_each_block_of_each_channel(tmp_path, opened):
    export = {"data": X, "titles": ["ECG ", "Resp"], "unittext": ["mV", "N "]}
    export |= {"datastart": [[1, 121], [101, -1]], "dataend": [[100, 200], [120, -1]]}
    export |= {"samplerate": [[400, 200], [80, 0]], "unittextmap": [[1, 1], [2, -1]]}
    scipy.io.savemat(path := tmp_path / "a.mat", export)
    recordings, values = opened(path)
    assert [(r.channel, r.unit, r.sample_rate) for r in recordings] == [
        ("ECG, block 1", "mV", 400),
        ("ECG, block 2", "mV", 200),
        ("Resp, block 1", "N", 80),
    ]
    np.testing.assert_array_equal(np.concatenate(values), np.r_[X[:100], X[120:], X[100:120]])
    scipy.io.savemat(path, export | {"scaleunits": np.ones((2, 2))})
    with pytest.raises(OneBitError, match="32-bit"):
        open_recordings([path])
    scipy.io.savemat(path, {"run": export})
    with pytest.raises(OneBitError, match="inside a struct"):
        open_recordings([path])


def write_matlab_7_3(path, variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            array, kind = np.atleast_2d(value), b"double"
            if array.dtype.kind == "U":
                rows = np.char.ljust(array.ravel(), array.itemsize // 4)
                array, kind = np.uint16([list(map(ord, row)) for row in rows]), b"char"
            file[name] = array.T
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)


@pytest.mark.parametrize("write", [scipy.io.savemat, write_matlab_7_3])
@pytest.mark.parametrize("count", [1, 20])
def test_acqknowledge_gives_its_names_units_and_rate(tmp_path, opened, count, write):
    data, names = np.outer(X, np.arange(count) + 1), [f"C{n}" for n in range(count)]
    export = {"data": data, "isi": 0.5, "isi_units": "ms", "labels": names, "units": ["V"] * count}
    write(tmp_path / "a.mat", export)
    recordings, values = opened(tmp_path / "a.mat")
    assert [(r.channel, r.unit, r.sample_rate) for r in recordings] == [
        (n, "V", 2000) for n in names
    ]
    np.testing.assert_array_equal(values, data.T)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("shape", [(8, 16), (8, 8, 3)])
def test_a_picture_is_turned_as_its_exif_says(tmp_path, opened, suffix, orientation, shape):
    picture = Image.fromarray(np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8))
    exif = Image.Exif()
    exif[274] = orientation
    picture.save(tmp_path / f"a.{suffix}", exif=exif)
    picture.save(tmp_path / f"plain.{suffix}")
    with Image.open(tmp_path / f"plain.{suffix}") as plain:
        stored = Image.fromarray(np.asarray(plain))
    stored.getexif()[274] = orientation
    expected = np.asarray(ImageOps.exif_transpose(stored))
    assert (expected.shape == shape) == (orientation < 5 or len(shape) == 3)
    np.testing.assert_array_equal(opened(tmp_path / f"a.{suffix}")[1], [[expected]])
