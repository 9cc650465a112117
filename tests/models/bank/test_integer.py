"""Banks of whole numbers, in NumPy and as a graph."""

import numpy as np
import pytest
import tensorflow as tf

import keras_onebit as ko
from keras_onebit.models.bank.integer import IntegerBank, feedback_blocks
from keras_onebit.sensors.counts import Counts
from keras_onebit.training.loop import as_source
from tests.samples import recording, scramble, sparse
from tests.trackers import hard_counts

KINDS = {
    "sign": ("lg_amp", {"matrix": "sign"}, None),
    "staged": ("lg_net", {"matrix": "int8", "stages": 3}, 5e-3 + 1e-4 * recording()),
    "direction": ("l_rfpi", {"matrix": "int8"}, 1000 * recording() + 300),
}


@pytest.fixture(scope="module", params=KINDS)
def case(request, tiny):
    architecture, options, data = KINDS[request.param]
    model = tiny(architecture, bits=60, layers=1, **options)
    model.initialise(as_source(model, data), None)
    scramble(model.encoder, spread=0.01)
    return model, sparse(250) if data is None else data.reshape(-1, 16)


def test_the_bits_are_those_of_python_integers(case):
    model, _ = case
    bank, counts = model.sensor(), hard_counts(np.random.default_rng(0), 16)
    tables = {"feedback": np.zeros((60, 60))} | bank.whole.fixed_arrays()
    assert all(np.array_equal(table, np.rint(table)) for table in tables.values())
    frames = bank.counts.to_values(counts)
    frames[3:5] += (frames[3:5] - bank.counts.zero) * (np.abs(counts[3:5] + 0.5) > 32767)
    for frame, fired in zip(counts.tolist(), bank.compare(frames), strict=True):
        signs = []
        for i, row in enumerate(tables["phi"].astype(int).tolist()):
            moved = sum(int(g) * r for g, r in zip(tables["feedback"][i], signs, strict=False))
            total = sum(a * x for a, x in zip(row, frame, strict=True))
            signs.append(1 if total >= int(tables["thresholds"][i]) + moved else -1)
        assert signs == (2 * fired - 1).tolist()


def test_the_public_arrays_describe_the_bits_with_no_tie(case):
    model, frames = case
    phi, counts, packed = model.sensing_matrix, model.sensor().counts, model.encode(frames)
    allowed = [-1, 1] if model.settings.matrix == "sign" else np.arange(-127, 128)
    assert np.isin(phi, allowed).all()
    rounded = np.rint((frames - counts.zero) / counts.unit) * counts.unit + counts.zero
    margins = (rounded @ phi.T - model.thresholds_for(packed)) / counts.unit
    np.testing.assert_array_equal(np.packbits(margins >= 0, axis=1), packed)
    np.testing.assert_allclose(margins % 1, 0.5, atol=1e-3)
    assert model.recovers_amplitude or (counts.zero, *model.sensor().whole.thresholds) == (0,) * 61


def test_training_and_the_exports_see_the_same_comparators(case):
    model, frames = case
    bank, frames = model.sensor(), frames.astype(np.float32)
    expected = bank.compare(frames.astype(np.float64))
    np.testing.assert_array_equal(
        model.sensor_graph.sense(model.units.normalise(frames)) > 0, expected
    )
    np.testing.assert_array_equal(
        model.sensor_graph.device(bank)(tf.constant(frames)) > 0, expected
    )


@pytest.mark.slow
def test_a_trained_bank_of_signs_in_stages_recovers_a_recording(tiny):
    model = tiny("lg_net", matrix="sign", stages=4, layers=1)
    assert ko.train(model, recording(), steps=2, verbose=False)[-1]["validation_db"] < -15


def test_a_saved_model_has_the_same_encoder(case, tmp_path):
    model, frames = case
    model.save(tmp_path / "model.keras")
    for loaded in (ko.load_model(tmp_path), ko.load_codec(tmp_path)):
        assert loaded.fingerprint == model.fingerprint
        np.testing.assert_array_equal(loaded.encode(frames), model.encode(frames))


@pytest.mark.slow
@pytest.mark.parametrize("matrix", ["sign", "int8"])
def test_gradients_pass_the_rounding(tiny, matrix):
    model = scramble(tiny("lg_amp", matrix=matrix))
    weights = [model.encoder.sensing_matrix.value, model.encoder.thresholds.value]
    x = tf.constant(sparse(50), tf.float32)
    model.units.record_range(x.numpy())
    with tf.GradientTape() as tape:
        loss = tf.reduce_sum(tf.square(model(x, training=True) - x))
    assert all(np.mean(gradient.numpy() != 0) > 0.9 for gradient in tape.gradient(loss, weights))


def test_signs_start_as_a_tight_frame(tiny):
    phi = tiny(matrix="sign").sensing_matrix
    np.testing.assert_array_equal(phi.T @ phi, 64 * np.eye(16))


def test_the_fingerprint_covers_the_counts(tiny):
    whole = tiny(matrix="sign").sensor().whole
    banks = [IntegerBank.from_whole(Counts(*pair), whole) for pair in [(1, 0), (2, 0), (1, 2)]]
    assert len({bank.fingerprint for bank in [whole, *banks]}) == 4


def test_feedback_keeps_seven_bits_of_each_blocks_largest_entry():
    rng = np.random.default_rng(0)
    feedback = rng.normal(size=(24, 24)) * 2.0 ** rng.uniform(8, 26, (24, 3)).repeat(8, axis=1)
    entries, shifts = feedback_blocks(feedback)
    blocks, kept = feedback.reshape(24, 3, 8), entries * 2.0**shifts
    assert np.abs(entries).max() <= 127
    assert (np.abs(kept - blocks) <= np.abs(blocks).max(axis=2, keepdims=True) / 127).all()
    np.testing.assert_array_equal(feedback_blocks(kept.reshape(24, 24))[0], entries)
