import keras
import numpy as np
import pytest
import tensorflow as tf

import keras_onebit as ko
from tests import references, samples

X = samples.sparse(32).astype(np.float32)


def margins(encoder):
    return X @ encoder.sensing_matrix.numpy().T - encoder.thresholds.numpy()


@pytest.mark.parametrize("training", [False, True])
def test_the_output_is_the_exact_sign(training):
    encoder = ko.layers.SoftSignEncoder(40, seed=0)
    np.testing.assert_array_equal(encoder(X, training=training), references.sign(margins(encoder)))


def test_the_gradient_is_that_of_the_soft_sign():
    encoder = ko.layers.SoftSignEncoder(40, slope=3.0, seed=0)
    with tf.GradientTape() as tape:
        total = tf.reduce_sum(encoder(X, training=True))
    y = margins(encoder)
    gain = 3 / np.sqrt(np.mean(y**2))
    slopes = gain / np.cosh(gain * y) ** 2
    phi, b = tape.gradient(total, [encoder.sensing_matrix, encoder.thresholds])
    # A step along a row changes no bit, so the gradient has no such part.
    along_rows = (slopes * y).sum(axis=0)[:, None] * encoder.sensing_matrix.numpy()
    np.testing.assert_allclose(phi, slopes.T @ X - along_rows, atol=1e-3)
    np.testing.assert_allclose(b, -slopes.sum(axis=0), atol=1e-3)


def test_the_paper_form_is_soft_in_training_only():
    encoder = ko.layers.SoftSignEncoder(40, paper=True, seed=0)
    soft, hard = encoder(X, training=True), encoder(X)
    np.testing.assert_allclose(soft, np.tanh(50 * margins(encoder)), atol=1e-4)
    np.testing.assert_array_equal(hard, references.sign(margins(encoder)))


def test_feedback_comes_from_earlier_stages_only():
    encoder = ko.layers.SoftSignEncoder(24, stage_starts=(0, 8, 16), seed=0)
    encoder.build(X.shape)
    weights = np.random.default_rng(0).normal(size=(24, 24)) / 5
    encoder.feedback.assign(weights)
    stage = np.arange(24) // 8
    expected = references.encode(
        X,
        encoder.sensing_matrix.numpy(),
        encoder.thresholds.numpy(),
        weights * (stage[:, None] > stage),
    )
    np.testing.assert_array_equal(np.packbits(encoder(X).numpy() > 0, axis=1), expected)


def own_comparators(scale=1.0):
    """Φ with rows of many lengths, and b."""
    rng = np.random.default_rng(4)
    lengths = scale * rng.lognormal(0, 2, 40)
    return rng.normal(size=(40, 16)) * lengths[:, None], rng.normal(size=40) * lengths


def after_a_step(encoder, rate):
    model = keras.Sequential([keras.Input((16,)), encoder])
    model.compile(keras.optimizers.Adam(rate), "mse")
    model.train_on_batch(X, np.ones((len(X), 40)))
    return encoder(X).numpy()


def test_it_starts_from_given_comparators_and_learns_alike_at_any_scale():
    learned = []
    for scale in (1e-200, 1.0, 1e200):
        phi, b = own_comparators(scale)
        encoder = ko.layers.SoftSignEncoder(40, sensing_matrix=phi, thresholds=b)
        np.testing.assert_array_equal(encoder(X), first := references.sign(X @ phi.T - b))
        learned.append(after_a_step(encoder, 0.05))
    assert (learned[0] == learned).all() and (learned[0] != first).mean() > 0.02


def test_a_tiny_step_changes_no_bit_of_weights_that_were_set():
    encoder, (phi, b) = ko.layers.SoftSignEncoder(40), own_comparators()
    encoder.build(X.shape)
    encoder.set_weights([phi, b])
    np.testing.assert_array_equal(after_a_step(encoder, 1e-9), references.sign(X @ phi.T - b))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sensing_matrix": np.ones((16, 40))}, r"must be \(40, n\)"),
        ({"sensing_matrix": np.full((40, 16), np.nan)}, "NaN"),
        ({"sensing_matrix": np.ones((40, 16)) * 1j}, "complex"),
        ({"sensing_matrix": np.ones((40, 16)), "thresholds": np.ones(16)}, r"must be \(40,\)"),
        (
            {"sensing_matrix": np.ones((40, 16)), "thresholds": 1, "use_thresholds": False},
            "one out",
        ),
        ({"thresholds": np.ones(40)}, "Give both"),
    ],
)
def test_unfit_comparators_are_refused(options, cause):
    with pytest.raises(ko.OneBitError, match=cause):
        ko.layers.SoftSignEncoder(40, **options)


def test_noise_is_in_units_of_a_rows_length_whatever_the_batch():
    encoder, (phi, b) = ko.layers.SoftSignEncoder(40), own_comparators()
    encoder.build(X.shape)
    encoder.set_weights([phi, b])
    noise = np.random.default_rng(0).normal(size=(len(X), 40)).astype(np.float32)
    expected = references.sign(X @ phi.T - b + noise * np.linalg.norm(phi, axis=1))
    np.testing.assert_array_equal(encoder(X, noise=noise), expected)
    np.testing.assert_array_equal(encoder(X[:1], noise=noise[:1]), expected[:1])
