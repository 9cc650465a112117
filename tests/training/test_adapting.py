"""Training on from a trained model, and which round is kept."""

import json
import warnings
from functools import partial

import keras
import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.cli import main
from keras_onebit.models.autoencoder import OneBitModel
from keras_onebit.training.checkpoint import Checkpoint
from tests import samples

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("uncompiled")]

QUICK = {"steps": 5, "verbose": False}
WAVE, OTHER = samples.recording(), np.sign(samples.recording(seed=1)) * 0.7


@pytest.fixture(scope="module")
def bank(tiny, tmp_path_factory):
    model, folder = tiny(), tmp_path_factory.mktemp("bank")
    ko.train(model, WAVE, sample_rate=50, unit="g", **QUICK)
    model.save(folder / "model.keras")
    return folder


@pytest.fixture(scope="module")
def tracker(tiny, tmp_path_factory):
    model, folder = tiny(encoder="tracker"), tmp_path_factory.mktemp("tracker")
    ko.train(model, WAVE, unit="g", steps=1, verbose=False)
    model.save(folder / "model.keras")
    return folder


@pytest.fixture
def figures(monkeypatch):
    """Makes these the validation figures, and returns the weights that got each."""

    def give(*values):
        remaining, seen = iter(values), []

        def validation_db(model, depth):
            seen.append(model.get_weights())
            return next(remaining, -1.0)

        monkeypatch.setattr(
            OneBitModel, "validator", lambda model, _: partial(validation_db, model)
        )
        return seen

    return give


def has_weights(model, weights):
    return all(map(np.array_equal, model.get_weights(), weights))


@pytest.mark.parametrize(("choice", "is_kept"), [(None, True), (True, False), (False, True)])
def test_a_trained_banks_encoder_changes_only_by_choice(bank, figures, choice, is_kept):
    model, start = ko.load_model(bank), ko.load_model(bank)
    figures(0.0)
    ko.train(model, OTHER, new_encoder=choice, **QUICK)
    assert (model.fingerprint == start.fingerprint) == is_kept
    assert not has_weights(model, start.get_weights()) and model.encoder.trainable
    assert (model.sample_rate, model.unit) == (50, "g")


def test_data_in_another_unit_is_converted_to_the_models(bank):
    same, other = ko.load_model(bank), ko.load_model(bank)
    expected = ko.train(same, OTHER, unit="g", **QUICK)
    history = ko.train(other, 1000 * OTHER, unit="mg", **QUICK)
    assert history[-1] == pytest.approx(expected[-1], rel=1e-3) and other.unit == "g"


def test_a_checkpoint_says_whether_the_encoder_is_kept(bank, figures, tmp_path):
    """One that does not is from a release in which a trained bank's encoder learned."""
    path, stop = (
        tmp_path / "checkpoint.npz",
        keras.callbacks.EarlyStopping(baseline=-99, patience=0),
    )
    figures(0.0)
    ko.train(
        ko.load_model(bank), OTHER, new_encoder=True, checkpoint=path, callbacks=[stop], **QUICK
    )
    state = Checkpoint.from_bytes(path.read_bytes())
    del state.run["kept_encoder"]
    state.run["new_encoder"] = None
    state.save(path)
    history = ko.train(model := ko.load_model(bank), OTHER, checkpoint=path, resume=True, **QUICK)
    assert len(history) > len(state.history) > 0
    assert model.fingerprint != ko.load_model(bank).fingerprint

    ko.train(ko.load_model(bank), OTHER, checkpoint=path, callbacks=[stop], **QUICK)
    with pytest.raises(ko.OneBitError, match="another encoder"):
        ko.train(model, OTHER, checkpoint=path, resume=True, **QUICK)


def test_the_best_round_at_full_depth_is_kept(tiny, figures):
    model, seen = tiny(), figures(-2.0, -9.0, -3.0, -5.0, -4.0)
    assert [entry["layers"] for entry in ko.train(model, **QUICK)][:3] == [1, 2, 2]
    assert has_weights(model, seen[3]) and not has_weights(model, seen[-1])


