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
from PIL import Image

from keras_onebit import OneBitError
from keras_onebit.files.readers import open_recordings
from keras_onebit.files.readers.text import lines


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
        *((f"a.{end}", b"<!DOCTYPE html>" * 40, "<!DOC") for end in ("wav", "h5", "tif", "hea")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_of_another_format_is_named(tmp_path, name, data, said):
    (tmp_path / name).write_bytes(data)
    assert said in refusal(tmp_path / name)


def test_limits_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    monkeypatch.setattr(lines, "BLOCK", 100)
    monkeypatch.setattr(lines, "_LONGEST_LINE", 100)
    Image.new("L", (9, 9)).save(tmp_path / "a.png")
    np.save(tmp_path / "a.npy", np.zeros(3, [(f"field{k}", "f4") for k in range(900)]))
    (tmp_path / "line.csv").write_text("1," * 200)
    (tmp_path / "heading.csv").write_text("word\n" * 10_001 + "1.5\n" * 20)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("v", (2**30,), "f4")
    for path in tmp_path.iterdir():
        assert "limit" in refusal(path).replace(str(path), "")


def test_with_numpy_alone_common_files_are_read_and_others_name_their_library(tmp_path):
    (tmp_path / "long.csv").write_text("v\n" + "0.25\n-0.5\n" * 20_000)
    np.savez(tmp_path / "a.npz", v=[0.25, -0.5])
    with wave.open(str(tmp_path / "a.wav"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(np.array([2**13, -(2**14)], "<i2").tobytes())
    code = """
import sys
from pathlib import Path
import numpy

class Absent:
    def find_spec(name, *_):
        if name.partition(".")[0] not in {"numpy", "keras_onebit", *sys.stdlib_module_names}:
            raise ModuleNotFoundError(name=name)

sys.meta_path.insert(0, Absent)
from keras_onebit import OneBitError
from keras_onebit.files.readers import open_recordings

folder = Path(sys.argv[1])
for recording in open_recordings([folder]):
    assert list(recording.read()[-2:]) == [0.25, -0.5]
for name in "a.mat a.h5 a.parquet a.tif a.flac a.edf a.xlsx tfds:mnist".split():
    if not name.startswith("tfds:"):
        (name := folder / name).write_text("?")
    try:
        open_recordings([name])
    except OneBitError as error:
        print(str(error).partition("pip install ")[2])
"""
    said = subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True)
    assert " ".join(said.split()) == "h5py h5py pyarrow pillow soundfile edfio openpyxl tensorflow"
