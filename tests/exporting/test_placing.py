import shutil
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import keras_onebit as ko
from keras_onebit.exporting import placing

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


def test_a_second_export_is_version_2_and_warns_of_another_encoder(model, small_model, tmp_path):
    ko.export(model, tmp_path)
    first = contents(tmp_path / "1")
    with warnings.catch_warnings(), pytest.raises(ko.OneBitWarning, match="model_version_policy"):
        warnings.simplefilter("error", ko.OneBitWarning)
        ko.export(small_model(seed=1), tmp_path)
    assert names(tmp_path) == ["1"]  # the warning comes first
    with pytest.warns(ko.OneBitWarning, match="another encoder than version 1"):
        report = ko.export(small_model(seed=1), tmp_path)
    assert report["path"] == str(tmp_path / "2")
    assert names(tmp_path) == ["1", "2"] and contents(tmp_path / "1") == first
    with pytest.raises(ko.OneBitError, match="folder above"):
        ko.export(model, tmp_path / "1")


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


@pytest.mark.parametrize("place", [placing.add_version, placing.add_files])
def test_a_full_disk_leaves_nothing(tmp_path, draft, monkeypatch, place):
    copy = shutil.copyfile

    def copy_the_first_only(source, target):
        if source.name != "a":
            raise OSError("No space left on device")
        return copy(source, target)

    monkeypatch.setattr(shutil, "copyfile", copy_the_first_only)
    with pytest.raises(OSError, match="No space") as failure:
        place(draft, tmp_path / "new/out")
    assert failure.value.filename == str(tmp_path / "new/out")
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
