import numpy as np
import pytest

import keras_onebit as ko
from benchmarks.matrices import CASES, case, measured, nmse_db

TARGETS = dict(zip(CASES, (-21.1, -16.3, -13.2, -14, -16, -19.3, -23.3, -22.7), strict=True))


@pytest.mark.slow
@pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")
@pytest.mark.parametrize("name", CASES)
def test_each_case_is_recovered_untuned_and_its_error_foreseen(name):
    x, phi, r, thresholds, _ = case(name, 512)
    estimates, errors = ko.solve("vamp", phi, r, thresholds, return_error=True)
    assert nmse_db(x, estimates) < TARGETS[name]
    assert abs(10 * np.log10(errors.sum() / np.sum(np.abs(x - estimates) ** 2))) < 2


@pytest.mark.parametrize("deviation", [0.0, 0.7])
def test_the_predicted_error_tells_hard_signals_from_easy_ones(deviation):
    rng = np.random.default_rng(0)
    phi = rng.normal(size=(256, 32))
    for k in (3, 24):
        x, _, r, thresholds, _ = measured(phi, k, 128, rng, deviation=deviation)
        x = x if deviation else x / np.linalg.norm(x, axis=1, keepdims=True)
        estimates, errors = ko.solve("vamp", phi, r, thresholds, return_error=True)
        assert 0.6 < errors.sum() / np.sum((x - estimates) ** 2) < 1.7
    assert ko.solve("vamp", phi, r[3], thresholds, return_error=True)[1] == pytest.approx(
        errors[3], rel=0.02
    )
