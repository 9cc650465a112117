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


def test_a_config_gives_the_same_layer():
    layer = ko.layers.NetLayer(2, shape=(4, 4), flip=0.01, seed=3, direction_only=True)
    assert ko.layers.NetLayer.from_config(layer.get_config()).get_config() == layer.get_config()
    with pytest.raises(ko.OneBitError, match="shape"):
        layer.build([(None, 40), (40, 20), (40,)])
