import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.evaluation.baselines import TUNING_FRAMES, Tuner, classical_twin
from tests import references, samples


def test_the_twin_is_the_textbook_iteration_on_comparators_of_its_own(tiny):
    model = tiny("l_rfpi")
    twin, x = classical_twin(model, 6), samples.sparse(8)
    assert twin.fingerprint != model.fingerprint
    phi = references.unit(twin.sensing_matrix)
    constants = {k: v.numpy() for k, v in twin.decoder.parameters(phi).items()}
    assert all(len(values) == 6 and np.ptp(values) == 0 for values in constants.values())
    expected = [
        references.rfpi(r, phi, 0, r @ phi, constants, form="classical", direction_only=True)
        for r in references.sign(x @ phi.T)
    ]
    np.testing.assert_allclose(twin.decode(twin.encode(x)), expected, atol=1e-4)


def test_the_twin_keeps_fixed_hardware(tiny):
    model = tiny("lg_amp", sensing=samples.hardware(feedback=True))
    assert classical_twin(model, 3).fingerprint == model.fingerprint


@pytest.mark.slow
@pytest.mark.parametrize("k", [2, 4])
def test_tuning_helps_and_no_unseen_signal_diverges(tiny, k):
    twin = classical_twin(tiny(), 30)
    before = ko.evaluate(twin, sparsity=k)["nmse_db"]
    Tuner(twin).tune(samples.sparse(TUNING_FRAMES, k=k), k)
    after = ko.evaluate(twin, sparsity=k)
    assert after["nmse_db"] < min(before, -4)
    assert after["worst_db"] < 20


def test_tuning_finds_k_for_biht(tiny):
    twin = classical_twin(tiny("l_biht", bits=256), 20)
    assert Tuner(twin).tune(np.sign(samples.sparse(256, k=4)))["sparsity"] == 4
