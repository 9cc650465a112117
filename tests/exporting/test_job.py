import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.cli import main
from keras_onebit.exporting.job import prepare


def test_no_synthetic_frame_decodes_to_itself(small_model):
    model = small_model("lg_amp", bits=16)
    model.origin.kind = "data"
    job = prepare(model, "savedmodel", None, None, None, None, None)
    assert np.abs(job.decode(job.bits) - job.frames).max(axis=1).min() > 1e-3


def test_the_check_takes_every_channel_in_the_models_unit_and_no_gap(small_model, tmp_path):
    model, x = small_model(), np.random.default_rng(0).normal(0, 0.4, (2, 10, 16)).round(3)
    model.origin.unit = "mV"
    table = x.reshape(2, -1).T * [1, 1000]
    table[3, 0] = np.nan
    np.savetxt(file := tmp_path / "leads.csv", table, delimiter=",", header="a (mV),b (uV)")
    job = prepare(model, "tflite", None, None, None, file, None)
    np.testing.assert_allclose(job.frames, x.reshape(-1, 16)[1:], atol=1e-6)


def test_a_recording_with_a_gap_in_every_frame_still_checks(model):
    x = np.random.default_rng(0).normal(0, 0.4, 160)
    x[::10] = np.nan
    job = prepare(model, "tflite", None, None, None, x, None)
    np.testing.assert_allclose(job.frames.ravel(), x[np.isfinite(x)], atol=1e-6)


def test_a_loggers_mark_is_refused_unless_it_is_named(model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    x = np.random.default_rng(0).normal(0, 0.4, 160)
    x[20] = -9999
    with pytest.raises(ko.OneBitError, match="--missing -9999"):
        ko.export(model, "out", "sensing", data=x)
    model.save("model.keras")
    np.save("x.npy", x)
    words = "export . --format sensing -o out --data x.npy --missing -9999"
    assert main(words.split()) == 0 and "on 9 frames of data" in capsys.readouterr().out
