"""The examples of the README and the API page, run as written. `make docs` runs the gallery."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf

import keras_onebit as ko
from keras_onebit.cli import main
from keras_onebit.signals.synthetic import unseen_signals
from tests import references
from tests.exporting.runtimes import in_litert

pytestmark = pytest.mark.usefixtures("uncompiled")

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "nmse_db"),
    [("README.md", -33), ("docs/api.md", -23), ("docs/pictures.md", -16), ("docs/layers.md", -18)],
)
def test_python_examples_recover_their_signals(page, nmse_db, clone, own_decoders):
    names = {}
    exec("\n".join(blocks(ROOT / page, "python")), names)
    x, x_hat = names["x"], names["x_hat"].astype(float)
    assert 10 * np.log10(np.mean((x - x_hat) ** 2) / x.var()) < nmse_db


def commands(program):
    lines = "".join(blocks(ROOT / "README.md", "sh")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith(program)]


@pytest.mark.slow
def test_the_readmes_first_commands_give_two_exports_that_decode_alike(clone):
    assert commands("make") == [["train"], ["test"]]
    recipe = subprocess.check_output(
        ["make", "--dry-run", "--silent", "train"], cwd=ROOT, text=True
    )
    train, exports = shlex.split(recipe.splitlines()[-1])[1:], commands("python ")
    assert [words[0] for words in exports] == ["export/run.py"] * 2
    for script, *options in ([*train, "--steps", "5", "--layers", "6"], *exports):
        subprocess.run([sys.executable, ROOT / script, *options], check=True)

    x = unseen_signals(128, 16)[:200].astype(np.float32)
    (bits,) = in_litert([("lite/encoder.tflite", "encode", x)])
    (in_tflite,) = in_litert([("lite/decoder.tflite", "decode", bits)])
    served = tf.saved_model.load("served/onebit/1").signatures["serving_default"]
    in_savedmodel = served(bits=tf.constant(bits))["signal"].numpy()
    assert np.median(np.abs(in_tflite - in_savedmodel).max(axis=1)) < 1e-4
    errors = [references.nmse_db(x, estimate) for estimate in (in_tflite, in_savedmodel)]
    assert errors[0] == pytest.approx(errors[1], abs=0.01) and errors[0] < -19


@pytest.mark.slow
def test_the_readme_commands_give_the_recordings_back(clone):
    rng = np.random.default_rng(0)
    for name in ("day1", "day2"):
        signal = np.convolve(rng.normal(size=8_000), np.hanning(25), "valid")
        np.savetxt(f"{name}.csv", signal, header="ecg", comments="")
    assert len(commands("onebit")) >= 7
    for words in commands("onebit"):
        assert main(words + ["--steps", "2", "--layers", "1"] * (words[0] == "train")) == 0
    assert np.sum((np.load("day2.npy") - signal) ** 2) < 1e-3 * np.sum(signal**2)
    ecg = np.loadtxt("examples/ecg.csv", skiprows=4)
    restored = np.loadtxt("restored.csv", skiprows=1, delimiter=",")[:, 1]
    assert np.mean((restored - ecg) ** 2) < 10**-3.3 * ecg.var()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_reference_and_the_api_page_have_every_public_name():
    reference = "".join(page.read_text() for page in (ROOT / "docs/reference").glob("*.rst"))
    public = {*ko.__all__, *ko.layers.__all__} - {"layers", "losses", "ops"}
    assert public <= set(re.findall(r"^\.\. auto\w+:: (\w+)$", reference, re.M))
    assert public <= set(re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text()))
