import json

import numpy as np
import pytest
import tensorflow as tf
from scipy.ndimage import correlate

import keras_onebit as ko
from keras_onebit.layers.amp import inverse_mills
from keras_onebit.layers.network.patches import Patches
from tests import references, samples

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("shape", [(16,), (13,), (8, 12), (5, 7), (6, 5, 3)])
def test_patches_hold_each_sample_once(shape):
    patches, size = Patches(shape), int(np.prod(shape))
    frames = np.arange(1.0, 2 * size + 1).reshape(2, size)
    cut = patches.cut(frames).numpy()
    np.testing.assert_array_equal(patches.join(cut), frames)
    assert [np.argwhere(cut == value)[0, 0] for value in frames[0]] == patches.owners().tolist()
    rows, columns = np.unravel_index(np.flatnonzero(patches.owners() == 0), (*shape, 1))[:2]
    assert rows.max() == 3 and columns.max() == 3 * patches.is_image


@pytest.mark.parametrize(("shape", "grid"), [((40,), (1, 10)), ((12, 20), (3, 5))])
def test_a_convolution_agrees_with_scipy(shape, grid):
    patches = Patches(shape)
    hidden, kernel = RNG.normal(size=grid), RNG.normal(size=(patches.taps // 3, 3))
    dilated = np.kron(kernel, [[1, 0], [0, 0]])[:-1, :-1]
    actual = patches.convolve(tf.constant(hidden.reshape(-1, 1)), kernel.reshape(-1, 1), 2)
    np.testing.assert_allclose(
        actual.numpy().reshape(grid), correlate(hidden, dilated, mode="constant")
    )


def test_the_layer_follows_its_equations():
    x = samples.recording(96).reshape(6, 16).astype(np.float32)
    signs, phi, thresholds = ko.layers.SoftSignEncoder(40, return_sensing=True, seed=0)(x)
    layer, start = ko.layers.NetLayer(2, seed=0), x * 0.5
    layer.build([signs.shape, phi.shape, thresholds.shape])
    samples.scramble(layer, spread=1.0)
    layer.fit(RNG.normal(size=(99, 16)).cumsum(axis=1) / 9, None)
    weights = {weight.name: weight.numpy().astype(float) for weight in layer.weights}
    given = phi.numpy(), thresholds.numpy()
    expected = [
        references.net(r, *given, z, weights, mills=lambda c: inverse_mills(c).numpy())
        for r, z in zip(signs.numpy(), start, strict=True)
    ]
    assert np.abs(expected - start).max() > 0.05
    np.testing.assert_allclose(layer([signs, phi, thresholds, start]), expected, atol=1e-4)


def test_a_layer_from_its_config_computes_the_same():
    sensed = ko.layers.SoftSignEncoder(40, return_sensing=True, seed=0)(samples.sparse(6))
    options = {"shape": (4, 4), "flip": 0.01, "seed": 3, "direction_only": True}
    layer = ko.layers.NetLayer(2, **options)
    rebuilt = ko.layers.NetLayer.from_config(json.loads(json.dumps(layer.get_config())))
    for each in (layer, rebuilt):
        each(sensed)
        samples.scramble(each, spread=1.0)
    np.testing.assert_array_equal(rebuilt(sensed), layer(sensed))
    with pytest.raises(ko.OneBitError, match="shape"):
        ko.layers.NetLayer(2, **options).build([(None, 40), (40, 20), (40,)])


@pytest.mark.parametrize("encoder", ["tracker", "paced"])
def test_a_layer_from_its_config_decodes_behind_its_rule(encoder):
    model = ko.build_model("lg_net", 24, 40, 2, encoder=encoder)
    samples.scramble(model.decoder, spread=1.0)
    rebuilt = ko.layers.NetLayer.from_config(json.loads(json.dumps(model.decoder.get_config())))
    rebuilt.build([(None, 40), (40, 24), (40,)])
    rebuilt.set_weights(model.decoder.get_weights())

    bits = model.encode(samples.recording(72).reshape(3, 24))
    signs, graph = ko.ops.unpack_signs(bits, 40), model.sensor_graph
    problem, start = graph.problem_and_start(graph.tensors(None), signs, None)
    parameters = rebuilt.parameters(None)
    signals, _ = rebuilt.unroll(
        problem, start, parameters, 2, shared=rebuilt.shared(None, parameters)
    )
    np.testing.assert_allclose(signals * model.units.scale.numpy(), model.decode(bits), atol=1e-4)
    with pytest.raises(ko.OneBitError, match="needs its sensor's rule"):
        rebuilt([signs, tf.ones((40, 24)), tf.ones(40)])


def test_an_earlier_config_keeps_its_coupling():
    assert ko.layers.NetLayer.from_config({"iterations": 2, "local": True}).coupling == "local"
    with pytest.raises(ko.OneBitError, match="coupling must be one of"):
        ko.layers.NetLayer(coupling="os:system")
