import keras
import numpy as np
import pytest

import keras_onebit as ko
from tests import samples
from tests.processes import python

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error:Gradients do not exist")]
X = samples.sparse(256).astype(np.float32) * 2

RELOAD = """
import keras
import numpy as np
import keras_onebit

x = np.load("x.npy")
np.savez("outputs.npz", *keras.saving.load_model("own.keras")(x))
np.save("built.npy", keras.saving.load_model("built.keras")(x))
"""


@pytest.fixture(scope="module")
def fitted():
    """One encoder under a decoder of each kind, with its weights and losses from before."""
    signals = keras.Input((16,))
    sensed = ko.layers.SoftSignEncoder(64, return_sensing=True, seed=0)(signals)
    decoders = (
        ko.layers.RFPILayer(2),
        ko.layers.BIHTLayer(2, sparsity=np.int64(3)),
        ko.layers.AMPLayer(2, flip=0.01),
    )
    model = keras.Model(signals, [decoder(sensed) for decoder in decoders])
    before = [np.mean(np.square(output - X)) for output in model(X)]
    phi = model.layers[1].sensing_matrix.numpy()
    model.compile(keras.optimizers.Adam(0.01), ["mse"] * 3)
    model.fit(X, [X] * 3, batch_size=64, epochs=15, shuffle=False, verbose=0)
    return model, before, phi


def test_fit_trains_the_encoder_and_every_decoder(fitted):
    model, before, first_phi = fitted
    after = [np.mean(np.square(output - X)) for output in model(X)]
    assert np.less(after, before).all()
    phi = model.layers[1].sensing_matrix.numpy()
    assert np.abs(phi - first_phi).max() > 0.01
    np.testing.assert_allclose(np.linalg.norm(phi, axis=1), 1, rtol=1e-4)


def test_keras_reloads_the_layers_and_the_model_in_a_fresh_process(fitted, tiny, tmp_path):
    own, built = fitted[0], samples.scramble(tiny(stages=2))
    own.save(tmp_path / "own.keras")
    built.save(tmp_path / "built.keras")
    np.save(tmp_path / "x.npy", X)
    python("-c", RELOAD, cwd=tmp_path)
    np.testing.assert_allclose(list(np.load(tmp_path / "outputs.npz").values()), own(X), atol=1e-5)
    np.testing.assert_allclose(np.load(tmp_path / "built.npy"), built(X), atol=1e-5)


def test_a_decoder_says_which_inputs_it_takes():
    with pytest.raises(ko.OneBitError, match="return_sensing=True"):
        ko.layers.RFPILayer()(X)
