"""The light install, built from a wheel as docs/install.md says. It needs a package index."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest
import soundfile

from keras_onebit.models.camera.reading import open_pictures, pixels_of
from tests.exporting.compiling import needs
from tests.packets_v1 import make_packet
from tests.processes import PATIENCE, ROOT

pytestmark = pytest.mark.slow

EXPORTED = ROOT / "tests/fixtures/exports/codec-v1"
ECG = np.loadtxt(ROOT / "examples/ecg.csv", skiprows=4)
NOT_BUILT = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")


def run(*words, status=0, variables=None, **options):
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        words,
        env=clean | (variables or {}),
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        **options,
    )
    if done.returncode and "Failed to establish a new connection" in done.stderr:
        pytest.skip("no package index can be reached")
    assert done.returncode == status, done.stderr
    return done


@pytest.fixture(scope="module")
def light(tmp_path_factory):
    work = tmp_path_factory.mktemp("light")
    source, folder, pip = work / "source", work / "venv", [sys.executable, "-m", "pip"]
    shutil.copytree(ROOT / "keras_onebit", source / "keras_onebit", ignore=NOT_BUILT)
    for name in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / name, source)
    run(*pip, "wheel", "--no-deps", "-w", work / "plain", source, variables={"CC": "no-compiler"})
    run(*pip, "wheel", "--no-deps", "-w", work, source)
    venv.create(folder, symlinks=os.name != "nt")
    install = [*pip, "--python", folder, "install"]
    run(*install, "-c", ROOT / "constraints.txt", "-r", ROOT / "requirements-codec.txt")
    run(*install, "--no-deps", *work.glob("*.whl"))
    return folder


@pytest.fixture
def onebit(light, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    (command,) = light.glob("*/onebit*")
    return lambda *words, status=0: run(command, *words, status=status)


def test_it_is_small_and_has_no_tensorflow(light):
    files = [path for path in light.rglob("*") if path.is_file() and not path.is_symlink()]
    assert sum(path.stat().st_size for path in files) < 200e6
    assert not list(light.glob("**/site-packages/tensorflow*"))


@pytest.mark.parametrize(("model", "repeats"), [("pretrained:ecg-2", 60), (EXPORTED, 1)])
def test_a_csv_goes_to_bits_and_comes_back_from_a_file_and_from_packets(onebit, model, repeats):
    signal = np.tile(ECG[:10240], repeats)
    with open("long.csv", "w") as file:
        file.write("time (s),ecg (mV)\n")
        file.writelines(f"{i / 360:.6f},{value}\n" for i, value in enumerate(signal.tolist()))
    onebit("encode", model, "long.csv", "-o", "a.1bit")
    onebit("decode", model, "a.1bit", "-o", "a.npy")
    facts, data, bits = (
        json.loads(onebit("inspect", name, "--json").stdout)
        for name in (model, "long.csv", "a.1bit")
    )
    assert facts["fingerprint"] == bits["fingerprint"]
    assert data["samples"] == bits["samples"] == len(signal)

    width = -(-bits["bits"] // 8)
    frames = np.fromfile("a.1bit", np.uint8)[-32 - width * bits["frames"] : -32].reshape(-1, width)
    with open("a.bin", "wb") as file:
        file.writelines(make_packet(bits["fingerprint"], *x) for x in enumerate(map(bytes, frames)))
    onebit("decode", model, "a.bin", "--packets", "-o", "b.npy")
    np.testing.assert_allclose(np.load("b.npy"), np.load("a.npy"), atol=1e-4)
    if model != EXPORTED:  # which is untrained
        assert np.mean((np.load("a.npy") - signal) ** 2) < 1e-3 * signal.var()


def test_sound_and_a_legacy_code_page_are_read(onebit):
    soundfile.write("a.flac", ECG[:999] / 8, 360)
    Path("a.csv").write_text("ecg (µV)\n" + "12\n-7\n" * 9, encoding="cp1252")
    assert json.loads(onebit("inspect", "a.flac", "--json").stdout)["samples"] == 999
    assert json.loads(onebit("inspect", "a.csv", "--json").stdout)["unit"] == "µV"


@needs("cc")
def test_the_documented_check_finds_the_compiled_core_from_inside_a_clone(light):
    (line,) = re.findall(r"python .*_compiled.*", (ROOT / "docs/install.md").read_text("utf-8"))
    (python,), clone = light.glob("*/python"), light.parent / "source"
    assert not list(clone.glob("keras_onebit/**/*.so"))
    run(python, *shlex.split(line)[1:], cwd=clone)


def test_a_picture_is_decoded_to_png(onebit):
    fixtures = ROOT / "tests/fixtures/pictures"
    decode = ["decode", fixtures / "codec-v3", fixtures / "v4.1bit", "-o"]
    onebit(*decode, "a.png")
    (picture,) = open_pictures("a.png")
    expected = np.load(fixtures / "expected.npz")["restored"]
    np.testing.assert_allclose(pixels_of(picture).astype(int), expected, atol=2)
    assert "pip install tifffile" in onebit(*decode, "a.tif", status=2).stderr


@needs("cc")
def test_without_a_compiler_the_install_succeeds_and_gives_the_same_bits(light, onebit, tmp_path):
    np.save("a.npy", ECG[:2000])
    encode = ["encode", "pretrained:universal", "a.npy", "--max-error", "0.01", "-o"]
    onebit(*encode, "compiled.1bit")
    assert list(light.glob("**/sar/_compiled*"))
    (wheel,), (python,) = light.parent.glob("plain/*.whl"), light.glob("*/python")
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", "plain", wheel)
    assert not list(tmp_path.glob("**/sar/_compiled*"))
    for words in ([*encode, "plain.1bit"], ["decode", encode[1], "plain.1bit", "-o", "b.npy"]):
        run(python, "-m", "keras_onebit", *words, variables={"PYTHONPATH": "plain"})
    assert (tmp_path / "plain.1bit").read_bytes() == (tmp_path / "compiled.1bit").read_bytes()
    assert np.abs(np.load("b.npy") - ECG[:2000]).max() <= 0.01


def test_what_needs_a_missing_library_says_how_to_get_it(onebit):
    alone = EXPORTED / "model.keras"
    np.save("a.npy", ECG)
    onebit("encode", alone, "a.npy", "-o", "a.1bit")
    errors = onebit("decode", alone, "a.1bit", "-o", "b.npy", status=2).stderr
    assert "needs TensorFlow" in errors and "--format codec" in errors
    for words in (["train", "--out", "run"], ["export", alone, "-o", "served"]):
        errors = onebit(*words, status=2).stderr
        assert "needs the package" in errors and "pip install" in errors
    assert sorted(os.listdir()) == ["a.1bit", "a.npy"]
