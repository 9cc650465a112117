import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.exporting import placing
from keras_onebit.exporting.formats import FORMATS

# Dies with no chance to clean up, at the last moment before the version would appear.
KILLED_EXPORT = """
import os, signal, sys
import keras_onebit as ko

def kill(event, arguments):
    if event == "os.rename" and os.path.dirname(arguments[1]) == sys.argv[1]:
        os.kill(os.getpid(), signal.SIGKILL)

model = ko.build_model("lg_rfpi", length=8, bits=16, layers=1, sparsity=2)
sys.addaudithook(kill)
ko.export(model, sys.argv[1])
"""


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.fixture
def draft(tmp_path):
    folder = tmp_path / "draft"
    folder.mkdir()
    for name in "ab":
        (folder / name).write_text(name)
    return folder


@pytest.mark.slow
def test_a_served_folder_takes_another_encoder_only_when_told(model, small_model, tmp_path):
    ko.export(model, tmp_path)
    first, other = contents(tmp_path / "1"), small_model(seed=1)
    assert ko.export(model, tmp_path, layers=1)["path"] == str(tmp_path / "2")
    with pytest.raises(ko.OneBitError, match=f"(?s){model.fingerprint}.*--new-encoder"):
        ko.export(other, tmp_path, overwrite=True)
    assert names(tmp_path) == ["1", "2"]
    assert ko.export(other, tmp_path, new_encoder=True)["path"] == str(tmp_path / "3")
    with pytest.raises(ko.OneBitError, match=f"3 has the encoder {other.fingerprint}"):
        ko.export(model, tmp_path)
    assert contents(tmp_path / "1") == first
    with pytest.raises(ko.OneBitError, match="folder above"):
        ko.export(model, tmp_path / "1")


def test_a_version_of_unknown_encoder_is_refused_at_the_last_moment_too(tmp_path, draft):
    base = tmp_path / "served"
    (base / "9").mkdir(parents=True)  # no server loads this one
    assert placing.add_version(draft, base, "abc").name == "10"
    (base / "9/saved_model.pb").touch()
    with pytest.raises(ko.OneBitError, match="9 does not say which encoder"):
        placing.add_version(draft, base, "abc")
    assert names(base) == ["10", "9"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGKILL")
def test_a_killed_export_leaves_no_numbered_folder(tmp_path, draft, monkeypatch):
    base = tmp_path / "served"
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    child = subprocess.run([sys.executable, "-c", KILLED_EXPORT, base], capture_output=True)
    assert child.returncode == -signal.SIGKILL, child.stderr
    (left,) = names(base)
    assert left.startswith(".partial-")
    assert placing.add_version(draft, base) == base / "1"


def test_the_number_follows_the_highest(tmp_path, draft):
    for name in ("2", "010", "latest", "²"):
        (tmp_path / "served" / name).mkdir(parents=True)
    assert placing.add_version(draft, tmp_path / "served").name == "11"


def test_simultaneous_exports_get_a_number_each(tmp_path, draft):
    base = tmp_path / "served"
    with ThreadPoolExecutor(8) as pool:
        versions = list(pool.map(lambda _: placing.add_version(draft, base), range(8)))
    assert sorted(version.name for version in versions) == names(base) == list("12345678")
    assert all(names(version) == ["a", "b"] for version in versions)


@pytest.mark.parametrize(
    ("place", "named"), [(placing.add_version, "new/out/1"), (placing.add_files, "new/out")]
)
def test_a_full_disk_leaves_nothing(tmp_path, draft, monkeypatch, place, named):
    write = Path.write_bytes

    def write_one_only(path, content):
        if path.name != "a":
            raise OSError("No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", write_one_only)
    with pytest.raises(OSError, match="No space") as failure:
        place(draft, tmp_path / "new/out")
    assert failure.value.filename == str(tmp_path / named)
    assert names(tmp_path) == ["draft"]


def test_files_join_a_folder_and_replace_nothing(model, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    ko.export(model, tmp_path, "micro")
    assert names(tmp_path) == ["encoder.c", "encoder.h", "encoder.tflite", "notes.txt"]
    before = contents(tmp_path)
    with pytest.raises(ko.OneBitError, match="encoder.tflite exists"):
        ko.export(model, tmp_path, "tflite")
    with pytest.raises(ko.OneBitError, match="not a folder"):
        ko.export(model, tmp_path / "notes.txt/out", "sensing")
    assert contents(tmp_path) == before


@pytest.mark.slow
@pytest.mark.parametrize("format", [name for name, row in FORMATS.items() if not row.is_numbered])
def test_an_earlier_export_goes_only_with_overwrite(small_model, tmp_path, format):
    for name in (*FORMATS[format].file_names("onebit"), "notes.txt"):
        (tmp_path / name).write_text("earlier")
    model, before = small_model(matrix="sign", layers=1), contents(tmp_path)
    with pytest.raises(ko.OneBitError, match="exists.*--overwrite"):
        ko.export(model, tmp_path, format)
    assert contents(tmp_path) == before
    report = ko.export(model, tmp_path, format, overwrite=True)
    assert names(tmp_path) == sorted([*report["files"], "notes.txt"])
    assert [path.name for path, now in contents(tmp_path).items() if now == b"earlier"] == [
        "notes.txt"
    ]


def test_overwrite_spares_a_model_and_the_data(model, frames, tmp_path):
    model.save(tmp_path / "model.keras")
    np.savez(tmp_path / "sensing.npz", frames)
    before = contents(tmp_path)
    with pytest.raises(ko.OneBitError, match="never replaces"):
        ko.export(ko.load_model(tmp_path), tmp_path, "codec", overwrite=True)
    for data in (tmp_path / "sensing.npz", [str(tmp_path)]):
        with pytest.raises(ko.OneBitError, match="also an input"):
            ko.export(model, tmp_path, "sensing", data=data, overwrite=True)
    assert contents(tmp_path) == before


def test_a_file_that_appears_during_the_check_stays(tmp_path, draft):
    (tmp_path / "b").write_text("mine")
    with pytest.raises(ko.OneBitError, match="b exists"):
        placing.add_files(draft, tmp_path)
    assert names(tmp_path) == ["b", "draft"] and (tmp_path / "b").read_text() == "mine"
