"""EDF, workbooks, images, and the sound and MATLAB files that libraries stumble over."""

import datetime
import struct

import h5py
import numpy as np
import openpyxl
import pyedflib
import pytest
import scipy.io
import scipy.sparse
import soundfile
from PIL import Image

from keras_onebit import OneBitError
from keras_onebit.files.readers import open_recordings

RNG = np.random.default_rng(0)
PAIR = RNG.integers(-30_000, 30_000, (2, 600)) / 2**15
PIXELS = RNG.integers(0, 256, (3, 4, 5, 3), dtype=np.uint8)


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


@pytest.mark.parametrize(("name", "bits"), [("a.edf", 16), ("a.BDF", 24)])
def test_edf_signals_keep_their_units_and_rates(tmp_path, opened, name, bits):
    kind = pyedflib.FILETYPE_EDFPLUS if bits == 16 else pyedflib.FILETYPE_BDFPLUS
    limits = {"physical_min": -1, "physical_max": 1}
    limits |= {"digital_min": -(2 ** (bits - 1)), "digital_max": 2 ** (bits - 1) - 1}
    described = [("Fp1", "uV", 200), ("Resp", "mV", 50)]
    signals = [PAIR[0], PAIR[1, :150].copy()]
    with pyedflib.EdfWriter(str(tmp_path / name), 2, kind) as file:
        keys = ("label", "dimension", "sample_frequency")
        file.setSignalHeaders([dict(zip(keys, one, strict=True)) | limits for one in described])
        file.writeSamples(signals)
        file.writeAnnotation(1, 0, "blink")
    recordings, values = opened(tmp_path / name)
    assert [(one.channel, one.unit, one.sample_rate) for one in recordings] == described
    for found, signal in zip(values, signals, strict=True):
        np.testing.assert_allclose(found, signal, atol=2.0 ** (2 - bits))
    started = [next(one.blocks(10)) for one in recordings]
    np.testing.assert_array_equal(started, [found[:10] for found in values])
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-10])
    np.testing.assert_array_equal(opened(tmp_path / name, "2 of 3 records")[1][0], values[0][:400])
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[:236] + b"-1      " + data[244:])
    with pytest.raises(OneBitError, match="never closed.*\nWrite 2 there"):
        opened(tmp_path / name)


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


def save_images(folder, stack, suffix=".png", **options):
    folder.mkdir(exist_ok=True)
    for number, pixels in enumerate(stack):
        Image.fromarray(pixels).save(folder / f"{number}{suffix}", **options)


@pytest.mark.parametrize("stack", [PIXELS, PIXELS[..., 0], PIXELS[..., 0] * np.uint16(257)])
def test_a_folder_of_images_is_one_stack(tmp_path, opened, stack):
    save_images(tmp_path / "cats", stack[:2])
    save_images(tmp_path / "dogs", stack[2:], ".PNG")
    np.testing.assert_array_equal(opened(tmp_path, length=stack[0].size)[1], [stack])
    np.testing.assert_array_equal(opened(tmp_path / "cats" / "1.png")[1], [stack[1:2]])
    with pytest.raises(OneBitError, match=f"--length {stack[0].size}"):
        opened(tmp_path, length=128)


def test_images_of_mixed_kinds(tmp_path, opened):
    save_images(tmp_path, [np.full((4, 5), 90, np.uint8)], ".jpg")
    Image.fromarray(PIXELS[0]).convert("RGBA").save(tmp_path / "1.png")
    Image.fromarray(PIXELS[1]).quantize().save(tmp_path / "2.png")
    _, (values,) = opened(tmp_path, "read as colour", "transparency of 1")
    np.testing.assert_array_equal(values, [np.full((4, 5, 3), 90), *PIXELS[:2]])
    Image.new("RGB", (9, 9)).save(tmp_path / "3.png")
    with pytest.raises(OneBitError, match="3.png is 9 × 9"):
        opened(tmp_path)


def test_which_kinds_of_file_a_folder_stands_for(tmp_path, opened):
    def sources(*said):
        return [one.source.removeprefix(str(tmp_path)) for one in opened(tmp_path, *said)[0]]

    save_images(tmp_path, PIXELS[:2])
    (tmp_path / "run.log").write_text("Started\n")
    assert sources("passing over 1 such as run.log") == [""]
    np.savetxt(tmp_path / "b.lvm", PAIR[0])
    assert sources("passing over 2 such as 0.png", "run.log, which holds no") == ["/b.lvm"]
    (tmp_path / "below").mkdir()
    np.save(tmp_path / "below" / "c.npy", PAIR[0])
    assert sources("passing over 4") == ["/below/c.npy"]
    for name in "defg":
        np.save(tmp_path / f"{name}.npy", PAIR[0])
    assert sources() == [f"/{name}.npy" for name in "defg"]


def test_a_step_count_among_variables_is_not_lost_in_silence(tmp_path, opened):
    np.savez(tmp_path / "a.npz", count=np.cumsum(PAIR[0] > 0), level=PAIR[1])
    opened(tmp_path / "a.npz", "count runs like a clock")
