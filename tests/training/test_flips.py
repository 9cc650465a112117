import pytest

import keras_onebit as ko
from tests import samples

pytestmark = pytest.mark.slow


def test_lg_rfpi_degrades_on_flipped_bits_and_decode_still_warns(tiny):
    """Trained on clean bits alone, this model gives -2 dB at 1% and +5 dB at 5%."""
    model = tiny(length=32, bits=128, layers=10, sparsity=4)
    ko.train(model, steps=40, verbose=False)
    for flip, most_db in ((0, -10), (0.01, -6), (0.05, -2)):
        assert ko.evaluate(model, flip=flip)["nmse_db"] < most_db
    with pytest.warns(ko.OneBitWarning, match="contradicts"):
        model.decode(model.encode(samples.sparse(400, 32, 4), flip=0.05))
