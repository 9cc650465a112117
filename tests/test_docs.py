"""The examples of the README and the API page, run as written. `make docs` runs the gallery."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_python_examples_recover_their_signals(page, clone):
    names = {}
    exec("\n".join(blocks(ROOT / page, "python")), names)
    x, x_hat = names["x"], names["x_hat"]
    assert np.sum((x - x_hat) ** 2) < 0.2 * np.sum(x**2)


def test_the_readme_commands_give_the_recordings_back(clone):
    rng = np.random.default_rng(0)
    for name in ("day1", "day2"):
        signal = np.convolve(rng.normal(size=8_000), np.hanning(25), "valid")
        np.savetxt(f"{name}.csv", signal, header="ecg", comments="")
    lines = "".join(blocks(ROOT / "README.md", "sh")).splitlines()
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("onebit")]
    assert len(commands) >= 7
    for words in commands:
        assert main(words + ["--steps", "2", "--layers", "1"] * (words[0] == "train")) == 0
    assert np.sum((np.load("day2.npy") - signal) ** 2) < 0.05 * np.sum(signal**2)
    ecg = np.loadtxt("examples/ecg.csv", skiprows=4)
    restored = np.loadtxt("restored.csv", skiprows=1, delimiter=",")[:, 1]
    assert np.mean((restored - ecg) ** 2) < 1e-3 * ecg.var()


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
    public = {*ko.__all__, *ko.layers.__all__} - {"layers", "ops"}
    assert public <= set(re.findall(r"^\.\. auto\w+:: (\w+)$", reference, re.M))
    assert public <= set(re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text()))
