"""HDF5 files, whose attributes and links say what their numbers mean."""

import h5py
import numpy as np
import pytest

from keras_onebit import OneBitError
from keras_onebit.readers import open_recordings
from tests.readers.writing import PAIR, STEPS, X, stamps


def write_hdf5(path, arrays, attributes):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[name] = values
        for name, own in attributes.items():
            file[name].attrs.update(own)
    return path


def test_hdf5_arrays_have_their_own_rates_and_units(tmp_path, opened):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a/ecg"], file["b/ppg"], file["note"] = *PAIR, "at rest"
        file["a"].attrs["Sampling Rate"], file["a/ecg"].attrs["units"] = 250, np.bytes_("mV")
        file["b/fs"], file["b/ppg"].attrs["scale_factor"] = 64, 0.5
        file["log"] = np.rec.fromarrays([np.arange(600) / 50, PAIR[1]], names="time,v")
    recordings, values = opened(tmp_path / "a.h5")
    found = [(one.channel, one.unit, one.sample_rate) for one in recordings]
    assert found == [("a/ecg", "mV", 250), ("b/ppg", "", 64), ("log.v", "", 50)]
    np.testing.assert_array_equal(values, [PAIR[0], PAIR[1] / 2, PAIR[1]])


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


COUNTS = np.int16(np.r_[-9999, 1000 * X[1:]])
GAPPED = np.r_[np.nan, COUNTS[1:]]


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (COUNTS, {"scale_factor": 0.001, "add_offset": 0.5}, COUNTS / 1000 + 0.5),
        (COUNTS, {"scale_factor": np.float32([0.25]), "_FillValue": -9999}, GAPPED / 4),
        (COUNTS, {"add_offset": 30_000}, COUNTS + 30_000.0),
        (COUNTS, {"missing_value": [-9999, 32767]}, GAPPED),
        (COUNTS, {"_Unsigned": "true", "_FillValue": -9999}, GAPPED % 2**16),
        (np.float32([-999.9, 1, 2]), {"missing_value": -999.9}, [np.nan, 1, 2]),
        (X, {"scale_factor": [1, 1], "_FillValue": np.nan, "heat": np.nan, "gain": 24}, X),
    ],
)
def test_values_are_unpacked_by_the_cf_conventions(tmp_path, opened, stored, attributes, expected):
    path = write_hdf5(tmp_path / "a.h5", {"g/ecg": stored}, {"g/ecg": attributes})
    np.testing.assert_allclose(opened(path)[1], [expected])


def test_packed_times_give_the_rate_and_an_amplifiers_gain_leaves_counts_alone(tmp_path, opened):
    attributes = {"/": {"gain": 24}, "time": {"scale_factor": 0.004, "units": "s"}}
    path = write_hdf5(tmp_path / "a.h5", {"ecg": COUNTS, "time": STEPS}, attributes)
    (recording,), values = opened(path)
    np.testing.assert_array_equal(values, [COUNTS])
    assert recording.sample_rate == 250


@pytest.mark.parametrize(
    ("beside", "attributes", "said"),
    [
        ({}, {"g/ecg": {"gain": 2}}, "gain"),
        ({"gain": 200}, {"g/ecg": {"units": "mV"}}, "gain"),
        ({"g/scale_factor": 0.005}, {}, "scale_factor"),
        ({}, {"g": {"scale_factor": 0.005}}, "scale_factor"),
        ({}, {"g/ecg": {"ScaleFactor": 3}}, "scalefactor"),
        ({}, {"g/ecg": {"scale_factor": "a tenth"}}, "scale_factor"),
        ({}, {"g/ecg": {"add_offset": [0, 3]}}, "add_offset"),
        ({"log": np.rec.fromarrays([X, X])}, {"log": {"scale_factor": 2}}, "scale_factor"),
    ],
)
def test_any_other_scale_is_refused_by_name(tmp_path, beside, attributes, said):
    path = write_hdf5(tmp_path / "a.h5", {"g/ecg": np.c_[COUNTS, COUNTS]} | beside, attributes)
    with pytest.raises(OneBitError, match=f"how {said} applies"):
        open_recordings([path])


def test_a_link_is_found_by_its_own_name_and_is_no_second_channel(tmp_path, opened):
    arrays = {"raw/0": X, "raw/imu": np.c_[2 * X, 3 * X]}
    arrays |= {"ecg": h5py.SoftLink("/raw/0"), "latest": h5py.SoftLink("/raw")}
    path = write_hdf5(tmp_path / "a.h5", arrays, {})
    np.testing.assert_array_equal(opened(path)[1], [X, 2 * X, 3 * X])
    np.testing.assert_array_equal(opened(path, channel="latest/imu[1],ecg")[1], [3 * X, X])
    np.testing.assert_array_equal(opened(path, channel="raw/0")[1], [X])


def test_a_link_to_another_file_is_refused_and_one_to_nothing_is_no_channel(tmp_path, opened):
    other = write_hdf5(tmp_path / "other.h5", {"ecg": X, "resp": h5py.SoftLink("/gone")}, {})
    np.testing.assert_array_equal(opened(other)[1], [X])
    for name in ("a.h5", "a.mat"):
        arrays = {"g/ecg": h5py.ExternalLink(str(other), "ecg"), "resp": X}
        with pytest.raises(OneBitError, match="g/ecg is a link to another file"):
            open_recordings([write_hdf5(tmp_path / name, arrays, {})])


@pytest.mark.parametrize("name", ["a.h5", "a.mat"])
@pytest.mark.parametrize(
    ("chunks", "parts"),
    [((50, 1), [(0, 100)]), ((50, 2), [(0, 50), (100, 120)]), ((64, 2), [(0, 200)]), (None, [])],
)
def test_samples_that_were_never_written_are_missing(tmp_path, opened, name, chunks, parts):
    stored, expected = np.c_[COUNTS, 0 * COUNTS], np.full((200, 2), np.nan)
    with h5py.File(tmp_path / name, "w") as file:
        node = file.create_dataset("ecg", (200, 2), np.int16, chunks=chunks)
        for start, stop in parts:
            node[start:stop] = expected[start:stop] = stored[start:stop]
    np.testing.assert_array_equal(opened(tmp_path / name)[1], expected.T)


def test_the_unwritten_rows_of_a_table_are_missing_and_a_bare_dimension_is_none(tmp_path, opened):
    table = np.rec.fromarrays([X, COUNTS], names="a,b")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("log", (500,), table.dtype, chunks=(64,))[:200] = table
        file.create_dataset("sample", (500,), "f4").make_scale()
    expected = np.c_[[X, COUNTS], np.full((2, 300), np.nan)]
    np.testing.assert_array_equal(opened(tmp_path / "a.h5")[1], expected)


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
