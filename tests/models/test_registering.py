"""A user's decoder, with public names alone."""

import keras
import numpy as np
import pytest

import keras_onebit as ko
from tests import samples
from tests.toys import Perceptron

pytestmark = pytest.mark.usefixtures("own_decoders")
X = samples.sparse(20).astype(np.float32)


class Unnamed(Perceptron):
    """Keras names its weight by a count that differs from one model to the next."""

    def build(self, input_shape):
        super().build(input_shape)
        self.shift = self.add_weight(shape=(), initializer="zeros")

    def iterate(self, problem, state, parameters):
        return (super().iterate(problem, state, parameters)[0] + self.shift,)


class WithSublayer(Perceptron):
    def build(self, input_shape):
        super().build(input_shape)
        self.dense = keras.layers.Dense(16)
        self.dense.build((None, 16))


class WithArgument(Perceptron):
    def __init__(self, iterations, *, slope, **kwargs):
        super().__init__(iterations, **kwargs)


def test_a_class_that_no_other_process_can_import_decodes_in_a_codec(tiny, tmp_path):
    def register(gain):
        class Local(Perceptron):
            def iterate(self, problem, state, parameters):
                return (gain * state[0],)

        ko.register_decoder("local", Local)

    register(1.0)
    tiny("lg_local", layers=1).save(tmp_path / "model.keras")
    bits = ko.load_codec(tmp_path).encode(X)
    start = ko.load_codec(tmp_path).decode(bits)
    register(0.5)  # as when a notebook's cell is changed and run again
    assert np.abs(start).max() > 0.5
    np.testing.assert_allclose(ko.load_codec(tmp_path).decode(bits), start / 2, atol=1e-6)


def test_a_weight_without_a_name_is_stored_too(tmp_path):
    signals = keras.Input((16,))
    decoder = Unnamed(2)
    sensed = ko.layers.SoftSignEncoder(64, return_sensing=True)(signals)
    model = keras.Model(signals, decoder(sensed))
    decoder.shift.assign(0.25)
    model.save(tmp_path / "own.keras")
    loaded = keras.saving.load_model(tmp_path / "own.keras", {"Unnamed": Unnamed})
    np.testing.assert_array_equal(loaded(X), model(X))


def test_a_model_whose_decoder_is_not_registered_says_what_to_do(tiny):
    with pytest.raises(ko.OneBitError, match="register_decoder"):
        tiny("lg_perceptron")


def test_weights_in_a_sublayer_are_refused_before_any_training(tiny):
    ko.register_decoder("nested", WithSublayer)
    with pytest.raises(ko.OneBitError, match="sublayers"):
        tiny("lg_nested")


@pytest.mark.parametrize(
    ("name", "layer", "options", "cause"),
    [
        ("rfpi", Perceptron, {}, "shipped decoder"),
        ("../a", Perceptron, {}, "lower-case"),
        (Perceptron, "mine", {}, "lower-case"),
        ("mine", Perceptron(3), {}, "no instance"),
        ("mine", keras.layers.Dense, {}, "subclass"),
        ("mine", ko.layers.UnrolledLayer, {}, "no method defaults"),
        ("mine", WithArgument, {}, "slope"),
        ("mine", Perceptron, {"layers": 0}, "layers must be"),
    ],
)
def test_a_mistake_is_named(name, layer, options, cause):
    with pytest.raises(ko.OneBitError, match=cause):
        ko.register_decoder(name, layer, **options)