def test_the_papers_training_keeps_its_last_round(tiny, figures):
    model, seen = tiny(paper=True), figures(-9.0, -1.0)
    ko.train(model, **QUICK)
    assert len(seen) == 2 and has_weights(model, seen[-1])


@pytest.mark.parametrize("is_better", [True, False])
def test_a_new_rule_is_kept_only_if_it_beats_the_start(tracker, figures, is_better):
    model, other = ko.load_model(tracker), ko.load_model(tracker)
    figures(0.0 if is_better else -9.0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ko.OneBitWarning)
        ko.train(model, 1000 * OTHER, unit="counts", new_encoder=True, steps=1, verbose=False)
    assert any("No round did better" in str(each.message) for each in caught) != is_better
    assert has_weights(model, other.get_weights()) != is_better
    assert (model.fingerprint != other.fingerprint, model.unit == "counts") == (
        is_better,
        is_better,
    )


def test_a_choice_that_cannot_hold_is_refused(tiny):
    with pytest.raises(ko.OneBitError, match="untrained"):
        ko.train(tiny(), new_encoder=False)
    with pytest.raises(ko.OneBitError, match="fixed hardware"):
        ko.train(tiny(sensing=samples.hardware()), new_encoder=True)


def test_from_a_shipped_model_comes_one_that_decodes_its_old_bit_files(tmp_path, capsys):
    name, signal = "pretrained:ecg-paced-1", samples.ecg()
    old = ko.load_codec(name)
    with warnings.catch_warnings(action="ignore"):
        bits = old.compress(signal)
    np.save(tmp_path / "a.npy", signal)
    words = f"train --from {name} --data {tmp_path}/a.npy --steps 1 -o {tmp_path}/run"
    assert main(words.split()) == 0
    output, errors = capsys.readouterr()
    assert "before training" in output and "whose bits it decodes" in output
    assert "Only 1 piece(s)" in errors
    (row,) = json.loads((tmp_path / "run/report.json").read_text())["results"]
    assert row["nmse_db"] <= row["start_db"] + 1e-3
    new_error, old_error = (
        (c.decompress(bits) - signal).std() for c in (ko.load_codec(tmp_path / "run"), old)
    )
    assert new_error < 1.05 * old_error


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--new-encoder", "needs --from"),
        ("--from pretrained:ecg-1", "Give it some"),
        ("--from pretrained:ecg-1 --data a.npy --bits 9", "takes --bits from"),
        ("--from pretrained:ecg-1 --data a.npy --arch lg_amp", "takes --arch from"),
        ("--from pretrained:ecg-paced-1 --data a.npy --flip 0.1", "flipped bits"),
        ("--from absent --data a.npy", "no model at absent"),
        ("--unit mV", "describe data"),
    ],
)
def test_options_that_contradict_the_start_are_refused(capsys, words, cause):
    assert main(["train", *words.split()]) == 2
    assert cause in capsys.readouterr().err


def test_the_report_scores_each_axis_about_its_own_mean(tmp_path):
    axes = np.column_stack([samples.recording(seed=k) + 3 * k for k in range(3)])
    np.save(tmp_path / "a.npy", axes)
    words = f"train --data {tmp_path}/a.npy --length 32 --steps 2 -o {tmp_path}/run"
    assert main(words.split()) == 0
    report = json.loads((tmp_path / "run/report.json").read_text())
    new = np.column_stack([samples.recording(seed=k + 5) + 3 * k for k in range(3)])
    codec = ko.load_codec(tmp_path / "run")
    errors = np.square(codec.decompress(codec.compress(new)) - new).mean(axis=0)
    expected = 10 * np.log10([errors.sum() / new.var(axis=0).sum(), *errors / new.var(axis=0)])
    np.testing.assert_allclose([row["nmse_db"] for row in report["results"]], expected, atol=2)
    assert min(entry["validation_db"] for entry in report["history"]) > expected[0] - 2
