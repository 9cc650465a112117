import numpy as np
import pytest

import keras_onebit as ko
from benchmarks import numpy_decoders
from examples import plot_paper
from keras_onebit.decoders import architectures
from keras_onebit.signals.synthetic import unseen_signals
from tests import references, samples


@pytest.mark.slow
@pytest.mark.parametrize("architecture", [name for name in architectures() if "net" not in name])
def test_the_numpy_rival_does_the_same_work(architecture):
    model = ko.build_model(architecture, length=16, bits=64, layers=3, sparsity=3)
    bits = model.encode(unseen_signals(16, 3)[:20])
    np.testing.assert_allclose(numpy_decoders.decoder(model)(bits), model.decode(bits), atol=2e-3)


def test_the_baselines_rank_as_their_papers_report():
    rng = np.random.default_rng(0)
    x, phi = references.unit(samples.sparse(60, 64, 4)), rng.normal(size=(256, 64))

    def errors(share):
        r = references.sign(x @ phi.T) * np.where(rng.random((60, 256)) < share, -1, 1)
        found = plot_paper.baselines(phi, r[20:], 4, share, validation=(x[:20], r[:20]))
        return [references.nmse_db(x[20:], estimates) for estimates in found.values()]

    linear, biht, pursuit = errors(0)
    assert biht == pytest.approx(pursuit) and biht < linear - 8 and linear < -10
    linear, biht, pursuit = errors(0.05)
    assert pursuit < min(linear, biht) - 2
