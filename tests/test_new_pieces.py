"""A family and a decoder can be added with no change to the package's files."""

import keras
import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.cli import main
from keras_onebit.models import FAMILIES
from tests import references, samples, toys

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def rows(monkeypatch, own_decoders):
    monkeypatch.setitem(FAMILIES, "ladder", "tests.ladder:LadderFamily")
    ko.register_decoder("perceptron", toys.Perceptron, layers=3)


def test_they_train_are_stored_encode_and_decode(tmp_path):
    np.save(tmp_path / "day1.npy", samples.recording())
    pieces = [
        "--arch",
        "lg_perceptron",
        "--encoder",
        "ladder",
        "--length",
        "8",
        "--bits",
        "64",
        "--steps",
        "3",
    ]
    assert main(["train", *pieces, "--data", f"{tmp_path}/day1.npy", "-o", f"{tmp_path}/run"]) == 0
    x, codec = samples.recording(800, seed=1), ko.load_codec(tmp_path / "run")
    assert np.mean((codec.decompress(codec.compress(x)) - x) ** 2) < 0.05 * x.var()

    frames, model = x.reshape(-1, 8), keras.saving.load_model(tmp_path / "run" / "model.keras")
    np.testing.assert_allclose(model(frames), codec.decode(codec.encode(frames)), atol=1e-3)
    assert ko.export(model, tmp_path / "lite", format="tflite")["check"]["bit_agreement"] == 1


@pytest.mark.parametrize(
    ("architecture", "encoder"), [("lg_net", "ladder"), ("lg_perceptron", "tracker")]
)
def test_each_works_with_the_shipped_pieces(architecture, encoder):
    model = ko.build_model(architecture, 8, 64, 1, encoder=encoder)
    history = ko.train(model, samples.recording(), steps=1, verbose=False)
    assert history[-1]["validation_db"] < -12


def test_the_decoder_solves():
    x, phi = samples.sparse(20), np.random.default_rng(0).normal(size=(400, 16))
    found = ko.solve("perceptron", phi, references.sign(x @ phi.T))
    assert np.mean(np.sum((found - references.unit(x)) ** 2, axis=1)) < 0.02


def test_a_new_sensor_converts_in_another_process(tmp_path):
    model, frames = ko.build_model("lg_amp", 8, 64, 1, encoder="ladder"), samples.sparse(5, 8)
    model.save(tmp_path / "model.keras")
    bits = model.encode(frames)
    np.testing.assert_allclose(ko.load_codec(tmp_path).decode(bits), model(frames), atol=1e-4)
