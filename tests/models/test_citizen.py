"""What a Keras user tries first."""

import pickle
from functools import partial
from pathlib import Path

import keras
import numpy as np
import pytest
import tensorflow as tf

import keras_onebit as ko
from tests import samples
from tests.processes import finish, started

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("uncompiled")]

FIXTURES = Path(__file__).parents[1] / "fixtures" / "models-v1"
OFFSET = 1e7
FRAMES = samples.recording(seed=1).reshape(-1, 16)


@pytest.fixture(scope="module")
def trained(tiny):
    model = tiny()
    ko.train(model, samples.recording(), steps=3, verbose=False)
    return model


@pytest.mark.parametrize("file", [None, "model.weights.h5", "model.keras"])
def test_a_twin_with_the_same_weights_gives_the_same_numbers(trained, tiny, tmp_path, file):
    twin = tiny()
    twin.predict(FRAMES, verbose=0)  # a graph that was traced before must follow too
    if file is None:
        twin.set_weights(trained.get_weights())
    else:
        (trained.save if file.endswith("keras") else trained.save_weights)(tmp_path / file)
        twin.load_weights(tmp_path / file)
    assert trained.describe()["basis"] != "identity" and twin.describe()["trained_on"] == "data"
    expected = trained.decode(trained.encode(FRAMES))
    np.testing.assert_array_equal(twin.decode(twin.encode(FRAMES)), expected)
    np.testing.assert_allclose(twin.predict(FRAMES, verbose=0), expected, atol=2e-3)


def test_hardware_and_frozen_groups_stay_fixed_whatever_is_made_trainable(tiny):
    model = tiny(sensing=samples.hardware(feedback=True), freeze="step_size")
    model.trainable = False
    assert not model.trainable_weights
    model.trainable = model.encoder.trainable = True
    names = {weight.name for weight in model.trainable_weights}
    assert "shrinkage" in names
    assert not names & {"sensing_matrix", "thresholds", "feedback", "step_size"}


def test_keras_exports_a_model_that_was_never_called(tiny, tmp_path):
    model, x = tiny(), samples.sparse(9).astype(np.float32)
    model.export(tmp_path / "export", verbose=False)
    loaded = tf.saved_model.load(tmp_path / "export")
    np.testing.assert_allclose(loaded.serve(x), model.decode(model.encode(x)), atol=2e-3)


def test_keras_exports_a_model_for_pictures_of_any_size(tmp_path):
    model = samples.scramble(ko.build_model("lg_net", block=8, layers=1))
    rng = np.random.default_rng(0)
    pictures = [rng.normal(size=shape).astype(np.float32) for shape in ((2, 32, 48), (1, 8, 16))]
    expected = [model(x) for x in pictures]
    model.export(tmp_path / "export", verbose=False)
    loaded = tf.saved_model.load(tmp_path / "export")
    for x, estimate in zip(pictures, expected, strict=True):
        np.testing.assert_allclose(loaded.serve(x), estimate, atol=2e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"architecture": "lg_rfpi", "sensing": samples.hardware(feedback=True)},
        {"architecture": "lg_biht", "matrix": "int8", "length": 16, "bits": 32},
        {"architecture": "lg_amp", "encoder": "tracker", "length": 16, "bits": 32},
        {"architecture": "lg_net", "encoder": "paced", "length": 64, "bits": 128},
        {"architecture": "lg_net", "encoder": "sar"},
        {"architecture": "lg_net", "block": 4},
        FIXTURES.with_name("models-v5") / "channels.keras",
    ],
    ids=["hardware", "int8", "tracker", "paced", "sar", "pictures", "prior"],
)
def test_tensorflows_checkpoint_restores_every_weight(options, tmp_path):
    is_file = isinstance(options, Path)
    model = ko.load_model(options) if is_file else ko.build_model(layers=1, **options)
    saved = model.get_weights()
    path = tf.train.Checkpoint(model=model).save(tmp_path / "state")
    fresh = keras.models.clone_model(model)
    fresh.set_weights([weight + 1 for weight in saved])
    tf.train.Checkpoint(model=fresh).restore(path).assert_consumed()
    assert all(map(np.array_equal, fresh.get_weights(), saved))


@pytest.mark.parametrize("dtype", ["int16", "int64", "uint8", "bool", "float16", "float64"])
def test_predict_takes_every_real_type_and_images(trained, dtype):
    x = np.abs(FRAMES[:8] * 2).astype(dtype)
    expected = trained.decode(trained.encode(x))
    np.testing.assert_allclose(trained.predict(x, verbose=0), expected, atol=2e-3)
    np.testing.assert_allclose(trained(x.reshape(8, 4, 4)), expected, atol=2e-3)


def test_the_model_is_a_layer_and_can_be_pickled(trained):
    signals = keras.Input((16,))
    outer, x = keras.Model(signals, trained(signals)), FRAMES.astype(np.float32)
    np.testing.assert_allclose(outer(x), pickle.loads(pickle.dumps(trained))(x), atol=1e-5)


