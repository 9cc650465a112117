import numpy as np
import pytest
import tensorflow as tf
from scipy.special import expit
from scipy.stats import norm

import keras_onebit as ko
from keras_onebit.sensors.matrices import random_frame
from keras_onebit.signals.synthetic import unseen_signals
from tests import references, samples

LENGTH = 16


def logistic_cdf(c):
    return expit(1.5976 * c + 0.070566 * c**3)


def without(estimate, variance, message, message_variance, most):
    """A Gaussian estimate, less what it owes to one Gaussian message."""
    precision = 1 / np.clip(variance, 1e-4 * message_variance, most * message_variance)
    rest = precision - 1 / message_variance
    return (estimate * precision - message / message_variance) / rest, 1 / rest


def vamp(r, phi, b, start, parameters, cdf=logistic_cdf):
    """Generalised VAMP for one signal, with an explicit inverse in place of the eigenbasis."""
    layers = [dict(zip(parameters, v, strict=True)) for v in zip(*parameters.values(), strict=True)]
    first, (m, n) = layers[0], phi.shape
    p = first["start_weight"] * phi @ start - first["start_message"] * r
    v, density, noise = first["start_variance"], first["start_density"], first["start_noise"]
    phi, a, u, flip, gain = phi * first["spread"], np.zeros(n), 1.0, 0.02, 1.0

    def linear(y, w, a, u):
        covariance = np.linalg.inv(phi.T @ phi / w + np.eye(n) / u)
        return covariance @ (phi.T @ y / w + a / u), covariance

    for own in layers:
        cavity = own["variance_gain"] * v
        sigma = np.sqrt(cavity + noise)
        c = r * (p - gain * b) / sigma
        likelihood = (1 - flip) * cdf(c) + flip * (1 - cdf(c))
        h = (1 - 2 * flip) * norm.pdf(c) / likelihood
        k = np.clip(max(np.mean(h * (h + c)), 0.3 * np.mean(h**2)), 1e-3, 0.95)
        y, w = (
            p + own["step_size"] * r * h * sigma / k,
            own["message_noise"] * (sigma**2 / k - cavity),
        )

        misfit = np.clip(4 * np.mean(h * c) / (np.mean(h**2) + 1e-3), -1, 1)
        noise = max(noise - own["noise_rate"] * sigma**2 * misfit, 1e-8)
        flip = np.clip(np.mean(flip * (1 - cdf(c)) / likelihood), 1e-4, 0.3)
        scores = -h * r * gain * b / sigma  # each bit's log-likelihood, derived by log g
        gain_variance = 1 / (scores @ scores + own["gain_prior"])
        slope = scores.sum() - own["gain_prior"] * np.log(gain)
        gain *= np.exp(np.clip(own["gain_rate"] * gain_variance * slope, -0.3, 0.3))

        x, covariance = linear(y, w, a, u)
        observed, t = without(x, np.trace(covariance) / n, a, u, 1 - 1e-4)
        t *= own["denoiser_noise"]
        slab = own["slab"] / (density + (1 - density) * own["spike"])
        z, variances, active = references.posterior(
            observed,
            t * own["noise_shape"],
            slab * own["spike"] * own["spike_shape"],
            slab * own["slab_shape"],
            density / (1 - density) * own["odds"] * own["odds_shape"],
        )
        density = np.clip(active.mean(), 0.5 / n, 0.95)
        new_a, new_u = without(z, variances.mean(), observed, t, 0.9)
        a, u = (
            a + own["prior_damping"] * (new_a - a),
            u + min(own["prior_damping"], 1) * (new_u - u),
        )

        x, covariance = linear(y, w, a, u)
        new_p, new_v = without(phi @ x, np.trace(phi @ covariance @ phi.T) / m, y, w, 1 - 1e-4)
        p, v = p + own["damping"] * (new_p - p), v + min(own["damping"], 1) * (new_v - v)
    return z * first["spread"] / (gain * (1 + gain_variance))


