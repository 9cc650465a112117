from functools import partial

import keras
import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.models.base import Effort
from keras_onebit.training.checkpoint import Checkpoint
from keras_onebit.training.loop import as_source
from keras_onebit.training.progress import progress_bar
from tests import samples, sars
from tests.sars import LENGTH, nmse_db

OPTIONS = {"steps": 3, "batch_size": 32, "verbose": False}


def pulses(seed, size=30_000):
    """One shape at random times, which the shipped model does not know."""
    rng = np.random.default_rng(seed)
    hits = (rng.random(size) < 0.02) * 1.0
    return np.convolve(hits, [3, -9, 2, 8, -7, 1, 6, -4], "same") + rng.normal(0, 0.02, size)


def build(**options):
    return ko.build_model("lg_net", LENGTH, layers=2, encoder="sar", **options)


def error_db(model, x, **options):
    return ko.evaluate(model, x, **options)["nmse_db"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    model, path = build(), tmp_path_factory.mktemp("sar") / "checkpoint.npz"
    return model, ko.train(model, pulses(0), checkpoint=path, **OPTIONS), path


@pytest.mark.slow
def test_training_beats_its_start_on_new_data_and_keeps_the_best_round(run):
    (model, history, path), start = run, sars.short_model()
    start.decoder.assign_named(sars.universal().stored.weights["decoder"])
    assert error_db(model, pulses(1)) < error_db(start, pulses(1)) - 0.5
    state = Checkpoint.from_bytes(path.read_bytes())
    assert state.best_db == min(entry["validation_db"] for entry in history)
    for ours, best in zip(model.get_weights(), state.best, strict=True):
        np.testing.assert_array_equal(ours, best)


@pytest.mark.slow
def test_gaps_and_channels_of_any_size_leave_none_behind_the_start():
    def channels(seed):
        return np.column_stack([pulses(seed, 9000), 300 * samples.recording(9000, seed)])

    model, start, data = build(), sars.short_model(), channels(0)
    start.decoder.assign_named(sars.universal().stored.weights["decoder"])
    data[::200] = np.nan
    ko.train(model, np.c_[data, np.ones(9000), np.full(9000, np.nan)], **OPTIONS | {"steps": 1})
    for x in channels(1).T:
        assert error_db(model, x) < error_db(start, x) + 0.5


@pytest.mark.slow
def test_a_run_that_is_stopped_resumes_to_the_same_model(run, tmp_path):
    class Stop(keras.callbacks.Callback):
        def on_epoch_end(self, epoch, logs):
            self.model.stop_training = epoch == 6

    options = OPTIONS | {"checkpoint": tmp_path / "checkpoint.npz"}
    assert len(ko.train(build(), pulses(0), callbacks=[Stop()], **options)) == 7
    assert ko.train(model := build(), pulses(0), resume=True, **options) == run[1]
    assert model.fingerprint == run[0].fingerprint


@pytest.mark.slow
def test_both_loaders_open_it(run, tmp_path):
    model, x = run[0], pulses(1, 2 * LENGTH).reshape(2, -1)
    model.save(tmp_path / "model.keras")
    for again in (ko.load_model(tmp_path), keras.saving.load_model(tmp_path / "model.keras")):
        assert again.describe() == model.describe()
        assert [w.tobytes() for w in again.get_weights()] == [
            w.tobytes() for w in model.get_weights()
        ]
        np.testing.assert_array_equal(again.encode(x), model.encode(x))


@pytest.mark.slow
def test_if_no_round_beats_a_trained_model_it_stays_as_it_was(run, monkeypatch):
    model = build()
    model.set_weights(run[0].get_weights())
    model.origin = run[0].origin
    monkeypatch.setattr(type(model.decoder), "rate", 0.1)
    with pytest.warns(ko.OneBitWarning, match="No round did better"):
        ko.train(model, pulses(0), **OPTIONS | {"steps": 1})
    for ours, before in zip(model.get_weights(), run[0].get_weights(), strict=True):
        np.testing.assert_array_equal(ours, before)


@pytest.mark.slow
def test_training_for_noise_lowers_the_floor_behind_a_noisy_comparator():
    (seen, unseen), noisy, clean = np.split(samples.ecg(), [7000]), build(noise=20), build()
    for model in (noisy, clean):
        ko.train(model, seen, **OPTIONS | {"steps": 4})
    faults = {"noise": 20, "bits_per_sample": 3}
    assert error_db(noisy, unseen, **faults) < error_db(clean, unseen, **faults) - 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bits": 512}, "takes no bits"),
        ({"architecture": "lg_amp"}, "Use lg_net"),
        ({"architecture": "l_net"}, "Use lg_net"),
        ({"flip": 0.01}, "flipped bits"),
        ({"length": 1000}, "multiple of 128"),
        ({"stages": 2}, "takes no stages"),
        ({"matrix": "sign"}, "takes no matrix"),
        ({"freeze": "start"}, "no start to freeze"),
    ],
)
def test_what_a_sar_sensor_cannot_have_is_refused(options, message):
    with pytest.raises(ko.OneBitError, match=message):
        ko.build_model(**{"architecture": "lg_net", "encoder": "sar"} | options)


def test_it_needs_recordings_and_is_no_function_of_frames():
    model = build()
    for call, message in (
        (lambda: ko.train(model), "trains on recordings"),
        (lambda: ko.train(model, np.ones(9000)), "constant"),
        (lambda: ko.evaluate(model), "scored on recordings"),
        (lambda: model(np.zeros((1, LENGTH))), "needs a resolution"),
    ):
        with pytest.raises(ko.OneBitError, match=message):
            call()


def test_evaluate_gives_what_the_bit_file_does():
    codec, x = sars.universal(), pulses(2, 9000)
    for quality in ({}, {"max_error": 0.1}):
        data = codec.compress(x, **quality)
        report, restored = ko.evaluate(codec, x, **quality), codec.decompress(data)
        assert report["nmse_db"] == pytest.approx(nmse_db(x, restored))
        assert report["max_error"] == pytest.approx(np.abs(restored - x).max())
        assert report["bits_a_sample"] == pytest.approx(8 * (len(data) - 150) / 9000)
    assert error_db(codec, x, flip=0.01) > error_db(codec, x, noise=25) > error_db(codec, x)


def test_a_fit_that_keeps_the_rule_leaves_the_batches_as_a_resumed_run_draws_them(monkeypatch):
    def in_vain(sensor, pieces, *_):
        pieces.codes += 100
        return sensor

    monkeypatch.setattr("keras_onebit.models.sar.fit.fit_sar", in_vain)
    model = ko.build_model("lg_net", encoder="sar", length=256, layers=1)
    fitted, fresh = (as_source(model, samples.recording(8000)) for _ in range(2))
    model.initialise(fitted, Effort(1, partial(progress_bar, verbose=False)))
    batches = (model.draw_batch(each, np.random.default_rng(0), 4) for each in (fitted, fresh))
    np.testing.assert_equal(*batches)
