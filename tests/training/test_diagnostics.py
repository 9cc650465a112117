import warnings

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.signals.tracks import Track
from keras_onebit.training import diagnostics
from keras_onebit.training.loop import as_source
from tests import samples

CODES = np.round(samples.recording() * 300 + 1024)
QUICK = {"steps": 2, "verbose": False}

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")]


@pytest.fixture(scope="module")
def trained(tiny):
    model = tiny(layers=1)
    ko.train(model, CODES, **QUICK)
    return model


@pytest.mark.parametrize("marks", [[-9999], [32767], [32767] * 40, [-9999, 32767]])
def test_a_mark_for_a_bad_sample_is_found(marks):
    values = CODES.copy()
    values[1234 : 1234 + len(marks)] = marks
    with pytest.warns(ko.OneBitWarning, match=f"b.csv has {marks[0]} at index 1234"):
        diagnostics.warn_of_outliers([Track("a.csv", CODES), Track("b.csv", values)])


def test_peaky_signals_are_no_outliers(shared_data, tiny):
    rng = np.random.default_rng(0)
    for values in (samples.sparse(500), rng.laplace(size=9999), (rng.random(9999) < 0.01) * 1.0):
        diagnostics.warn_of_outliers([Track("x", values)])
    for name in ("fsdd", "mitdb/100"):
        diagnostics.warn_of_outliers(as_source(tiny(), shared_data / name, 0).tracks)


@pytest.mark.parametrize(("gain", "ratio"), [(1e3, r"\de\+03"), (1e-3, r"[45]\.\d+")])
def test_fine_tuning_in_other_units_gives_the_ratio(trained, gain, ratio):
    with pytest.warns(ko.OneBitWarning, match=f"{ratio} times as large"):
        diagnostics.warn_if_other_units(trained, as_source(trained, CODES * gain))
    with pytest.warns(ko.OneBitWarning, match=r"0\.00\d+ times as large"):
        diagnostics.warn_if_other_units(trained, as_source(trained, (CODES - 1024) / 500 + 1024))


def test_evaluate_knows_the_data_of_both_trainings(trained):
    later = samples.recording(seed=2) * 300 + 1024
    ko.train(trained, later, new_encoder=True, steps=20, verbose=False)
    for data in (CODES, later):
        with pytest.warns(ko.OneBitWarning, match="not a held-out"):
            ko.evaluate(trained, data)


def test_a_run_that_gains_nothing_and_its_outlier_are_reported(tiny):
    noise = np.random.default_rng(0).normal(size=20_000)
    noise[77] = -9999
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ko.train(tiny(layers=1, bits=1, length=64), noise, **QUICK)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "-9999 at index 77" in messages and "no better than the mean" in messages


def test_a_network_that_takes_images_for_recordings_is_reported(tiny):
    flat, laid_out = tiny("lg_net"), tiny("lg_net", shape=(4, 4))
    source = as_source(flat, CODES.reshape(-1, 4, 4))
    diagnostics.warn_if_other_shape(laid_out, source)
    with pytest.warns(ko.OneBitWarning, match=r"shape=\(4, 4\)"):
        diagnostics.warn_if_other_shape(flat, source)
