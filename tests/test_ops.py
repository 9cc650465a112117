import numpy as np
import pytest
import tensorflow as tf

from keras_onebit import OneBitError, ops
from tests import references

RNG = np.random.default_rng(0)
BATCHES = {
    "distinct": RNG.normal(size=(20, 12)),
    "ties": RNG.integers(-2, 3, (20, 12)),
    "near ties": 1 + RNG.integers(0, 9, (20, 12)) * 2.0**-22,
    "wide range": RNG.normal(size=(20, 12)) * 10.0 ** RNG.integers(-30, 30, (20, 12)),
    "infinite": RNG.choice([np.inf, -np.inf, 1.0, -2.0, 0.0], (20, 12)),
    "zero": np.zeros((1, 12)),
}


def gradient(function, x):
    x = tf.constant(x, tf.float32)
    with tf.GradientTape() as tape:
        tape.watch(x)
        y = function(x)
    return tape.gradient(y, x).numpy()


@pytest.mark.parametrize("kind", BATCHES)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_hard_threshold_agrees_with_a_sort(kind, dtype):
    x = BATCHES[kind].astype(dtype)
    for k in (0, 1, np.int64(5), 11, 12):
        expected = [references.top_k(row, k) for row in x]
        np.testing.assert_array_equal(ops.hard_threshold(x, k), expected)


def test_hard_threshold_keeps_exactly_k_of_tied_integers():
    assert ops.hard_threshold([1, 2, 2, 2, 3], 3).numpy().tolist() == [0, 2, 2, 0, 3]


def test_hard_threshold_keeps_nan_visible():
    result = ops.hard_threshold([[1.0, np.nan, 5.0, 3.0], [4.0, 3.0, 2.0, 1.0]], 2)
    np.testing.assert_array_equal(result, [[0, np.nan, 5, 0], [4, 3, 0, 0]])


@pytest.mark.parametrize("jit", [False, True])
def test_hard_threshold_takes_a_k_for_each_row_in_a_graph(jit):
    x, k = BATCHES["ties"].astype(np.float32), np.arange(20)[:, None] % 13
    result = tf.function(ops.hard_threshold, jit_compile=jit, autograph=False)(x, tf.constant(k))
    np.testing.assert_array_equal(result, list(map(references.top_k, x, k[:, 0])))


@pytest.mark.parametrize(
    ("x", "k"), [([1.0, 2.0], 3), ([1.0, 2.0], -1), ([1.0, 2.0], 1.5), ([1j, 2j], 1), (1.0, 1)]
)
def test_hard_threshold_refuses_bad_input(x, k):
    with pytest.raises(OneBitError, match="must be"):
        ops.hard_threshold(x, k)


def test_hard_threshold_passes_gradients_to_what_it_keeps():
    assert gradient(lambda x: ops.hard_threshold(x, 2), [1, -4, 2, 2]).tolist() == [0, 1, 1, 0]


def test_the_sign_of_zero_is_one():
    assert ops.sign(tf.constant([0.0, -0.0, 1e-30, -1e-30])).numpy().tolist() == [1, 1, 1, -1]


def test_unit_has_length_one_and_leaves_zero_alone():
    x = BATCHES["distinct"].astype(np.float32) * np.logspace(-6, 6, 20, dtype=np.float32)[:, None]
    np.testing.assert_allclose(ops.unit(tf.constant(x)), references.unit(x), rtol=1e-5)
    assert not ops.unit(tf.zeros(4)).numpy().any()


def test_unit_has_a_finite_gradient_at_zero():
    assert np.isfinite(gradient(ops.unit, np.zeros(4))).all()


def test_soft_threshold_moves_towards_zero():
    x = BATCHES["distinct"]
    expected = np.sign(x) * np.maximum(np.abs(x) - 0.5, 0)
    np.testing.assert_allclose(ops.soft_threshold(x, tf.constant(0.5, tf.float64)), expected)


@pytest.mark.parametrize("bits", [1, 8, 13, 64])
def test_unpack_signs_undoes_packbits(bits):
    signs = np.random.default_rng(bits).choice([-1, 1], (5, bits))
    np.testing.assert_array_equal(ops.unpack_signs(np.packbits(signs > 0, axis=1), bits), signs)
