"""Files of each format version, which every later release must open."""

import io
import json
import shutil
import zipfile
from pathlib import Path

import h5py
import keras
import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.cli import main
from keras_onebit.training.checkpoint import Checkpoint
from tests import samples
from tests.processes import python

FOLDER = Path(__file__).parents[1] / "fixtures" / "models-v1"
MODELS = {
    f"{folder.name}/{name}": facts
    for folder in FOLDER.parent.glob("models-v*")
    for name, facts in json.loads((folder / "expected.json").read_text()).items()
}


def stored_arrays(path):
    with zipfile.ZipFile(path) as archive:
        content = io.BytesIO(archive.read("model.weights.h5"))
    with h5py.File(content) as file:
        names = []
        file.visit(names.append)
        return [file[name][()] for name in names if isinstance(file[name], h5py.Dataset)]


@pytest.mark.slow
@pytest.mark.parametrize("entry", sorted(MODELS))
def test_a_stored_model_opens_whole_and_gives_its_bits_and_signals(entry):
    path = FOLDER.parent / f"{entry}.keras"
    name = path.stem
    model = ko.load_model(path)
    assert MODELS[entry].items() <= model.describe().items()
    loaded = {weight.tobytes() for weight in model.get_weights()}
    assert {array.tobytes() for array in stored_arrays(path)} <= loaded
    with np.load(path.with_name("expected.npz")) as expected:
        bits = expected[f"{name}_bits"]
        np.testing.assert_array_equal(model.encode(expected[f"{name}_signals"]), bits)
        for layers, key in ((None, "decoded"), (1, "first_layer")):
            np.testing.assert_allclose(
                model.decode(bits, layers), expected[f"{name}_{key}"], atol=1e-3
            )


@pytest.mark.parametrize("entry", sorted(MODELS))
def test_keras_opens_it_too_and_it_is_saved_again_with_names(entry, tmp_path):
    path = FOLDER.parent / f"{entry}.keras"
    model = keras.saving.load_model(path)
    model.save(tmp_path / "model.keras")
    again, expected = ko.load_model(tmp_path), ko.load_model(path)
    assert again.describe() == expected.describe() | {"format_version": 8}
    assert again.frozen() == expected.frozen()
    for ours, theirs in zip(again.get_weights(), expected.get_weights(), strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("name", ["layers-v1", "layers-v2"])
def test_a_users_own_model_opens(name):
    """The first has each public layer, with numbered weights. The second has the robust form."""
    folder = FOLDER.parent / name
    with np.load(folder / "expected.npz") as expected:
        outputs = keras.saving.load_model(folder / "own.keras")(expected["signals"])
        np.testing.assert_allclose(outputs, expected["outputs"], atol=1e-4)


@pytest.mark.slow
def test_a_stored_checkpoint_resumes(tiny, tmp_path):
    path = Path(shutil.copy(FOLDER / "checkpoint.npz", tmp_path))
    before = Checkpoint.from_bytes(path.read_bytes()).history
    model = tiny(layers=3)
    with pytest.warns(ko.OneBitWarning, match="stable form"):
        history = ko.train(
            model, steps=10, batch_size=64, checkpoint=path, resume=True, verbose=False
        )
    assert model.settings == tiny(layers=3, stable=True).settings
    assert history[:2] == before
    assert history[-1]["layers"] == 3
    assert history[-1]["validation_db"] < history[2]["validation_db"] < 0


@pytest.mark.slow
def test_so_does_one_of_version_3_that_keeps_no_best_weights(tiny, tmp_path):
    path = Path(shutil.copy(FOLDER.parent / "checkpoint-v3.npz", tmp_path))
    stored = Checkpoint.from_bytes(path.read_bytes())
    assert (len(stored.history), stored.best) == (1, []) and stored.optimizer
    history = ko.train(tiny(paper=True), steps=2, checkpoint=path, resume=True, verbose=False)
    assert history[:1] == stored.history and [entry["layers"] for entry in history] == [1, 2]


@pytest.mark.slow
def test_a_run_of_the_stable_form_resumes_under_the_command_that_began_it(tmp_path, capsys):
    """That command left the depth and K to their defaults, and had fixed hardware."""
    np.savez(hardware := tmp_path / "hardware.npz", **samples.hardware())
    unbroken = ko.build_model("lg_rfpi", sensing=hardware, stable=True)
    run = {"steps": 1, "verbose": False}
    ko.train(unbroken, **run)
    begun = ko.build_model("lg_rfpi", sensing=hardware, stable=True)
    stop = keras.callbacks.LambdaCallback(
        on_epoch_end=lambda *_: setattr(begun, "stop_training", True)
    )
    ko.train(begun, checkpoint=tmp_path / "checkpoint.npz", callbacks=[stop], **run)

    words = ["train", "--arch", "lg_rfpi", "--sensing", str(hardware), "--steps", "1"]
    words += ["--out", str(tmp_path), "--resume"]
    assert main([*words, "--layers", "7"]) == 2 and "layers 30, not 7" in capsys.readouterr().err
    assert main(words) == 0
    resumed = ko.load_model(tmp_path)
    assert resumed.describe() == unbroken.describe() and resumed.depth == 30
    assert all(map(np.array_equal, resumed.get_weights(), unbroken.get_weights()))


def test_the_weights_of_an_earlier_model_go_into_a_model_of_the_stable_form(tiny):
    stored, model = ko.load_model(FOLDER / "rfpi.keras"), tiny(layers=3, stable=True)
    model.load_weights(FOLDER / "rfpi.keras")
    assert all(map(np.array_equal, model.get_weights(), stored.get_weights()))


@pytest.mark.slow
def test_keras_opens_a_family_that_is_not_loaded_yet(tmp_path):
    files = [FOLDER.parent / name / "model.keras" for name in ("sar/codec-v2", "pictures/codec-v3")]
    script = """
import sys, keras, keras_onebit
assert "keras_onebit.models.sar" not in sys.modules
print(*(type(keras.saving.load_model(file)).__name__ for file in sys.argv[1:]))
"""
    assert python("-c", script, *files, cwd=tmp_path)[0].split() == ["SarModel", "PictureModel"]


@pytest.mark.parametrize("options", [{}, {"paper": True}, {"encoder": "tracker"}])
def test_inside_a_users_model_the_weights_keep_their_place(tiny, options, tmp_path):
    keras.Sequential([keras.Input((16,)), tiny(**options)]).save_weights(tmp_path / "a.weights.h5")
    with h5py.File(tmp_path / "a.weights.h5") as file:
        assert list(file["layers"]) == ["one_bit_model"]
