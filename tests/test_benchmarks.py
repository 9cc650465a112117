import numpy as np
import pytest

import keras_onebit as ko
from benchmarks import numpy_decoders
from keras_onebit.architectures.decoders import architectures
from keras_onebit.signals.synthetic import unseen_signals


@pytest.mark.slow
@pytest.mark.parametrize("architecture", [name for name in architectures() if "net" not in name])
def test_the_numpy_rival_does_the_same_work(architecture):
    model = ko.build_model(architecture, length=16, bits=64, layers=3, sparsity=3)
    bits = model.encode(unseen_signals(16, 3)[:20])
    np.testing.assert_allclose(numpy_decoders.decoder(model)(bits), model.decode(bits), atol=2e-3)
