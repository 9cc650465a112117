"""The model as Keras calls it: at once, under `fit`, and on its way to TFLite."""

import warnings
from pathlib import Path

import keras
import numpy as np
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter

import keras_onebit as ko
from tests import samples

FIXTURES = Path(__file__).parents[1] / "fixtures"
#: Every decoder and every sensor, and each way to TFLite behind each of the sensors.
EXPORTED = ["v1/biht", "v1/amp_feedback", "v2/vamp_int8", "v3/paced"]
CONVERTED = ["v1/hardware_data", "v2/images", "v2/tracker"]


def signals_of(path):
    with np.load(path.with_name("expected.npz")) as expected:
        return expected[f"{path.stem}_signals"].astype(np.float32)


def by_export(model, folder):
    model.export(folder / "model.tflite", format="litert", verbose=False)
    return (folder / "model.tflite").read_bytes()


def by_converter(model, _):
    outer = keras.Sequential([keras.Input((model.length,)), model, keras.layers.Identity()])
    return tf.lite.TFLiteConverter.from_keras_model(outer).convert()


def assert_runs_in_litert(content, model, x):
    """LiteRT has only the built-in operators."""
    run = Interpreter(model_content=content).get_signature_runner()
    (name,) = run.get_input_details()
    for batch in (x[:1], x):
        (estimates,) = run(**{name: batch.reshape(len(batch), -1)}).values()
        np.testing.assert_allclose(estimates, model.decode(model.encode(batch)), atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "convert"),
    [(name, by_export) for name in EXPORTED] + [(name, by_converter) for name in CONVERTED],
)
def test_keras_takes_every_kind_of_model_to_tflite(name, convert, tmp_path):
    path = FIXTURES / f"models-{name}.keras"
    model = ko.load_model(path)
    assert_runs_in_litert(convert(model, tmp_path), model, signals_of(path))


@pytest.mark.slow
@pytest.mark.parametrize("matrix", ["int8", "sign"])
def test_so_it_does_a_large_integer_bank(matrix, tmp_path):
    """The converter works out a small model's float64 rounding in any case."""
    model = samples.scramble(ko.build_model("lg_amp", layers=1, stages=4, matrix=matrix))
    x = samples.sparse(9, 128, 16).astype(np.float32)
    assert_runs_in_litert(by_converter(model, tmp_path), model, x)


def test_without_tf_lite_the_error_says_so(tiny, monkeypatch):
    monkeypatch.delattr(tf, "lite")
    with pytest.raises(ko.OneBitError, match="has no tf.lite"):
        tiny().decode(np.zeros((1, 8), np.uint8))


@pytest.mark.slow
@pytest.mark.parametrize("encoder", ["tracker", "paced"])
def test_a_call_steps_through_a_rule_only_to_trace_it(encoder, monkeypatch):
    """Step by step, TensorFlow would take seconds for a frame."""
    model = ko.build_model("lg_net", 16, 40, 1, encoder=encoder)
    loops, while_loop = [], tf.while_loop

    def noted_loop(*arguments, **options):
        loops.append(tf.executing_eagerly())
        return while_loop(*arguments, **options)

    monkeypatch.setattr(tf, "while_loop", noted_loop)
    x = samples.recording(80).reshape(5, 16)
    model(x[:1])
    assert loops and not any(loops)
    samples.scramble(model.decoder, spread=1.0)
    loops.clear()
    estimates = model(x)
    assert not loops
    np.testing.assert_allclose(estimates, model.decode(model.encode(x)), atol=1e-4)
    assert model(x[:0]).shape == (0, 16)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"matrix": "int8"}, {"encoder": "paced"}], ids=str)
def test_a_call_at_once_has_the_gradients_of_a_graph(tiny, options):
    model, x = tiny("lg_net", **options), tf.constant(samples.sparse(8), tf.float32)
    samples.scramble(model.decoder, spread=1.0)
    model.units.record_range(x.numpy())  # or it counts as new, and refuses to learn

    def gradients():
        with tf.GradientTape() as tape:
            loss = tf.reduce_sum(tf.square(model(x, training=True) - x))
        return list(map(tf.convert_to_tensor, tape.gradient(loss, model.trainable_weights)))

    for eager, traced in zip(gradients(), tf.function(gradients)(), strict=True):
        np.testing.assert_allclose(eager, traced, atol=1e-3 * np.abs(traced).max() + 1e-6)


def test_fit_finds_a_gradient_for_every_weight_of_a_network():
    signals = keras.Input((16,))
    sensed = ko.layers.SoftSignEncoder(64, return_sensing=True, seed=0)(signals)
    model = keras.Model(signals, ko.layers.NetLayer(2)(sensed))
    model.compile("adam", "mse", jit_compile=False)
    x = samples.sparse(8).astype(np.float32)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Gradients do not exist")
        assert np.isfinite(model.fit(x, x, verbose=0).history["loss"][0])
