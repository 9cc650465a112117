"""The exports of a SAR model, called as the manual tells users to."""

import json
import shutil

import numpy as np
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter

import keras_onebit as ko
from keras_onebit.models.sar import frames as layout
from tests import samples, sars
from tests.sars import LENGTH

FRAMES = samples.ecg()[: 6 * LENGTH].reshape(6, -1).astype(np.float32)
RESOLUTIONS = np.float32([0.004, 0.01, 0.02, 0.02, 0.05, 0.3])
#: At a resolution of 1, a frame has no room for all these samples.
TOO_BUSY = {
    "signal": np.resize(np.float32([-2, 2, -2, 2, -2, 2, 2]) * 2**23, (1, LENGTH)),
    "resolution": np.ones(1, np.float32),
}


@pytest.fixture(scope="module")
def model():
    model = sars.short_model()
    model.decoder.assign_named(sars.universal().stored.weights["decoder"])
    return model


@pytest.fixture(scope="module")
def rows(model):
    pairs = zip(FRAMES, RESOLUTIONS, strict=True)
    return np.array([model.encode(frame, resolution=each) for frame, each in pairs])


@pytest.fixture(scope="module")
def received(model, rows):
    """Whole frames, frames that ended early, stored ones with no guard, and junk."""
    sensor, (frames, openings) = model.sensor(), sars.hard_frames(0)
    short = sensor.encode(frames, openings, np.arange(len(frames)) * 23)
    return np.concatenate([rows, short, sars.other_rows(0, sensor.width)])


def assert_decodes_as(model, rows, signal, resolutions_off):
    """The same samples are NaN, and the others differ by float32's rounding and little more."""
    unit = layout.resolution_of(layout.openings_of(rows))[:, None]
    expected = model.decode(rows) / unit
    np.testing.assert_allclose(signal / unit, expected, rtol=1e-6, atol=resolutions_off)


def runners(folder):
    return (
        Interpreter(model_path=str(folder / f"{end}r.tflite")).get_signature_runner(end)
        for end in ("encode", "decode")
    )


def trimmed(rows):
    return rows[:, : layout.sizes_of(rows).max()]


@pytest.mark.slow
def test_a_savedmodel_encodes_at_each_frames_resolution_and_decodes_any_width(
    model, rows, received, tmp_path
):
    # A version of the same encoder with no guard is being served.
    shutil.copytree(sars.FIXTURES / "savedmodel-v2", tmp_path / "1")
    report = ko.export(model, tmp_path)
    assert report["path"] == str(tmp_path / "2")
    assert (report["format_version"], report["check"]["bit_agreement"]) == (4, 1)
    served = tf.saved_model.load(report["path"]).signatures

    def encode(signal=FRAMES, resolution=RESOLUTIONS):
        return served["encode"](signal=tf.constant(signal), resolution=tf.constant(resolution))

    np.testing.assert_array_equal(encode()["bits"], rows)
    strings = [row.tobytes().rstrip(b"\0") or b"\0" for row in received]
    signal = served["decode_bytes"](bits=tf.constant(strings))["signal"].numpy()
    assert_decodes_as(model, received, signal, 0.01)
    for some in (trimmed(rows), rows[:, :1]):
        signal = served["decode"](bits=tf.constant(some))["signal"].numpy()
        assert_decodes_as(model, np.pad(some, [(0, 0), (0, 2)]), signal, 0.01)
    for bad in (
        {"signal": FRAMES * np.nan},
        {"resolution": RESOLUTIONS * 0},
        {"resolution": RESOLUTIONS * 1e-9},
        {"resolution": RESOLUTIONS[:1]},
        TOO_BUSY,
    ):
        with pytest.raises(tf.errors.InvalidArgumentError, match="resolution"):
            encode(**bad)
    with pytest.raises(tf.errors.InvalidArgumentError, match="at most"):
        served["decode_bytes"](bits=tf.constant([b"\1" * 2000]))


@pytest.mark.slow
def test_the_tflite_files_do_the_same_with_smaller_matrices(model, rows, received, tmp_path):
    report = ko.export(model, tmp_path, "tflite", quantize="float16", data=samples.ecg())
    assert report["check"]["bit_agreement"] == 1 and abs(report["check"]["cost_db"]) < 0.05
    encode, decode = runners(tmp_path)
    np.testing.assert_array_equal(encode(signal=FRAMES, resolution=RESOLUTIONS)["bits"], rows)
    for some in (trimmed(rows), received[:20]):
        assert_decodes_as(model, some, decode(bits=some)["signal"], 0.1)
    for bad in ({"signal": FRAMES, "resolution": -RESOLUTIONS}, TOO_BUSY):
        with pytest.raises(RuntimeError, match="out of bounds"):
            encode(**bad)


@pytest.mark.slow
def test_the_guard_holds_behind_a_quantised_decoder_that_corrects_far_too_much(tmp_path):
    model, rng = sars.short_model(layers=1), np.random.default_rng(0)
    outlet = model.decoder.factors["outlet_0"]
    outlet.assign(rng.normal(0, 10, outlet.shape))
    ko.export(model, tmp_path, "tflite", quantize="int8", data=FRAMES)
    encode, decode = runners(tmp_path)
    signal = np.float32(list(sars.hard_signals(rng, LENGTH).values()))
    resolution = np.full(len(signal), 2.0**-6, np.float32)
    estimates = decode(bits=encode(signal=signal, resolution=resolution)["bits"])["signal"]
    assert 5 < np.abs(estimates - signal).max() / 2.0**-6 <= 7

    counts, code = np.rint(np.float64(signal) * (2**23 - 1)), layout.code_for(0.5)
    rows = model.sensor().encode(counts, layout.opening(code, layout.EXACT))
    np.testing.assert_array_equal(decode(bits=rows)["signal"], counts)


def test_the_host_refuses_the_frame_that_the_files_refuse(model):
    with pytest.raises(ko.OneBitError, match="32 bits a sample"):
        model.encode(TOO_BUSY["signal"], resolution=1)


@pytest.mark.slow
def test_a_codec_folder_is_of_version_2_and_takes_a_quality(model, tmp_path):
    assert ko.export(model, tmp_path, "codec")["format_version"] == 2
    assert json.loads((tmp_path / "codec.json").read_text())["format_version"] == 2
    codec, x = ko.load_codec(tmp_path), samples.ecg()
    assert codec.compress(x, error=0.02) == model.codec().compress(x, error=0.02)


@pytest.mark.slow
def test_data_that_float32_cannot_hold_goes_to_a_codec_alone(model, tmp_path):
    x = samples.ecg() + 1e7
    for format in ("savedmodel", "tflite"):
        with pytest.raises(ko.OneBitError, match="float32.*offset of 1e"):
            ko.export(model, tmp_path, format, data=x)
    assert ko.export(model, tmp_path, "codec", data=x)["check"]["nmse_db"] < -25


@pytest.mark.parametrize("format", ["micro", "sensing"])
def test_the_formats_of_a_bank_are_refused(model, format, tmp_path):
    with pytest.raises(ko.OneBitError, match="has a sar encoder"):
        ko.export(model, tmp_path, format)
