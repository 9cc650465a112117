"""Training on recordings, and with each option that changes the encoder."""

import numpy as np
import pytest
import tensorflow as tf

import keras_onebit as ko
from keras_onebit.signals.sources import SparseSource
from keras_onebit.signals.streams import Stream
from tests import references, samples

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("uncompiled")]

VOLTS, UNSEEN = samples.recording() * 1e-3, samples.recording(seed=1) * 1e-3


@pytest.fixture(scope="module")
def trained(tiny):
    def train(architecture="lg_rfpi", data=None, steps=20, **options):
        model = tiny(architecture, **options)
        ko.train(model, data, steps=steps, verbose=False)
        return model

    return train


@pytest.fixture(scope="module")
def on_volts(trained):
    return trained(data=VOLTS)


def error(model, data=None, **faults):
    return ko.evaluate(model, data, **faults)["nmse_db"]


def test_volts_and_microvolts_with_an_offset_train_alike(on_volts, trained):
    assert error(on_volts, UNSEEN) < -10
    on_microvolts = trained(data=VOLTS * 1e6 + 1e5)
    assert error(on_microvolts, UNSEEN * 1e6 + 1e5) == pytest.approx(
        error(on_volts, UNSEEN), abs=0.5
    )


def test_decode_folds_in_the_mean_the_scale_and_the_basis(on_volts):
    frames = UNSEEN.reshape(-1, 16)
    assert on_volts.describe()["basis"] != "identity"
    expected = on_volts(frames.astype(np.float32)).numpy()
    assert references.nmse_db(expected, on_volts.decode(on_volts.encode(frames))) < -40


@pytest.mark.parametrize(("gain", "cause"), [(1e3, "far outside"), (1e-3, "far weaker")])
def test_input_in_other_units_gets_a_warning(on_volts, gain, cause):
    with pytest.warns(ko.OneBitWarning, match=cause):
        on_volts.encode(UNSEEN.reshape(-1, 16) * gain)


def test_evaluate_tells_training_data_from_new_data(on_volts):
    with pytest.warns(ko.OneBitWarning, match="not a held-out"):
        ko.evaluate(on_volts, VOLTS)
    with pytest.raises(ko.OneBitError, match="trained on recordings"):
        ko.evaluate(on_volts)


def test_feedback_stages_beat_one_shot_sensing(on_volts, trained):
    model, frames = trained(data=VOLTS, stages=4), UNSEEN.reshape(-1, 16)
    assert error(model, UNSEEN) < error(on_volts, UNSEEN) - 2
    stage = np.arange(64) // 16
    assert not model.feedback[stage[:, None] <= stage].any()
    expected = references.encode(frames, model.sensing_matrix, model.thresholds, model.feedback)
    np.testing.assert_array_equal(model.encode(frames), expected)


def test_fixed_hardware_stays_exact(trained, tiny):
    arrays = samples.hardware(feedback=True)
    model = trained("lg_biht", samples.recording(), sensing=arrays)
    for ours, given in zip(
        (model.sensing_matrix, model.thresholds, model.feedback), arrays.values(), strict=True
    ):
        np.testing.assert_array_equal(ours, given)
    unseen = samples.recording(seed=1)
    assert error(model, unseen) < error(tiny("lg_biht", sensing=arrays), unseen) - 3


def test_a_direction_model_learns_from_a_tf_dataset_and_keeps_zero_thresholds(trained, tiny):
    frames = (VOLTS + 5e-4).reshape(-1, 16)
    frames[:9] = 0
    model = trained("l_rfpi", tf.data.Dataset.from_tensor_slices(frames).batch(32))
    assert not model.thresholds.any()
    assert error(model, UNSEEN + 5e-4) < error(tiny("l_rfpi"), UNSEEN + 5e-4) - 3


def test_a_model_is_trained_and_validated_with_its_faults(tiny):
    faults = {"noise": 10.0, "flip": 0.1}
    model = tiny("lg_amp", **faults)
    history = ko.train(model, steps=8, verbose=False)
    assert error(model, **faults) < error(tiny("lg_amp", **faults), **faults)
    assert history[-1]["validation_db"] == pytest.approx(error(model, **faults), abs=0.7)
    assert error(model) < error(model, **faults) - 1
    batch = model.draw_batch(SparseSource(16, [3]), Stream.TRAINING.rng(0, 0, 0), 256)
    assert np.mean(batch["flips"] < 0) == pytest.approx(0.1, rel=0.1)
    assert np.var(batch["noise"]) == pytest.approx(0.1, rel=0.1)


def test_the_paper_form_trains_on_soft_signs_and_is_scored_on_bits(tiny):
    model = tiny("lg_biht", paper=True)
    before = error(model)
    history = ko.train(model, steps=100, verbose=False)
    assert [entry["layers"] for entry in history] == [1, 2]
    assert error(model) < before
    assert history[-1]["validation_db"] == pytest.approx(error(model), abs=1)
    assert np.abs(np.linalg.norm(model.sensing_matrix, axis=1) - 1).max() > 1e-3