def problem(kind, direction_only=False, count=4):
    """Signs with a few flips, Φ, thresholds and a rough start."""
    rng = np.random.default_rng(1)
    phi = {
        "tight": random_frame(rng, 64, LENGTH),
        "mask": rng.integers(0, 2, (64, LENGTH)),
        "wide": rng.normal(size=(12, LENGTH)),
        "deficient": rng.normal(size=(64, 8)) @ rng.normal(size=(8, LENGTH)),
    }[kind]
    phi = references.unit(phi)
    b = rng.normal(size=len(phi)) * 0.4 * (not direction_only)
    x = samples.sparse(count, LENGTH, 4) * 2
    signs = references.sign(x @ phi.T - b) * np.where(rng.random((count, len(phi))) < 0.03, -1, 1)
    start = references.unit(x + 0.5 * rng.normal(size=x.shape)) * 0.85 * LENGTH**0.5
    return [a.astype(np.float32) for a in (signs, phi, b, start)]


def scrambled(layer, inputs):
    layer.build([a.shape for a in inputs])
    values = samples.scramble(layer).parameters(tf.constant(inputs[1]))
    return {name: np.array(value, float) for name, value in values.items()}


def by_reference(inputs, parameters, **options):
    signs, phi, b, start = (np.array(a, float) for a in inputs)
    pairs = zip(signs, start, strict=True)
    return np.array([vamp(r, phi, b, z, parameters, **options) for r, z in pairs])


@pytest.mark.parametrize(
    ("kind", "direction_only"),
    [("tight", False), ("tight", True), ("mask", False), ("wide", False), ("deficient", False)],
)
def test_values_follow_the_equations(kind, direction_only):
    inputs = problem(kind, direction_only)
    layer = ko.layers.VAMPLayer(4, direction_only=direction_only)
    parameters, result = scrambled(layer, inputs), layer(inputs).numpy()
    measure = references.unit if direction_only else np.asarray
    np.testing.assert_allclose(result, measure(by_reference(inputs, parameters)), atol=2e-3)
    assert references.nmse_db(measure(by_reference(inputs, parameters, cdf=norm.cdf)), result) < -35


@pytest.mark.parametrize("kind", ["tight", "wide"])
def test_gradients_are_exact_although_eigenvalues_coincide(kind):
    """Along a random direction in Φ, and in each parameter."""
    inputs, layer, rng = problem(kind), ko.layers.VAMPLayer(2), np.random.default_rng(2)
    scrambled(layer, inputs)
    layer.factors["spread"].assign(np.ones((2, LENGTH)))  # or it would part the eigenvalues
    values = layer.parameters(tf.constant(inputs[1])) | {"phi": tf.constant(inputs[1])}
    probe = rng.normal(size=inputs[3].shape)
    with tf.GradientTape() as tape:
        tape.watch(values)
        parameters = {name: values[name] for name in layer.factors}
        sensed = layer.problem(inputs[0], values["phi"], inputs[2])
        total = tf.reduce_sum(
            layer.unroll(sensed, tf.constant(inputs[3]), parameters, 2)[0] * probe
        )
    gradients = tape.gradient(total, values, unconnected_gradients="zero")

    def reference(name, move):
        moved = {key: np.array(value, float) for key, value in values.items()}
        moved[name] += move
        return np.sum(by_reference([inputs[0], moved.pop("phi"), *inputs[2:]], moved) * probe)

    for name in values:
        move = np.array(values[name], float) * rng.normal(size=values[name].shape)
        slope = np.sum(tf.convert_to_tensor(gradients[name]).numpy() * move)
        expected = (reference(name, 1e-6 * move) - reference(name, -1e-6 * move)) / 2e-6
        assert slope == pytest.approx(expected, rel=0.01, abs=2e-3), name


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*contradicts")
def test_a_model_trained_behind_a_mask_on_clean_bits_also_stands_flips():
    rng = np.random.default_rng(0)
    sensing = {"phi": rng.integers(0, 2, (256, 32)), "thresholds": rng.normal(size=256)}
    model = ko.build_model("lg_vamp", layers=5, sparsity=4, sensing=sensing)
    history = ko.train(model, steps=2, verbose=False)
    assert history[-1]["validation_db"] < -12
    x = unseen_signals(32, 4)[:256]
    assert references.nmse_db(x, model.decode(model.encode(x, flip=0.05))) < -8
