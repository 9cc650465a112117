"""A paced sensor, trained by the command."""

import json

import keras
import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.cli import main
from tests import samples

pytestmark = pytest.mark.slow


def test_it_trains_with_noise_in_any_unit_and_is_set_beside_level_crossing(tmp_path):
    seen, unseen = samples.recording(8000) * 300 + 1e4, samples.recording(seed=1) * 300 + 1e4
    np.save(tmp_path / "seen.npy", seen)
    options = "--encoder paced --length 50 --bits 77 --layers 2 --steps 4 --noise 30"
    assert (
        main(["train", *options.split(), "--data", f"{tmp_path}/seen.npy", "-o", str(tmp_path)])
        == 0
    )
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["model"]["architecture"], report["model"]["format_version"]) == ("lg_net", 8)
    assert report["baseline"]["name"] == "level crossing"
    assert report["history"][-1]["validation_db"] < report["history"][0]["validation_db"]

    model, frames = keras.saving.load_model(tmp_path / "model.keras"), unseen.reshape(-1, 50)
    assert ko.evaluate(model, unseen, noise=30)["nmse_db"] < -15
    bits = model.encode(frames)
    for layers, estimate in enumerate(model.by_layer(bits), start=1):
        np.testing.assert_allclose(model.decode(bits, layers), estimate, atol=0.1)
