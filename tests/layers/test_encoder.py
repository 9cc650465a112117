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
    np.testing.assert_allclose(phi, slopes.T @ X, atol=1e-3)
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
