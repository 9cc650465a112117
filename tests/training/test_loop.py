from itertools import count

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.models.autoencoder import OneBitModel
from keras_onebit.signals.sources import SparseSource
from keras_onebit.training.checkpoint import Checkpoint
from tests import samples

pytestmark = pytest.mark.slow

QUICK = {"steps": 20, "verbose": False}


def error(model, data=None, **faults):
    return ko.evaluate(model, data, **faults)["nmse_db"]


def same_weights(first, second):
    return all(map(np.array_equal, first.get_weights(), second.get_weights()))


@pytest.fixture(scope="module")
def run(tiny, tmp_path_factory):
    """A trained model, its history, its checkpoint, and how often the loss was traced."""
    model, checkpoint = tiny(), tmp_path_factory.mktemp("run") / "checkpoint.npz"
    traces, loss = [], OneBitModel.batch_loss
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(OneBitModel, "batch_loss", lambda *given: traces.append(1) or loss(*given))
        history = ko.train(model, checkpoint=checkpoint, **QUICK)
    return model, history, checkpoint, len(traces)


def test_training_lowers_the_held_out_error(run, tiny):
    assert error(run[0]) < error(tiny()) - 1


def test_a_layer_joins_in_each_round_without_a_new_trace(run):
    _, history, _, traces = run
    assert [entry["layers"] for entry in history] == [1] + [2] * (len(history) - 1)
    assert traces == 1


def test_validation_tells_the_error_from_real_bits(run):
    assert run[1][-1]["validation_db"] == pytest.approx(error(run[0]), abs=0.7)


def test_the_rows_of_phi_learn_and_keep_their_length(run, tiny):
    phi = run[0].sensing_matrix
    assert np.abs(phi - tiny().sensing_matrix).max() > 1e-3
    np.testing.assert_allclose(np.linalg.norm(phi, axis=1), 1, rtol=1e-4)


def test_an_interrupted_run_resumes_to_the_weights_of_an_unbroken_one(
    run, tiny, tmp_path, monkeypatch
):
    """This also shows that a seed repeats a run."""
    model, checkpoint, save = tiny(), tmp_path / "checkpoint.npz", Checkpoint.save

    def interrupt(state, path):
        if len(state.history) == 4:
            raise KeyboardInterrupt
        save(state, path)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save", interrupt)
        ko.train(model, checkpoint=checkpoint, **QUICK)
    assert not same_weights(model, run[0])
    assert ko.train(model, checkpoint=checkpoint, resume=True, **QUICK) == run[1]
    assert same_weights(model, run[0])


def test_a_finished_run_resumes_into_a_new_model(run, tiny):
    model = tiny()
    assert ko.train(model, checkpoint=run[2], resume=True, **QUICK) == run[1]
    assert same_weights(model, run[0]) and model.describe() == run[0].describe()


@pytest.mark.parametrize(
    ("settings", "options", "cause"),
    [
        ({"seed": 1}, {}, "seed 0, not 1"),
        ({"bits": 32}, {}, "bits 64, not 32"),
        ({}, {"steps": 21}, "steps 20, not 21"),
        ({}, {"data": samples.recording()}, "other data"),
    ],
)
def test_resume_refuses_another_run(run, tiny, settings, options, cause):
    before = run[2].read_bytes()
    with pytest.raises(ko.OneBitError, match=cause):
        ko.train(tiny(**settings), checkpoint=run[2], resume=True, **QUICK | options)
    assert run[2].read_bytes() == before


def test_resume_refuses_other_frozen_weights(run, tiny):
    model = tiny()
    model.encoder.thresholds.trainable = False
    with pytest.raises(ko.OneBitError, match="frozen"):
        ko.train(model, checkpoint=run[2], resume=True, **QUICK)


def test_a_damaged_or_newer_checkpoint_is_refused(run, tmp_path):
    content = run[2].read_bytes()
    for header in ("[]", '{"format_version": 1}'):
        np.savez(tmp_path / "odd.npz", header=header)
        for damaged in (b"", content[:-40], (tmp_path / "odd.npz").read_bytes()):
            with pytest.raises(ko.OneBitError, match="damaged"):
                Checkpoint.from_bytes(damaged)
    np.savez(tmp_path / "new.npz", header='{"format_version": 99}')
    with pytest.raises(ko.OneBitError, match="Upgrade"):
        Checkpoint.from_bytes((tmp_path / "new.npz").read_bytes())


def test_an_empty_checkpoint_is_damaged_and_not_missing(tiny, tmp_path):
    (checkpoint := tmp_path / "checkpoint.npz").touch()
    with pytest.raises(ko.OneBitError, match="damaged"):
        ko.train(tiny(), checkpoint=checkpoint, resume=True, **QUICK)


def test_a_trained_model_is_fine_tuned_and_a_bad_round_is_dropped(run, tmp_path, monkeypatch):
    run[0].save(tmp_path / "model.keras")
    model, checkpoint = ko.load_model(tmp_path), tmp_path / "checkpoint.npz"
    draws, draw = count(), SparseSource.draw
    monkeypatch.setattr(
        SparseSource, "draw", lambda *given: draw(*given) * (np.inf if next(draws) > 30 else 1)
    )
    with pytest.raises(ko.OneBitError, match="diverged in round 2"), np.errstate(all="ignore"):
        ko.train(model, checkpoint=checkpoint, **QUICK)
    state = Checkpoint.from_bytes(checkpoint.read_bytes())
    assert [entry["layers"] for entry in state.history] == [model.depth]
    assert all(np.isfinite(array).all() for array in state.weights + state.optimizer)
    assert all(map(np.array_equal, model.get_weights(), state.weights))


def test_frozen_groups_stay_and_the_rest_learns(tiny):
    frozen = ("sensing_matrix", "thresholds", "step_size")
    model = tiny(freeze=frozen)
    fingerprint = model.fingerprint
    ko.train(model, **QUICK)
    assert model.fingerprint == fingerprint
    assert (model.decoder.factors["step_size"].numpy() == 1).all()
    assert (model.decoder.factors["shrinkage"].numpy() != 1).any()


def test_a_model_with_nothing_to_learn_is_refused(tiny):
    model = tiny("l_biht", paper=True, freeze=("sensing_matrix", "step_size", "start"))
    with pytest.raises(ko.OneBitError, match="frozen"):
        ko.train(model, **QUICK)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"steps": 0}, "steps"),
        ({"batch_size": 1}, "batch_size"),
        ({"resume": True}, "needs the checkpoint"),
        ({"data": 1.0}, "single number"),
        ({"data": []}, "empty"),
        ({"data": (np.ones((99, 8), np.uint8), np.ones((99, 16)))}, "a pair"),
        ({"data": [np.ones((99, 16)), np.ones((99, 16))]}, "a pair"),
        ({"data": np.arange(500), "sample_rate": -1}, "above 0"),
        ({"data": np.ones(500)}, "constant"),
        ({"data": np.arange(20)}, "too few"),
        ({"data": samples.sparse(99, 15)}, "shape"),
        ({"data": np.ones(500) * 1j}, "complex"),
        ({"data": np.r_[np.arange(500), np.inf]}, "infinite"),
        ({"data": samples.recording() * 1e40}, "float32"),
    ],
)
def test_bad_input_leaves_the_model_untrained(tiny, options, cause):
    model = tiny()
    with pytest.raises(ko.OneBitError, match=cause):
        ko.train(model, **QUICK | options)
    assert model.describe()["trained_on"] == "nothing"


def test_a_model_stays_with_its_kind_of_signal(run):
    with pytest.raises(ko.OneBitError, match="another kind"):
        ko.train(run[0], samples.recording())
