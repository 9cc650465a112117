import numpy as np
import pytest

import keras_onebit as ko


def test_the_loss_is_the_papers_weighted_sum():
    rng = np.random.default_rng(0)
    x, estimates = rng.normal(size=(5, 7)), rng.normal(size=(5, 3, 7))
    expected = sum(np.log(i + 2) * np.sum((x - estimates[:, i]) ** 2, axis=1) for i in range(3))
    np.testing.assert_allclose(ko.losses.log_weighted(x, estimates), expected, rtol=1e-5)


@pytest.mark.parametrize("shape", [(5, 7), (3, 5, 7), (5, 7, 3)])
def test_estimates_of_another_shape_are_refused(shape):
    with pytest.raises(ko.OneBitError, match="return_sequences=True"):
        ko.losses.log_weighted(np.ones((5, 7)), np.ones(shape))
