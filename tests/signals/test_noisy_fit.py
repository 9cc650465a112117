import numpy as np
import pytest

from benchmarks.fields import normal
from keras_onebit.signals.noisy_fit import refitted


def fitted(rows, noise):
    return refitted(rows, np.full(len(rows), noise), np.ones((len(rows), 1)), 0, is_last=True)


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_noise_is_taken_off_and_chance_adds_no_axis(is_complex):
    rng, variances = np.random.default_rng(0), np.r_[9, 4, np.zeros(38)]
    x = normal(rng, (400, 40), is_complex) * np.sqrt(variances)
    prior = fitted(x + normal(rng, x.shape, is_complex), 1.0)
    found = np.linalg.eigvalsh(prior.covariances[0])[::-1]
    np.testing.assert_allclose(found[:2], variances[:2], rtol=0.25)
    assert 0 < found[2:].min() <= found[2:].max() < 0.25  # the sample's third is above 0.6
    assert np.abs(prior.means).max() < 0.3


def test_a_single_loud_signal_is_not_in_the_prior():
    rng = np.random.default_rng(0)
    rows, secret = rng.normal(size=(300, 16)), np.eye(16)[5]
    rows[0] = 200 * secret
    assert secret @ fitted(rows, 0.1).covariances[0] @ secret < 2
