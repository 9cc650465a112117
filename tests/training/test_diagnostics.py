import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.models import diagnostics
from keras_onebit.training.loop import as_source
from tests import samples

CODES = np.round(samples.recording() * 300 + 1024)
QUICK = {"steps": 2, "verbose": False}

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning"),
    pytest.mark.usefixtures("uncompiled"),
]


@pytest.fixture(scope="module")
def trained(tiny):
    model = tiny(layers=1)
    ko.train(model, CODES, **QUICK)
    return model


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (CODES * 1000, r"is \S+ times as large"),
        ((CODES - 1024) / 500 + 1024, r"0\.00\d+ times as large"),
        (CODES + 9000, r"lies around 1\.00\de\+04"),
    ],
)
def test_fine_tuning_in_other_units_is_refused(trained, data, cause):
    before = trained.get_weights()
    with pytest.raises(ko.OneBitError, match=cause):
        ko.train(trained, data, **QUICK)
    assert all(map(np.array_equal, trained.get_weights(), before))


@pytest.mark.parametrize("gain", [0.2, 5])
def test_a_quieter_or_a_louder_recording_is_no_other_unit(trained, gain):
    source = as_source(trained, (CODES - 1024) * gain + 1024)
    assert diagnostics.check_units(trained, source) is None


def test_evaluate_knows_the_data_of_both_trainings(trained):
    later = samples.recording(seed=2) * 300 + 1024
    ko.train(trained, later, new_encoder=True, steps=20, verbose=False)
    for data in (CODES, later):
        with pytest.warns(ko.OneBitWarning, match="not a held-out"):
            ko.evaluate(trained, data)


def test_a_model_that_gains_nothing_is_refused_unless_the_run_was_cut_short(tiny, monkeypatch):
    noise, sizes = np.random.default_rng(0).normal(size=20_000), {"bits": 1, "length": 64}
    with pytest.warns(ko.OneBitWarning) as caught:
        ko.train(tiny(layers=1, **sizes), noise, **QUICK)
    assert any("no better than the mean" in str(each.message) for each in caught)
    monkeypatch.setattr("keras_onebit.training.loop.DEFAULT_STEPS", QUICK["steps"])
    with pytest.raises(ko.OneBitError, match="no better than the mean"):
        ko.train(tiny(layers=1, **sizes), noise, **QUICK)
    with pytest.warns(ko.OneBitWarning, match="The paper's training ended at"):
        ko.train(tiny(layers=1, paper=True, **sizes), noise, **QUICK)


def test_a_network_that_is_not_laid_out_for_the_images_is_reported(tiny):
    flat = tiny("lg_net")
    source = as_source(flat, CODES.reshape(-1, 4, 4))
    diagnostics.check_shape(tiny("lg_net", shape=(4, 4)).settings, source)
    with pytest.warns(ko.OneBitWarning, match=r"shape=\(4, 4\)"):
        diagnostics.check_shape(flat.settings, source)
    with pytest.raises(ko.OneBitError, match=r"shape=\(4, 4\)"):
        diagnostics.check_shape(tiny("lg_net", shape=(2, 8)).settings, source)
