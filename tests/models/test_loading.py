import io
import json
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest

import keras_onebit as ko
from tests import samples


@pytest.fixture(scope="module")
def model(tiny):
    return samples.scramble(tiny("lg_biht", stages=2, noise=20.0))


@pytest.fixture(scope="module")
def saved(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.keras"
    model.save(path)
    return path


def rewritten(saved, folder, change):
    """A copy of the file, after `change` has edited its description."""
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(folder / "model.keras", "w") as new:
        description = json.loads(old.read("config.json"))
        change(description)
        for name in old.namelist():
            new.writestr(name, json.dumps(description) if name == "config.json" else old.read(name))
    return folder


def test_a_file_or_its_folder_gives_the_model_back(model, saved):
    for loaded in (ko.load_model(str(saved)), ko.load_model(saved.parent)):
        assert loaded.describe() == model.describe()
        for ours, theirs in zip(loaded.get_weights(), model.get_weights(), strict=True):
            np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("place", ["top", "compile_config", "settings"])
def test_code_that_a_file_names_is_never_imported(model, saved, tmp_path, monkeypatch, place):
    (tmp_path / "planted.py").write_text("class Thing: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    named = {"module": "planted", "class_name": "Thing", "registered_name": "Thing", "config": {}}
    changes = {
        "top": lambda description: description.update(named),
        "compile_config": lambda description: description.update(compile_config={"loss": named}),
        "settings": lambda description: description["config"]["settings"].update(basis=named),
    }
    folder = rewritten(saved, tmp_path, changes[place])
    if place == "compile_config":
        assert ko.load_model(folder).fingerprint == model.fingerprint
    else:
        with pytest.raises(ko.OneBitError):
            ko.load_model(folder)
    assert "planted" not in sys.modules


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda config: config.update(format_version=99), "Upgrade"),
        (lambda config: config["settings"].update(layers=10**9), "layers"),
        (lambda config: config["settings"].update(layers=3), "damaged"),
        (lambda config: config.pop("origin"), "damaged"),
    ],
)
def test_a_description_that_does_not_fit_is_refused(saved, tmp_path, change, cause):
    with pytest.raises(ko.OneBitError, match=cause):
        ko.load_model(rewritten(saved, tmp_path, lambda description: change(description["config"])))


def test_a_cut_or_corrupted_file_is_refused(saved, tmp_path):
    content = saved.read_bytes()
    middle = len(content) // 2
    corrupted = content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]
    for damaged in (b"", content[:middle], corrupted):
        (tmp_path / "model.keras").write_bytes(damaged)
        with pytest.raises(ko.OneBitError, match="damaged"):
            ko.load_model(tmp_path)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(ko.OneBitError, match="no model"):
        ko.load_model(tmp_path)


def test_weights_that_are_not_finite_are_refused(tiny, tmp_path):
    model = tiny()
    model.encoder.thresholds.assign(np.full(64, np.nan))
    model.save(tmp_path / "model.keras")
    with pytest.raises(ko.OneBitError, match="not finite"):
        ko.load_model(tmp_path)


def with_weights_edited(saved, folder, change):
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(folder / "model.keras", "w") as new:
        content = io.BytesIO(old.read("model.weights.h5"))
        with h5py.File(content, "r+") as file:
            change(file)
        for name in old.namelist():
            new.writestr(name, content.getvalue() if name.endswith(".h5") else old.read(name))
    return folder


def test_a_weight_is_found_by_its_name_alone(model, saved, tmp_path):
    def rearrange(file):
        file.move("layers/linear_start", "layers/some_other_class")
        file.move("encoder/vars/encoder.thresholds", "decoder/vars/encoder.thresholds")

    loaded = ko.load_model(with_weights_edited(saved, tmp_path, rearrange))
    for ours, theirs in zip(loaded.get_weights(), model.get_weights(), strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    "change",
    [
        lambda file: file.create_dataset("layers/prior/vars/prior.means", data=[1.0]),
        lambda file: file.create_dataset("decoder/vars/decoder.more", data=[1.0]),
        lambda file: file.move("decoder/vars/decoder.width", "decoder/vars/decoder.steepness"),
        lambda file: file.pop("encoder/vars/encoder.feedback"),
        lambda file: file.pop("layers/linear_start"),
    ],
)
def test_an_unknown_or_a_missing_weight_is_refused(saved, tmp_path, change):
    with pytest.raises(ko.OneBitError, match="damaged"):
        ko.load_model(with_weights_edited(saved, tmp_path, change))


def test_an_older_file_with_an_unknown_part_is_refused(tmp_path):
    older = Path(__file__).parents[1] / "fixtures" / "models-v1" / "rfpi.keras"
    folder = with_weights_edited(older, tmp_path, lambda file: file.copy("decoder", "layers/prior"))
    with pytest.raises(ko.OneBitError, match="damaged"):
        ko.load_model(folder)