@pytest.mark.parametrize("shape", [(8, 1), (8, 15), (16,), (8, 16, 2)])
def test_a_batch_of_another_width_is_refused(trained, shape):
    for call in (trained, lambda x: trained.predict(x, verbose=0)):
        with pytest.raises(
            (ValueError, tf.errors.InvalidArgumentError), match=r"shape \(batch, 16\)"
        ):
            call(np.ones(shape, np.float32))


@pytest.mark.parametrize("part", [0, 2, 3])
def test_a_decoder_layer_broadcasts_no_input(part):
    inputs = [tf.ones(shape) for shape in ((8, 64), (64, 16), (8, 64), (8, 16))]
    inputs[part] = tf.ones((8, 1))
    with pytest.raises(ko.OneBitError, match="columns"):
        ko.layers.RFPILayer()(inputs)


@pytest.mark.parametrize("policy", ["mixed_float16", "mixed_bfloat16"])
def test_mixed_precision_changes_only_the_rounding(policy, tiny):
    x = np.vstack([samples.sparse(32), np.zeros(16)]).astype(np.float32)

    def outputs():
        sensed = ko.layers.SoftSignEncoder(64, return_sensing=True, seed=0)(x)
        layers = [ko.layers.RFPILayer(3), ko.layers.RFPILayer(3, direction_only=True)]
        layers += [ko.layers.BIHTLayer(3, sparsity=3), ko.layers.AMPLayer(3)]
        return [layer(sensed) for layer in layers] + [tiny(sensing=samples.hardware())(x)]

    expected = outputs()
    keras.config.set_dtype_policy(policy)
    try:
        actual = [tf.cast(output, tf.float32).numpy() for output in outputs()]
    finally:
        keras.config.set_dtype_policy("float32")
    for ours, theirs in zip(actual, expected, strict=True):
        assert np.isfinite(ours).all() and np.median(np.abs(ours - theirs)) < 0.01


def test_another_backend_is_named_and_the_codec_still_works(tmp_path):
    script = f"""
import keras_onebit as ko
ko.load_codec({str(FIXTURES / "rfpi.keras")!r}).encode([0] * 16)
try:
    ko.build_model("lg_amp")
except ko.OneBitError as error:
    print(error)
"""
    with started("-c", script, cwd=tmp_path, KERAS_BACKEND="jax") as process:
        output, _ = finish(process)
    assert "set to jax" in output and "KERAS_BACKEND=tensorflow" in output


def test_keras_trains_only_a_model_that_was_calibrated(trained, tiny):
    model, x = tiny(), FRAMES[:32].astype(np.float32)
    outer, before = keras.Sequential([keras.Input((16,)), model]), model.get_weights()
    for each in (model, outer):
        each.compile("adam", "mse")
        for train in (partial(each.fit, verbose=0), each.train_on_batch):
            with pytest.raises(ko.OneBitError, match=r"ko\.train"):
                train(x, x)
    assert all(map(np.array_equal, before, model.get_weights()))
    assert np.isfinite(model.evaluate(x, x, verbose=0))
    model.set_weights(trained.get_weights())
    assert model.fit(x, x, verbose=0).history["loss"][0] < 0.2 * x.var()


def test_nor_does_it_train_a_new_model_for_pictures():
    model, x = ko.build_model("lg_net", block=4, layers=1), np.zeros((2, 8, 8), np.float32)
    model.compile("adam", "mse")
    with pytest.raises(ko.OneBitError, match=r"ko\.train"):
        model.fit(x, x, verbose=0)


def test_a_large_offset_costs_nothing_and_what_works_in_float32_is_refused(trained, tiny, tmp_path):
    model, x = tiny(), FRAMES + OFFSET
    model.predict(FRAMES, verbose=0)  # Keras keeps this graph
    ko.train(model, samples.recording() + OFFSET, steps=3, verbose=False)
    errors = [
        np.mean(np.square(each.decode(each.encode(FRAMES + offset)) - offset - FRAMES))
        for each, offset in ((trained, 0), (model, OFFSET))
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.1)
    for refused in (
        partial(model, x),
        partial(model.predict, x, verbose=0),
        partial(keras.Sequential([keras.Input((16,)), model]).predict, x, verbose=0),
        partial(model.export, tmp_path / "keras"),
        *(partial(ko.export, model, tmp_path, each) for each in ("savedmodel", "tflite", "micro")),
    ):
        with pytest.raises(ko.OneBitError, match="float32.*offset of 1e"):
            refused()
    assert not list(tmp_path.iterdir())

    ko.export(model, tmp_path, "sensing")
    check = ko.export(model, tmp_path, "codec", data=x)["check"]
    assert check["nmse_db"] == pytest.approx(10 * np.log10(errors[1] / x.var()), abs=0.05)
    codec = ko.load_codec(tmp_path)
    *_, in_tensorflow = model.by_layer(model.encode(x))
    np.testing.assert_allclose(codec.decode(codec.encode(x)), in_tensorflow, rtol=0, atol=1e-3)
