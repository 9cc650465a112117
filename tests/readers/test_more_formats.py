"""Workbooks, HDF5, Parquet, and the sound and MATLAB files that libraries stumble over."""

import datetime
import re
import struct
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import soundfile

from keras_onebit import OneBitError
from keras_onebit.readers import open_recordings

RNG = np.random.default_rng(0)
PAIR = RNG.integers(-30_000, 30_000, (2, 600)) / 2**15


def sound_bytes(path, container):
    soundfile.write(path, PAIR.T, 8000, "PCM_16", format=container)
    return bytearray(path.read_bytes())


@pytest.mark.parametrize("stated", [0, 400])
@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
def test_a_wav_that_was_never_closed(tmp_path, opened, container, stated):
    data = sound_bytes(tmp_path / "a.wav", container)
    start = data.index(b"data") + 8
    for at, size in zip(
        (20, 28) if container == "RF64" else (4, start - 4), (start - 8, 0), strict=True
    ):
        struct.pack_into("<I", data, at, stated and size + stated)
    (tmp_path / "a.wav").write_bytes(data)
    np.testing.assert_array_equal(opened(tmp_path / "a.wav", "never closed")[1], PAIR)


@pytest.mark.parametrize("endian", ["LITTLE", "BIG"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_24", "FLOAT", "ULAW"])
@pytest.mark.parametrize("signal", [PAIR[0, :599], np.r_[np.zeros(70_000), PAIR[0]]])
def test_a_wav_of_any_kind_with_sizes_of_zero(tmp_path, opened, endian, subtype, signal):
    soundfile.write(path := tmp_path / "a.wav", signal, 8000, subtype, endian)
    expected, data = soundfile.read(path)[0][: signal.size], bytearray(path.read_bytes())
    start = data.index(b"data") + 8
    data[4:8] = data[start - 4 : start] = bytes(4)
    path.write_bytes(data[: start + signal.size * ((len(data) - start) // signal.size)])
    np.testing.assert_array_equal(opened(path, "never closed")[1], [expected])


def test_an_unclosed_wav_beyond_what_its_header_can_count_is_refused(tmp_path):
    data = sound_bytes(tmp_path / "a.wav", "WAV")
    with (tmp_path / "a.wav").open("wb") as file:
        file.write(data[:40] + bytes(4) + data[44:])
        file.truncate(2**32 + 1000)  # sparse
    with pytest.raises(OneBitError, match="4 GiB"):
        open_recordings([tmp_path / "a.wav"])
    (tmp_path / "a.wav").unlink()


@pytest.mark.parametrize("extra", [b"LIST\4\0\0\0INFO", b"ID3\3" + bytes(20), bytes(116)])
def test_tags_after_a_wav_are_no_samples(tmp_path, opened, extra):
    (tmp_path / "a.wav").write_bytes(sound_bytes(tmp_path / "a.wav", "WAV") + extra)
    np.testing.assert_array_equal(opened(tmp_path / "a.wav")[1], PAIR)


def test_a_cut_rf64_file(tmp_path, opened):
    (tmp_path / "a.wav").write_bytes(sound_bytes(tmp_path / "a.wav", "RF64")[:-400])
    np.testing.assert_array_equal(opened(tmp_path / "a.wav", "shorter")[1], PAIR[:, :500])


def test_a_flac_that_was_written_to_a_pipe(tmp_path, opened):
    data = sound_bytes(tmp_path / "a.flac", "FLAC")
    data[22:42] = bytes(20)  # the number of samples, and their checksum
    (tmp_path / "a.flac").write_bytes(data)
    np.testing.assert_array_equal(opened(tmp_path / "a.flac")[1], PAIR)


def test_matlab_cells_and_struct_arrays(tmp_path, opened):
    trials, times = np.empty((2, 2), object)
    trials[:], times[:] = list(PAIR), [np.arange(600) / 50] * 2
    runs = np.array([(PAIR[1], "x"), (PAIR[0], "y")], [("v", object), ("note", object)])
    variables = {"data": {"trial": trials, "time": times}, "runs": runs}
    scipy.io.savemat(tmp_path / "a.mat", variables | {"links": scipy.sparse.eye(3).tocsc()})
    recordings, values = opened(tmp_path / "a.mat", "passed over links")
    assert recordings[0].channels == ("data.trial{1}", "data.trial{2}", "runs(1).v", "runs(2).v")
    np.testing.assert_array_equal(values, PAIR[[0, 1, 1, 0]])
    assert recordings[0].sample_rate == 50


def test_matlab_cells_and_objects_in_version_73(tmp_path, opened):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        items = [file.create_dataset(f"#refs#/{k}", data=PAIR[k, :, None]).ref for k in (0, 1)]
        file.create_dataset("trial", data=[items], dtype=h5py.ref_dtype)
        file["who"] = np.arange(6, dtype=np.uint32)
        for name, kind in [("trial", "cell"), ("who", "string")]:
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    recordings, values = opened(tmp_path / "a.mat", "passed over who")
    assert recordings[0].channels == ("trial{1}", "trial{2}")
    np.testing.assert_array_equal(values, PAIR)


def test_matlab_string_objects(tmp_path, opened):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def string(name):
        ids = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1))
        ids += element(1, b"") + element(6, bytes(4))
        words = b"".join(element(1, word) for word in (name, b"MCOS", b"string"))
        return element(14, element(6, struct.pack("<II", 17, 0)) + words + element(14, ids))

    scipy.io.savemat(tmp_path / "a.mat", {"v": PAIR[0]})
    with (tmp_path / "a.mat").open("ab") as file:
        file.write(string(b"who") + string(b"where"))
    np.testing.assert_array_equal(opened(tmp_path / "a.mat", "over .*where")[1], PAIR[:1])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "time",
    [
        lambda step: step.total_seconds(),
        lambda step: datetime.datetime(2024, 3, 5, 23, 59, 59) + step,
        lambda step: (datetime.datetime(2024, 3, 5, 10) + step).time(),
        lambda step: step,
    ],
)
def test_a_sheet_reads_like_text(tmp_path, opened, time):
    signals = PAIR[:, :60].copy()
    rows = [[time(datetime.timedelta(seconds=k / 20)), *row] for k, row in enumerate(signals.T)]
    rows[7][2], signals[1, 7] = None, np.nan
    top = [["Bench, 2"], [], ["time", "a\n(mV)", "b (g)"]]
    path = workbook(tmp_path / "a.xlsx", notes=[["About this"]], data=top + rows)
    recordings, values = opened(path, "sheet.* notes")
    np.testing.assert_array_equal(values, signals)
    found = [(one.channel, one.unit, one.sample_rate) for one in recordings]
    assert found == [("a", "mV", 20), ("b", "g", 20)]


def test_several_sheets_and_a_bad_cell(tmp_path):
    rows = [["v"], *PAIR[0, :30, None].tolist()]
    path = workbook(tmp_path / "a.xlsx", rest=rows, run=[*rows[:9], ["oops"], *rows[9:]])
    rest, run = open_recordings([path], "all")
    assert rest.channels == ("rest.v", "run.v")
    np.testing.assert_array_equal(rest.read(), PAIR[0, :30])
    with pytest.raises(OneBitError, match="sheet run, .* 10: 'oops'"):
        run.read()


@pytest.mark.parametrize(
    ("results", "asks", "expected"),
    [("  ", 1, None), ("00", 1, None), ("00", 0, 0), ("03", 1, [0, 3] * 10)],
)
def test_formulas_that_were_never_calculated_are_refused(tmp_path, opened, results, asks, expected):
    rows = [["raw", "v"], *([value, f"=A{k % 2}"] for k, value in enumerate(PAIR[0, :20]))]
    with (
        zipfile.ZipFile(workbook(tmp_path / "a.xlsx", data=rows)) as first,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as second,
    ):
        for name in first.namelist():
            text = first.read(name).decode().replace(' fullCalcOnLoad="1"' * (not asks), "")
            for k, result in enumerate(results):
                text = re.sub(rf"A{k}</f><v ?(/|></v)>", f"A{k}</f><v>{result.strip()}</v>", text)
            second.writestr(name, text)
    if expected is None:
        with pytest.raises(OneBitError, match="never calculated"):
            opened(tmp_path / "b.xlsx")
        return
    _, values = opened(tmp_path / "b.xlsx")
    np.testing.assert_array_equal(values, [PAIR[0, :20], np.broadcast_to(expected, 20)])


@pytest.mark.filterwarnings("ignore::keras_onebit.errors.OneBitWarning")
def test_an_uncalculated_sum_below_a_table_is_no_sample_but_one_inside_is_refused(tmp_path):
    rows = [["time (s)", "v"], *([k / 10, value] for k, value in enumerate(PAIR[0, :30]))]
    path = workbook(tmp_path / "a.xlsx", data=[*rows, ["Mean", "=AVERAGE(B2:B31)"]])
    np.testing.assert_array_equal(open_recordings([path])[0].read(), PAIR[0, :30])
    rows[9][1] = "=B9"
    with pytest.raises(OneBitError, match="never calculated"):
        open_recordings([workbook(path, data=rows)])[0].read()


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


def test_a_step_count_among_variables_is_kept(tmp_path, opened):
    np.savez(tmp_path / "a.npz", count=np.cumsum(PAIR[0] > 0), level=PAIR[1])
    np.testing.assert_array_equal(opened(tmp_path / "a.npz")[1], [np.cumsum(PAIR[0] > 0), PAIR[1]])
