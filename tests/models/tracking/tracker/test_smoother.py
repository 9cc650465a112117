import numpy as np
import pytest

from keras_onebit.models.tracking.tracker.smoother import Smoother


@pytest.mark.parametrize(("length", "bits"), [(2, 1), (5, 5), (64, 32), (61, 122), (20, 400)])
def test_it_learns_a_local_linear_map_in_any_units(length, bits):
    rng = np.random.default_rng(0)
    sent = rng.random((900, bits)) < 0.5
    thresholds, steps = rng.normal(1e3, 1e-3, sent.shape), rng.uniform(1, 2, sent.shape)
    frames = (thresholds + 1e-3 * np.where(sent, steps, -steps))[
        :, np.arange(length) * bits // length
    ]
    smoother = Smoother.fit(sent[:800], thresholds[:800], steps[:800], frames[:800])
    estimates = smoother(sent[800:], thresholds[800:], steps[800:])
    np.testing.assert_allclose(estimates, frames[800:], atol=1e-6, rtol=0)
