import numpy as np
import pytest

import keras_onebit as ko
from tests import references, samples

PHI = samples.hardware()["phi"]


@pytest.mark.parametrize(
    ("architecture", "options", "cause"),
    [
        ("rfpi", {}, "architecture must be one of"),
        ("lg_rfpi", {"sparsity": 17}, "sparsity"),
        ("lg_rfpi", {"sparsity": []}, "empty"),
        ("lg_rfpi", {"bits": 0}, "bits"),
        ("lg_rfpi", {"layers": 2.5}, "layers"),
        ("lg_rfpi", {"length": 8192, "bits": 65536}, "entries"),
        ("lg_rfpi", {"stages": 65}, "stages"),
        ("lg_rfpi", {"noise": np.nan}, "noise"),
        ("lg_rfpi", {"flip": 0.5}, "flip"),
        ("lg_rfpi", {"basis": "wavelet"}, "basis"),
        ("lg_rfpi", {"seed": -1}, "seed"),
        ("lg_rfpi", {"freeze": "all"}, "freeze"),
        ("lg_biht", {"freeze": "shrinkage", "paper": True}, "no shrinkage"),
        ("l_rfpi", {"stages": 2}, "Use lg_rfpi"),
        ("lg_amp", {"paper": True}, "paper"),
        ("l_rfpi", {"sensing": samples.hardware()}, "Use lg_rfpi"),
        ("lg_rfpi", {"sensing": {"phi": PHI}}, "Use l_rfpi"),
        ("l_rfpi", {"sensing": {"phi": PHI[:32]}}, "bits is 64"),
        ("l_rfpi", {"sensing": PHI}, "dict"),
        ("l_rfpi", {"sensing": {"Phi": PHI}}, "named"),
        ("l_rfpi", {"sensing": {"phi": PHI * 0}}, "zero"),
        ("l_rfpi", {"sensing": {"phi": PHI[0]}}, "matrix"),
        ("l_rfpi", {"sensing": "nowhere.npz"}, "nowhere.npz"),
        ("lg_rfpi", {"sensing": {"phi": PHI, "thresholds": np.ones(3)}}, "shape"),
        ("lg_rfpi", {"sensing": {"phi": PHI, "feedback": np.eye(64)}}, "triangular"),
    ],
)
def test_bad_settings_are_refused(tiny, architecture, options, cause):
    with pytest.raises(ko.OneBitError, match=cause):
        tiny(architecture, **options)


def test_numpy_numbers_are_settings_too(tiny, tmp_path):
    model = tiny(length=np.int64(16), sparsity=np.array([4, 2]), flip=np.float32(0.25))
    model.save(tmp_path / "model.keras")
    facts = ko.load_model(tmp_path).describe()
    assert (facts["length"], facts["sparsity"], facts["flip"]) == (16, [2, 4], 0.25)


def test_the_seed_decides_the_comparators(tiny):
    assert tiny(seed=1).fingerprint == tiny(seed=1).fingerprint != tiny(seed=2).fingerprint


def test_fixed_hardware_fires_alike_in_the_layers_and_in_encode(tiny, tmp_path):
    arrays, x = samples.hardware(feedback=True), samples.sparse(100)
    np.savez(tmp_path / "sensing.npz", **arrays)
    model, expected = tiny(sensing=tmp_path / "sensing.npz"), references.encode(x, **arrays)
    np.testing.assert_array_equal(model.encode(x), expected)
    signs = model.encoder(model.units.normalise(x).astype(np.float32)).numpy()
    np.testing.assert_array_equal(np.packbits(signs > 0, axis=1), expected)
