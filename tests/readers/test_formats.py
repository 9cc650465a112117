import sys
import wave
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile
import wfdb

from keras_onebit import OneBitError, OneBitWarning
from keras_onebit.readers import open_recordings

RNG = np.random.default_rng(0)
SIGNAL = RNG.uniform(-0.9, 0.9, 600)
THREE = RNG.uniform(-0.9, 0.9, (600, 3))
pytestmark = pytest.mark.filterwarnings("error::keras_onebit.errors.OneBitWarning")


def one(path, channel=None, **options):
    (recording,) = open_recordings([path], channel, **options)
    return recording


def saved(folder, array):
    np.save(folder / "a.npy", array)
    return folder / "a.npy"


@pytest.mark.parametrize(
    ("array", "length", "channel", "expected"),
    [
        (SIGNAL, 20, None, SIGNAL),
        (SIGNAL.astype(">f4"), 20, None, SIGNAL.astype("f4")),
        (np.arange(50, dtype=np.int16), 20, None, np.arange(50)),
        (SIGNAL[:, None], 20, None, SIGNAL),
        (SIGNAL[None], 20, None, SIGNAL),
        (THREE, 20, 2, THREE[:, 2]),
        (THREE.T, 20, "1", THREE[:, 1]),
        (THREE, 3, None, THREE),
        (SIGNAL.reshape(30, 20), None, 19, SIGNAL[19::20]),
        (SIGNAL.reshape(20, 30).T, 20, None, SIGNAL.reshape(20, 30).T),
        (SIGNAL.reshape(30, 4, 5), 20, None, SIGNAL.reshape(30, 4, 5)),
        (SIGNAL.reshape(30, 20), 600, None, SIGNAL.reshape(1, 30, 20)),
    ],
)
def test_npy_shapes(tmp_path, array, length, channel, expected):
    recording = one(saved(tmp_path, array), channel, length=length)
    blocks = list(recording.blocks(7))
    assert {block.shape for block in blocks[:-1]} == {(7,)}
    assert {block.dtype for block in blocks} == {np.dtype(np.float64)}
    np.testing.assert_array_equal(np.concatenate(blocks), expected.reshape(-1))
    assert recording.read().shape == expected.shape


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (SIGNAL + 1j, "complex"),
        (np.zeros(0), "empty"),
        (np.zeros((0, 128)), "empty"),
        (np.float64(3), "single number"),
        (np.array(["a", "b"]), "real numbers"),
        (np.array([{}, []], dtype=object), "pickled"),
        (np.zeros((10, 100)), r"shape \(10, 100\).*128"),
        (np.zeros((2, 129)), "shape"),
        (np.zeros((5, 8, 8)), r"shape \(5, 8, 8\)"),
    ],
)
def test_bad_arrays_are_refused(tmp_path, array, message):
    with pytest.raises(OneBitError, match=message):
        one(saved(tmp_path, array), length=128)


def test_record_arrays_have_named_channels(tmp_path):
    path = saved(tmp_path, np.rec.fromarrays([np.arange(600) / 50, SIGNAL], names="time,v"))
    recording = one(path)
    np.testing.assert_array_equal(recording.read(), SIGNAL)
    assert (recording.channels, recording.sample_rate) == (("v",), 50)


def save_mat73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            is_text = isinstance(value, str)
            data = np.array([ord(letter) for letter in value], np.uint16) if is_text else value
            file[name] = np.atleast_2d(data).T
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")


