import pytest

import keras_onebit as ko
from tests import samples

pytestmark = pytest.mark.slow


def test_lg_rfpi_bears_flipped_bits_and_silence_and_decode_still_warns(tiny):
    model = tiny(length=32, bits=128, layers=10, sparsity=4)
    ko.train(model, steps=40, verbose=False)
    for flip, most_db in ((0, -18), (0.01, -16), (0.05, -10)):
        assert ko.evaluate(model, flip=flip)["nmse_db"] < most_db
    assert abs(model.decode(model.encode([0] * 32))).max() < 0.05
    with pytest.warns(ko.OneBitWarning, match="contradicts"):
        model.decode(model.encode(samples.sparse(400, 32, 4), flip=0.05))
