"""The self-check has to catch a wrong file, and to let rounding pass."""

import numpy as np
import pytest
import tensorflow as tf

import keras_onebit as ko
from keras_onebit.exporting import checks
from keras_onebit.exporting.job import prepare
from keras_onebit.models.autoencoder import OneBitModel
from keras_onebit.models.bank import micro_export as micro
from keras_onebit.models.bank.graph import BankGraph


def spoil(monkeypatch, builder, weight, factor):
    """Have the export built from a wrong weight."""
    owner, method = (
        (OneBitModel, "decoder_graph") if builder == "decoder" else (BankGraph, "device")
    )
    build = getattr(owner, method)

    def spoiled(*arguments):
        graph = build(*arguments)
        graph.weights[weight] *= factor
        return graph

    monkeypatch.setattr(owner, method, spoiled)


@pytest.mark.parametrize(
    ("format", "builder", "weight", "factor", "cause"),
    [
        ("savedmodel", "decoder", "scale", 1.2, "decoder's"),
        ("tflite", "decoder", "scale", 1.2, "decoder's"),
        ("tflite", "decoder", "scale", np.nan, "not finite"),
        ("tflite", "comparators", "thresholds", 1.001, "bits are wrong"),
        ("micro", "comparators", "thresholds", 1.001, "bits are wrong"),
    ],
)
def test_a_wrong_file_leaves_nothing(
    model, tmp_path, monkeypatch, format, builder, weight, factor, cause
):
    spoil(monkeypatch, builder, weight, factor)
    with pytest.raises(ko.OneBitError, match=f"nothing was written.*{cause}"):
        ko.export(model, tmp_path / "new/out", format)
    assert not list(tmp_path.iterdir())


def test_a_fault_that_model_decode_shares_is_caught(model, monkeypatch):
    decode = model.decode
    monkeypatch.setattr(type(model), "decode", lambda _, bits, *__: decode(bits, 1))
    job = prepare(model, "tflite", None, None, None, None, None)
    with pytest.raises(ko.OneBitError, match="the layers"):
        checks.check_decoder(job, model.decode)


def test_a_tie_that_changes_later_stages_passes_and_a_wrong_bit_does_not(frames):
    rng = np.random.default_rng(0)
    phi, thresholds = rng.normal(size=(8, 16)), rng.normal(size=8)
    thresholds[0] = frames[0] @ phi[0] - 1e-12
    feedback = np.zeros((8, 8))
    feedback[1:, 0] = 100
    sensing = {"phi": phi, "thresholds": thresholds, "feedback": feedback}
    model = ko.build_model("lg_amp", layers=1, sparsity=3, sensing=sensing)
    job = prepare(model, "micro", None, None, None, frames[:20], None)

    def encoder_with_first_threshold_raised(shift):
        def encode(x):
            margins = x @ phi.T - thresholds
            margins[:, 0] -= shift
            return np.packbits(margins - np.sign(margins[:, :1]) * feedback[:, 0] >= 0, axis=1)

        return encode

    with pytest.warns(ko.OneBitWarning, match="within rounding"):
        found = checks.check_encoder(job, encoder_with_first_threshold_raised(1e-9))
    assert found["bit_agreement"] == pytest.approx(1 - 1 / 20)
    with pytest.raises(ko.OneBitError, match="bits are wrong"):
        checks.check_encoder(job, encoder_with_first_threshold_raised(1.0))


def test_whole_numbers_meet_whole_thresholds_exactly():
    rng = np.random.default_rng(0)
    phi, thresholds = rng.choice([-3.0, 0.0, 3.0], (24, 16)), 3.0 * rng.integers(-2, 3, 24)
    sensing = {"phi": phi, "thresholds": thresholds}
    model = ko.build_model("lg_rfpi", layers=1, sparsity=3, sensing=sensing)
    x = rng.integers(-1, 2, (200, 16)).astype(np.float32)
    assert (x @ phi.T == thresholds).mean() > 0.05
    signs = model.sensor_graph.device(model.sensor())(tf.constant(x)).numpy()
    np.testing.assert_array_equal(signs > 0, x @ phi.T >= thresholds)


def test_without_tflite_micro_the_arena_is_still_enough(
    model, frames, in_micro, tmp_path, monkeypatch
):
    monkeypatch.setattr(micro, "runtime", None)
    with pytest.warns(ko.OneBitWarning, match="tflite-micro is not installed"):
        check = ko.export(model, tmp_path, "micro")["check"]
    assert check["runtime"].startswith("LiteRT")
    signs = in_micro((tmp_path / "encoder.tflite").read_bytes(), check["arena_bytes"], frames[:9])
    np.testing.assert_array_equal(np.packbits(signs > 0, axis=1), model.encode(frames[:9]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"format": "onnx"}, "format"),
        ({"format": "tflite", "quantize": "int4"}, "quantize"),
        ({"format": "micro", "quantize": "int8"}, "Only the tflite format"),
        ({"layers": 4}, "layers"),
        ({"layers": 0}, "layers"),
        ({"channel": 1}, "Give data"),
        ({"data": np.ones((5, 16))}, "constant"),
        ({"data": np.full((5, 16), np.nan)}, "no whole frame"),
        ({"directory": None}, "name of a folder"),
        ({"model": "model.keras"}, "build_model or load_model"),
    ],
)
def test_bad_requests(model, tmp_path, options, cause):
    with pytest.raises(ko.OneBitError, match=cause):
        ko.export(**{"model": model, "directory": tmp_path / "out"} | options)
    assert not list(tmp_path.iterdir())


def test_weights_that_are_not_finite(small_model, tmp_path):
    model = small_model()
    model.start.bias.assign(np.full(16, np.nan))
    with pytest.raises(ko.OneBitError, match="not finite"):
        ko.export(model, tmp_path, "sensing")