SAVERS = {
    "a.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "v5.mat": scipy.io.savemat,
    "v73.MAT": save_mat73,
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("timing", [{"Fs": 250.0}, {"t": np.arange(600) / 250}])
def test_variables_are_channels_but_scalars_strings_and_time_are_not(tmp_path, name, timing):
    SAVERS[name](tmp_path / name, {"ecg": SIGNAL, "leads": THREE, "note": "at rest", **timing})
    recording = one(tmp_path / name, 0)
    assert recording.channels == ("ecg", "leads[0]", "leads[1]", "leads[2]")
    assert recording.sample_rate == 250
    np.testing.assert_array_equal(recording.read(), SIGNAL)
    np.testing.assert_array_equal(one(tmp_path / name, "leads[1]").read(), THREE[:, 1])


def test_each_variable_has_the_rate_of_its_own_struct_or_of_times_of_its_length(tmp_path, opened):
    slow = {"v": SIGNAL[:60], "fs": 8}
    timed = {"v": SIGNAL, "w": SIGNAL[:70], "t": np.arange(600) / 50}
    scipy.io.savemat(tmp_path / "a.mat", {"a": slow, "b": {"v": SIGNAL, "fs": 250}, "c": timed})
    recordings, _ = opened(tmp_path / "a.mat", "rates 8 and 250")
    assert [recording.sample_rate for recording in recordings] == [8, 250, 50, None]


def test_arrays_that_were_appended_to_an_npy_file_are_refused(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.save(file, SIGNAL), np.save(file, SIGNAL)
    with pytest.raises(OneBitError, match="after its first array"):
        one(tmp_path / "a.npy")


def test_matlab_structs(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"fs": 8, "inner": {"v": SIGNAL}}})
    recording = one(tmp_path / "a.mat")
    assert (recording.channel, recording.sample_rate) == ("run.inner.v", 8)
    np.testing.assert_array_equal(recording.read(), SIGNAL)


def test_unusable_variables_are_named(tmp_path):
    np.savez(tmp_path / "a.npz", iq=SIGNAL * 1j, extra=np.array([{}]), v=SIGNAL)
    with pytest.warns(OneBitWarning, match="pickled"):
        real, unusable = open_recordings([tmp_path / "a.npz"])
    np.testing.assert_array_equal(real.read(), SIGNAL)
    with pytest.raises(OneBitError, match="complex.*--channel"):
        unusable.read()


def test_a_huge_array_is_refused_by_its_header(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("v.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(OneBitError, match="limit"):
        one(tmp_path / "a.npz")


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_pcm_of_every_width_is_scaled_to_one(tmp_path, width):
    full = 2 ** (8 * width - 1)
    levels = np.rint(THREE * full).astype("<i8")
    stored = (levels + (128 if width == 1 else 0)).reshape(-1, 1).view(np.uint8)[:, :width]
    with wave.open(str(tmp_path / "a.WAV"), "wb") as sound:
        sound.setparams((3, width, 8000, 0, "NONE", ""))
        sound.writeframes(stored.tobytes())
    recording = one(tmp_path / "a.WAV", 1)
    np.testing.assert_array_equal(np.concatenate(list(recording.blocks(64))), levels[:, 1] / full)
    assert (recording.channels, recording.sample_rate) == (("0", "1", "2"), 8000)


@pytest.mark.parametrize(
    ("name", "container", "subtype"),
    [("a.wav", "WAV", "FLOAT"), ("a.wav", "WAVEX", "PCM_24"), ("a.flac", "FLAC", "PCM_24")],
)
def test_float_extensible_and_flac(tmp_path, name, container, subtype):
    soundfile.write(tmp_path / name, THREE, 44100, subtype, format=container)
    np.testing.assert_allclose(one(tmp_path / name, 2).read(), THREE[:, 2], atol=2**-22)


def test_a_cut_wav_gets_a_warning(tmp_path):
    path = tmp_path / "a.wav"
    soundfile.write(path, SIGNAL, 8000)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.warns(OneBitWarning, match="shorter than its header"):
        assert one(path).shape == (500,)


def write_segment(folder, name, digital):
    """Frames of two samples of `fast` and one of `slow`, written by hand in format 16."""
    digital.astype("<i2").tofile(folder / f"{name}.dat")
    (folder / f"{name}.hea").write_text(
        f"{name} 2 100 {len(digital)}\n{name}.dat 16x2 200/mV 16 0 0 0 0 fast\n"
        f"{name}.dat 16 10(-50)/mmHg 16 0 0 0 0 slow\n"
    )


def test_multi_segment_multi_rate_record_with_a_missing_sample(tmp_path):
    digital = np.rint(THREE * 1000)
    digital[7, 2] = -32768
    write_segment(tmp_path, "part1", digital[:200])
    write_segment(tmp_path, "part2", digital[200:])
    (tmp_path / "whole.hea").write_text("whole/2 2 100 600\npart1 200\npart2 400\n")
    fast, slow = one(tmp_path, "fast"), one(tmp_path / "whole", "slow")
    assert (fast.sample_rate, fast.unit, slow.sample_rate, slow.unit) == (200, "mV", 100, "mmHg")
    np.testing.assert_allclose(fast.read(), digital[:, :2].reshape(-1) / 200)
    expected = np.where(digital[:, 2] == -32768, np.nan, (digital[:, 2] + 50) / 10)
    np.testing.assert_allclose(slow.read(), expected)


def test_a_record_answers_to_all_its_names_and_is_listed_once(tmp_path):
    wfdb.wrsamp("r", 360, ["mV"], ["II"], SIGNAL[:, None], fmt=["212"], write_dir=str(tmp_path))
    for names in (["r"], ["r.hea"], ["r.dat"], ["r.dat", "r.hea"], ["."]):
        (recording,) = open_recordings([tmp_path / name for name in names])
        np.testing.assert_allclose(recording.read(), SIGNAL, atol=1e-3)
    (tmp_path / "r.hea").unlink()
    with pytest.raises(OneBitError, match=r"put r\.hea beside it"):
        one(tmp_path / "r.dat")


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "v5.mat", "v73.MAT", "a.flac", "a.dat"])
def test_cut_files_are_refused(tmp_path, name):
    saved(tmp_path, SIGNAL)
    write_segment(tmp_path, "a", THREE)
    soundfile.write(tmp_path / "a.flac", SIGNAL, 8000)
    for target, save in SAVERS.items():
        save(tmp_path / target, {"v": SIGNAL})
    path = tmp_path / name
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(OneBitError, match="cut short or damaged"):
        one(path, 0).read()


