"""A file that cannot be read is called damaged only if it is."""

import errno
import gzip
import os
import subprocess
import sys
import wave

import h5py
import numpy as np
import pytest
import soundfile

from keras_onebit import OneBitError
from keras_onebit.readers import open_recordings
from keras_onebit.readers.text import lines
from tests.readers.writing import SAVERS, SIGNAL, THREE, one, write_npy, write_segment

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.errors.OneBitWarning")


def refusal(path):
    with pytest.raises(OneBitError) as caught:
        open_recordings([path])[0].read()
    assert "damaged" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("error", "said"),
    [
        (MemoryError(), "not enough memory"),
        (OSError(errno.ENOMEM, os.strerror(errno.ENOMEM)), "not enough memory"),
        (OSError(errno.EIO, "Input/output error"), "Input/output error"),
        (ModuleNotFoundError("", name="PIL.Image"), "pip install pillow"),
        (ImportError("libz.so: wrong ELF class"), "wrong ELF class"),
        (NotImplementedError("deflate64"), "deflate64"),
    ],
    ids=repr,
)
def test_a_cause_outside_the_file_is_named(tmp_path, monkeypatch, error, said):
    def fail(*_, **__):
        raise error

    np.savez(tmp_path / "a.npz", v=np.ones(9))
    monkeypatch.setattr(np.lib.format, "read_array", fail)
    assert said in refusal(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("name", "data", "said"),
    [
        ("a.mat", b"# Created by Octave 8.4.0\n# name: x\n" * 9, "save -v7"),
        ("a.mat", b"Octave-1-L" + bytes(200), "save -v7"),
        ("a.edf", gzip.compress(bytes(999)), "gzip"),
        ("a.npy.gz", gzip.compress(bytes(999)), "gzip"),
        ("a.xlsx", b"\xd0\xcf\x11\xe0" + bytes(600), "password"),
        ("a.npz", b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        *((f"a.{end}", b"<!DOCTYPE html>" * 40, "web page") for end in ("wav", "h5")),
        ("a.hea", b"<!DOCTYPE html>", "<!DOC"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_of_another_format_is_named(tmp_path, name, data, said):
    (tmp_path / name).write_bytes(data)
    assert said in refusal(tmp_path / name)


@pytest.mark.parametrize("rows", [2, 50_000])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    [
        "utf-8",
        "utf-8-sig",
        "utf-16",
        "utf-16-le",
        "utf-16-be",
        "utf-32",
        "utf-32-le",
        "utf-32-be",
        "cp1252",
        "latin-1",
    ],
)
def test_text_is_decoded_as_written_wherever_its_odd_letters_are(tmp_path, encoding, ending, rows):
    table = "0.25,-12\n" * rows
    for odd in ("ecg (µV),b\n", "Größe,T (°C)\n"):
        for text in (odd + table, table + odd):
            (tmp_path / "a.csv").write_bytes(text.replace("\n", ending).encode(encoding))
            is_same = "".join(lines.open_text(tmp_path / "a.csv")()) == text
            assert is_same  # pytest would take minutes to show the difference


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "cp1252"])
def test_a_micro_sign_gives_the_unit_also_in_a_padded_file(tmp_path, opened, encoding):
    text = "Größe (µV),T (°C)\n" + "0.25,-12\n0.5,3\n" * 9
    (tmp_path / "a.csv").write_bytes(text.encode(encoding) + bytes(512))
    found = [(one.channel, one.unit) for one in opened(tmp_path / "a.csv")[0]]
    assert found == [("Größe", "µV"), ("T", "°C")]


def test_limits_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK", 100)
    monkeypatch.setattr(lines, "_LONGEST_LINE", 100)
    np.save(tmp_path / "a.npy", np.zeros(3, [(f"field{k}", "f4") for k in range(900)]))
    (tmp_path / "line.csv").write_text("1," * 200)
    (tmp_path / "heading.csv").write_text("word\n" * 10_001 + "1.5\n" * 20)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("v", (2**30,), "f4")
    for path in tmp_path.iterdir():
        assert "limit" in refusal(path).replace(str(path), "")


def test_with_few_libraries_common_files_are_read_and_others_name_their_library(tmp_path):
    (tmp_path / "long.csv").write_text("v\n" + "0.25\n-0.5\n" * 20_000)
    np.savez(tmp_path / "a.npz", v=[0.25, -0.5])
    with wave.open(str(tmp_path / "a.wav"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(np.array([2**13, -(2**14)], "<i2").tobytes())
    code = """
import sys
from pathlib import Path
import charset_normalizer, numpy, soundfile

class Absent:
    def find_spec(name, *_):
        if name.partition(".")[0] not in {"keras_onebit", *sys.modules, *sys.stdlib_module_names}:
            raise ModuleNotFoundError(name=name)

sys.meta_path.insert(0, Absent)
from keras_onebit import OneBitError
from keras_onebit.readers import open_recordings

folder = Path(sys.argv[1])
for recording in open_recordings([folder]):
    assert list(recording.read()[-2:]) == [0.25, -0.5]
for name in "a.mat a.h5 a.parquet a.edf a.xlsx tfds:mnist".split():
    if not name.startswith("tfds:"):
        (name := folder / name).write_text("?")
    try:
        open_recordings([name])
    except OneBitError as error:
        print(str(error).partition("pip install ")[2])
"""
    said = subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True)
    assert " ".join(said.split()) == "h5py h5py pyarrow edfio openpyxl tensorflow"


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "v5.mat", "v73.MAT", "a.flac", "a.dat"])
def test_cut_files_are_refused(tmp_path, name):
    write_npy(tmp_path, SIGNAL)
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
