from functools import partial

import numpy as np
import pytest
import tensorflow as tf

import keras_onebit as ko
from keras_onebit.layers import amp
from tests import references, samples

BITS, LENGTH, DEPTH, K = 64, 16, 4, 4
every_form = pytest.mark.parametrize("form", ["classical", "paper", "stable", "robust"])
learned_forms = pytest.mark.parametrize("form", ["stable", "robust"])
both_measures = pytest.mark.parametrize("direction_only", [False, True])


def problem(direction_only, count=8):
    """Signs, Φ, thresholds and a rough start."""
    rng = np.random.default_rng(1)
    phi = references.unit(rng.normal(size=(BITS, LENGTH)))
    b = rng.normal(size=BITS) * 0.4 * (not direction_only)
    x = samples.sparse(count, LENGTH, K) * 2
    start = x + 0.5 * rng.normal(size=x.shape)
    return [a.astype(np.float32) for a in (references.sign(x @ phi.T - b), phi, b, start)]


def scrambled(layer, inputs):
    """The layer's parameters, after each was given random values."""
    layer.build([a.shape for a in inputs])
    values = samples.scramble(layer).parameters(tf.constant(inputs[1]))
    return {name: np.array(value, float) for name, value in values.items()}


def by_reference(reference, inputs, parameters):
    signs, phi, b, start = (np.array(a, float) for a in inputs)
    return np.array(
        [reference(r, phi, b, z, parameters) for r, z in zip(signs, start, strict=True)]
    )


def pair(method, form, direction_only):
    """A layer and its reference."""
    options = {"direction_only": direction_only} | ({"sparsity": K} if method == "biht" else {})
    layer = getattr(ko.layers, f"{method.upper()}Layer")(DEPTH, form=form, **options)
    if form == "robust":
        return layer, partial(references.robust, **options)
    return layer, partial(getattr(references, method), form=form, **options)


def approximate_mills(c):
    return amp.inverse_mills(tf.constant(c)).numpy()


@every_form
@both_measures
@pytest.mark.parametrize("method", ["rfpi", "biht"])
def test_values_follow_the_equations(method, form, direction_only):
    inputs, (layer, reference) = problem(direction_only), pair(method, form, direction_only)
    expected = by_reference(reference, inputs, scrambled(layer, inputs))
    assert np.count_nonzero(expected, axis=1).min() > 0
    np.testing.assert_allclose(layer(inputs), expected, atol=2e-3 if form == "paper" else 2e-4)


@both_measures
@pytest.mark.parametrize("method", ["rfpi", "biht"])
@learned_forms
def test_gradients_agree_with_finite_differences_of_the_reference(method, form, direction_only):
    inputs, (layer, reference) = problem(direction_only), pair(method, form, direction_only)
    check_gradients(layer, reference, inputs)


def test_a_bits_gradient_is_half_the_change_that_the_other_bit_would_make():
    signs, phi, b, start = problem(False, count=1)
    layer, signs = ko.layers.RFPILayer(1), tf.constant(signs)
    layer([signs, phi, b, start])
    # Without these, the estimate is linear in each bit's pull.
    for name in ("shrinkage", "gain_step", "memory"):
        layer.bases[name].assign(0 * layer.bases[name])
    with tf.GradientTape() as tape:
        tape.watch(signs)
        total = tf.reduce_sum(layer([signs, phi, b, start]))
    one_flipped = signs * (1 - 2 * np.eye(BITS))
    others = np.sum(layer([one_flipped, phi, b, start.repeat(BITS, axis=0)]), axis=1)
    expected = (total - others) * signs[0] / 2
    np.testing.assert_allclose(tape.gradient(total, signs)[0], expected, atol=1e-4)


def test_amp_gradients_agree_with_finite_differences_of_the_reference():
    reference = partial(references.learned_amp, mills=approximate_mills)
    check_gradients(ko.layers.AMPLayer(2), reference, problem(False, count=2))


def check_gradients(layer, reference, inputs):
    """Along a random direction in each parameter."""
    parameters, rng = scrambled(layer, inputs), np.random.default_rng(2)
    probe = rng.normal(size=inputs[3].shape)
    tensors = {name: tf.constant(value, tf.float32) for name, value in parameters.items()}
    with tf.GradientTape() as tape:
        tape.watch(tensors)
        estimate, _ = layer.unroll(layer.problem(*inputs[:3]), inputs[3], tensors, layer.iterations)
        total = tf.reduce_sum(estimate * probe)
    gradients = tape.gradient(total, tensors, unconnected_gradients="zero")
    for name in layer.learned():
        move = parameters[name] * rng.normal(size=parameters[name].shape)
        above, below = (
            by_reference(reference, inputs, parameters | {name: parameters[name] + h * move})
            for h in (1e-7, -1e-7)
        )
        slope = np.sum(tf.convert_to_tensor(gradients[name]).numpy() * move)
        expected = np.sum((above - below) * probe) / 2e-7
        assert slope == pytest.approx(expected, rel=0.01, abs=1e-3), name


def test_the_mills_ratio_is_close_and_never_overflows():
    c = np.linspace(-30, 30, 601)
    np.testing.assert_allclose(approximate_mills(c), references.inverse_mills(c), atol=0.04)
    assert np.isfinite(approximate_mills(np.float32([-1e15, 1e15]))).all()


def test_amp_follows_the_equations():
    inputs, layer = problem(False), ko.layers.AMPLayer(DEPTH)
    parameters, result = scrambled(layer, inputs), layer(inputs).numpy()
    same_ratio = partial(references.learned_amp, mills=approximate_mills)
    np.testing.assert_allclose(result, by_reference(same_ratio, inputs, parameters), atol=1e-3)
    exact = by_reference(references.learned_amp, inputs, parameters)
    assert references.nmse_db(exact, result) < -25


def test_amp_that_expects_flips_is_hurt_less_by_them():
    signs, phi, b, start = problem(False, count=256)
    signs *= np.where(np.random.default_rng(3).random(signs.shape) < 0.08, -1, 1)
    x = samples.sparse(256, LENGTH, K) * 2
    trusting, wary = (
        references.nmse_db(x, ko.layers.AMPLayer(6, flip=flip)([signs, phi, b, start]).numpy())
        for flip in (0.0, 0.08)
    )
    assert wary < trusting - 1


@learned_forms
def test_a_negative_shrinkage_acts_as_none_and_is_penalised(form):
    inputs, (layer, reference) = problem(False), pair("rfpi", form, False)
    parameters = scrambled(layer, inputs)
    assert sum(layer.losses) == 0
    factors = np.full(layer.factors["shrinkage"].shape, -0.5)
    layer.factors["shrinkage"].assign(factors)
    assert sum(layer.losses) == -factors.sum()
    parameters["shrinkage"] *= 0
    np.testing.assert_allclose(
        layer(inputs), by_reference(reference, inputs, parameters), atol=2e-4
    )


@both_measures
@pytest.mark.parametrize(
    "make", [ko.layers.RFPILayer, partial(ko.layers.BIHTLayer, sparsity=K), ko.layers.AMPLayer]
)
def test_gradients_are_finite_from_a_start_of_zero(make, direction_only):
    *inputs, start = problem(direction_only)
    layer = make(2, direction_only=direction_only)
    with tf.GradientTape() as tape:
        total = tf.reduce_sum(layer([*inputs, start * 0]))
    weights = [weight.value for weight in layer.trainable_weights]
    for gradient in tape.gradient(total, weights, unconnected_gradients="zero"):
        assert np.isfinite(tf.convert_to_tensor(gradient)).all()
