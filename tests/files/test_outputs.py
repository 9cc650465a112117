import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import wfdb

from keras_onebit.cli import main
from keras_onebit.files import locks
from tests.samples import ecg

MODEL = "pretrained:ecg-2"
COMMANDS = {
    "b.1bit": f"encode {MODEL} in/a.npy -o",
    "b.bin": f"encode {MODEL} in/a.npy --packets -o",
    "b.csv": f"decode {MODEL} a.1bit -o",
    "b.png": f"evaluate {MODEL} --data in/a.npy --plot",
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The error of a command, or None if it succeeds."""
    monkeypatch.chdir(tmp_path)
    os.mkdir("in")
    np.save("in/a.npy", ecg()[:2048])

    def run(command):
        status, error = main(command.split()), capsys.readouterr().err
        return error if status else None

    assert run(f"encode {MODEL} in/a.npy -o a.1bit") is None
    return run


@pytest.mark.parametrize("name", COMMANDS)
def test_an_output_is_replaced_only_when_asked_and_never_under_a_receiver(run, name):
    command, output = f"{COMMANDS[name]} {name}", Path(name)
    output.write_text("mine")
    assert "--overwrite" in run(command)
    with locks.writing(output):
        assert "receiver is writing" in run(f"{command} --overwrite")
    assert output.read_text() == "mine"
    assert run(f"{command} --overwrite") is None and output.read_bytes() != b"mine"


def test_an_input_is_never_replaced_under_any_of_its_names(run):
    wfdb.wrsamp("r", 360, ["mV"], ["I"], ecg()[:2048, None], fmt=["16"])
    os.link("in/a.npy", "hard.1bit")
    os.symlink("in/a.npy", "soft.1bit")
    for source, output in [
        ("in", "in/a.npy"),
        ("in", "hard.1bit"),
        ("in", "soft.1bit"),
        ("r", "r.dat"),
    ]:
        assert "also an input" in run(f"encode {MODEL} {source} -o {output} --overwrite")


def test_a_folder_is_filled_again_and_keeps_its_other_files(run):
    shutil.copy("in/a.npy", "in/b.npy")
    os.mkdir("bits")
    for name in ("a.1bit", "notes"):
        Path("bits", name).write_text("mine")
    assert "--overwrite" in run(f"encode {MODEL} in -o bits")
    assert run(f"encode {MODEL} in -o bits --overwrite") is None
    bits = Path("a.1bit").read_bytes()
    found = {path.name: path.read_bytes() for path in Path("bits").iterdir()}
    assert found == {"a.1bit": bits, "b.1bit": bits, "notes": b"mine"}


def test_a_full_temporary_folder_is_named(run, monkeypatch):
    monkeypatch.setattr("keras_onebit.readers.spool._BYTES_IN_MEMORY", 64)
    monkeypatch.setattr("tempfile.TemporaryFile", lambda **_: open("/dev/full", "r+b"))  # noqa: SIM115
    if not os.path.exists("/dev/full"):
        pytest.skip("there is no device that is always full")
    error = run("encode pretrained:universal in/a.npy -o b.1bit")
    assert "temporary folder" in error and "TMPDIR" in error and "b.1bit" not in error