@pytest.mark.parametrize(
    ("name", "package"),
    [("a.hea", "wfdb"), ("a.bdf", "edfio"), ("a.xlsx", "openpyxl")],
)
def test_a_missing_package_gives_the_install_command(tmp_path, monkeypatch, name, package):
    (tmp_path / name).write_text("a 1 100\na.dat 310\n")
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(OneBitError, match=f"pip install {package}"):
        one(tmp_path / name)


def test_a_folder_is_sorted_and_gives_every_channel(tmp_path):
    np.save(tmp_path / "b.npy", THREE)
    soundfile.write(tmp_path / "a.wav", THREE, 8000)
    np.savetxt(tmp_path / "c.dat", THREE)
    (tmp_path / "README.txt").write_text("Recorded in\n2024\n")
    (tmp_path / "._a.wav").write_text("left by another system")
    with pytest.warns(OneBitWarning, match="README.txt"):
        recordings = open_recordings([tmp_path])
    names = [recording.source[-5:] for recording in recordings]
    assert names == ["a.wav"] * 3 + ["b.npy"] * 3 + ["c.dat"] * 3


def test_mistaken_names_are_refused(tmp_path):
    (tmp_path / "a.ods").write_text("x")
    for path, message in [
        ("no.npy", "not exist"),
        ("a.ods", "known kind"),
        (".", "no data files"),
    ]:
        with pytest.raises(OneBitError, match=message):
            one(tmp_path / path)
    for channel in (3, -1, "II"):
        with pytest.raises(OneBitError, match="no channel .*\n.*0, 1, 2"):
            one(saved(tmp_path, THREE), channel)


def test_all_gives_each_channel_of_each_source_in_order(tmp_path):
    soundfile.write(tmp_path / "a.wav", THREE[:, :2], 8000, "DOUBLE")
    np.savetxt(tmp_path / "b.csv", THREE, delimiter=",", header="I (mV),II (mV),p (Pa)")
    found = open_recordings([tmp_path], "all")
    assert [(one.source[-5:], one.channel, one.unit) for one in found] == [
        ("a.wav", "0", ""),
        ("a.wav", "1", ""),
        ("b.csv", "I", "mV"),
        ("b.csv", "II", "mV"),
        ("b.csv", "p", "Pa"),
    ]
    assert found[-1].channels == ("I", "II", "p")
    np.testing.assert_array_equal([one.read() for one in found], THREE.T[[0, 1, 0, 1, 2]])


def test_a_channel_named_all_is_taken_alone(tmp_path):
    np.savez(tmp_path / "a.npz", some=THREE[:, 0], All=SIGNAL)
    np.testing.assert_array_equal(one(tmp_path / "a.npz", "all").read(), SIGNAL)
