import keras
import numpy as np
import pytest

import keras_onebit as ko
from tests import references, samples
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


def test_keras_reloads_the_layers_and_the_model_in_a_fresh_process(fitted, tiny, tmp_path):
    own, built = fitted[0], samples.scramble(tiny(stages=2))
    own.save(tmp_path / "own.keras")
    built.save(tmp_path / "built.keras")
    np.save(tmp_path / "x.npy", X)
    python("-c", RELOAD, cwd=tmp_path)
    np.testing.assert_allclose(list(np.load(tmp_path / "outputs.npz").values()), own(X), atol=1e-5)
    np.testing.assert_allclose(np.load(tmp_path / "built.npy"), built(X), atol=1e-5)


def test_rfpi_starts_well_and_learns_under_plain_fit():
    signals = (samples.sparse(6400 + 512, 128, 16) * 8**0.5).astype(np.float32)
    x, examples, signal = signals[:512], signals[512:], keras.Input((128,))
    sensed = ko.layers.SoftSignEncoder(512, return_sensing=True, seed=0)(signal)
    model = keras.Model(signal, ko.layers.RFPILayer(10)(sensed))
    before = references.nmse_db(x, np.array(model(x)))
    model.compile("adam", "mse")
    model.fit(examples, examples, batch_size=64, shuffle=False, verbose=0)
    assert references.nmse_db(x, np.array(model(x))) < before < -20.5


def test_a_model_with_its_own_matrix_and_the_papers_loss_is_fitted_and_reloaded(tmp_path):
    phi, signal = np.random.default_rng(0).normal(size=(64, 16)), keras.Input((16,))
    encoder = ko.layers.SoftSignEncoder(64, sensing_matrix=phi, return_sensing=True, seed=0)
    model = keras.Model(signal, ko.layers.RFPILayer(3, return_sequences=True)(encoder(signal)))
    model.compile(keras.optimizers.Adam(0.01), ko.losses.log_weighted)
    losses = model.fit(X, X, batch_size=64, epochs=5, shuffle=False, verbose=0).history["loss"]
    assert losses[-1] < 0.9 * losses[0]
    model.save(tmp_path / "own.keras")
    again = keras.saving.load_model(tmp_path / "own.keras")
    np.testing.assert_array_equal(again(X), model(X))
    assert again.evaluate(X, X, verbose=0) == pytest.approx(model.evaluate(X, X, verbose=0))


def test_a_decoder_says_which_inputs_it_takes():
    with pytest.raises(ko.OneBitError, match="return_sensing=True"):
        ko.layers.RFPILayer()(X)
