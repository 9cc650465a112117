import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import keras
import numpy as np
import pytest
import tensorflow as tf

import keras_onebit as ko
from keras_onebit.decoders import architectures
from tests import references, samples

X = samples.sparse(700).astype(np.float32)
CASES = {name: (name, {}) for name in architectures()} | {
    "paper rfpi": ("lg_rfpi", {"paper": True}),
    "paper biht": ("l_biht", {"paper": True}),
    "feedback and flips": ("lg_amp", {"stages": 3, "flip": 0.02}),
}


@pytest.fixture(scope="module")
def scrambled(tiny):
    """60 bits leave the last byte half full."""

    @cache
    def build(case):
        architecture, options = CASES[case]
        return samples.scramble(tiny(architecture, bits=60, layers=4, **options))

    return build


@pytest.fixture(params=CASES)
def model(request, scrambled):
    return scrambled(request.param)


def assert_same_frames(actual, expected):
    """Rounding can tip a near tie in a top-K, so one frame in a hundred may differ."""
    differing = ~np.isclose(actual, expected, atol=2e-3).all(axis=1)
    assert differing.sum() <= len(differing) // 100


@pytest.mark.slow
def test_decode_agrees_with_the_keras_call_at_every_batch_size(model):
    expected, bits = model(X).numpy(), model.encode(X)
    assert bits.dtype == np.uint8 and bits.shape == (len(X), 8)
    for size in (1, 700, 2, 33, 1):
        frames = model.decode(bits[:size])
        assert frames.dtype == np.float32
        assert_same_frames(frames, expected[:size])
    np.testing.assert_array_equal(model.decode(model.encode(X[0])), frames[0])


def test_every_prefix_agrees_with_eager_tensorflow(model):
    signs = model.encoder(X[:100] / np.float32(model.units.scale.numpy()))
    bits, previous = np.packbits(signs.numpy() > 0, axis=1), 0
    for depth in range(1, model.depth + 1):
        expected = model.reconstruct(model.decoder_tensors(), signs, depth, tf.constant(3)).numpy()
        assert_same_frames(model.decode(bits, layers=np.int64(depth)), expected)
        assert np.abs(expected - previous).max() > 0.01
        previous = expected


def test_a_numpy_encoder_gives_the_same_bits(model):
    expected = references.encode(X, model.sensing_matrix, model.thresholds, model.feedback)
    np.testing.assert_array_equal(model.encode(X), expected)
    assert model.feedback.any() == (model.settings.stages > 1)
    assert model.thresholds.any() == model.recovers_amplitude


def test_the_output_depends_on_the_bits_alone(model):
    """Not on how far a signal is from the thresholds, nor on the rest of the batch."""
    nudged = X + np.random.default_rng(0).normal(size=X.shape).astype(np.float32) * 3e-3
    same = (model.encode(X) == model.encode(nudged)).all(axis=1)
    assert 100 < same.sum() < len(X)
    assert_same_frames(model(X).numpy()[same], model(nudged).numpy()[same])
    np.testing.assert_array_equal(model(X[same]), model(nudged[same]))


def test_any_bits_decode_to_bounded_values(model):
    patterns = np.random.default_rng(0).integers(0, 256, (200, 8), np.uint8)
    patterns[:3] = [[0], [255], [0b10101010]]
    frames = model.decode(np.vstack([patterns, model.encode(np.zeros(16))]))
    if model.recovers_amplitude:
        assert np.abs(frames).max() < 20
    else:
        np.testing.assert_allclose(np.linalg.norm(frames, axis=1), 1, rtol=1e-4)


def test_the_padding_bits_do_not_count(scrambled):
    model = scrambled("lg_rfpi")
    bits = model.encode(X[:9])
    assert not (bits[:, -1] & 15).any()
    np.testing.assert_array_equal(model.decode(bits | np.uint8([0] * 7 + [15])), model.decode(bits))


@pytest.mark.parametrize("k", [1, np.int64(5), 16])
def test_biht_keeps_the_k_that_it_is_told(scrambled, k):
    model = scrambled("lg_biht")
    bits = model.encode(X[:50])
    assert (np.count_nonzero(model.decode(bits, sparsity=k), axis=1) <= k).all()
    unshrunk = keras.models.clone_model(model)
    unshrunk.set_weights(model.get_weights())
    unshrunk.decoder.factors["shrinkage"].assign(np.zeros(model.depth))
    assert (np.count_nonzero(unshrunk.decode(bits, sparsity=k), axis=1) == k).all()


def test_threads_can_share_a_model(scrambled):
    model = scrambled("lg_rfpi")
    batches = [model.encode(X[size : 2 * size]) for size in range(1, 200, 9)]
    with ThreadPoolExecutor(4) as threads:
        results = list(threads.map(model.decode, batches))
    for bits, frames in zip(batches, results, strict=True):
        np.testing.assert_array_equal(frames, model.decode(bits))


def test_encode_and_decode_follow_the_weights(tiny):
    model = tiny()
    fingerprint, before = model.fingerprint, model.decode(model.encode(X))
    samples.scramble(model.decoder)
    assert model.fingerprint == fingerprint
    assert np.abs(model.decode(model.encode(X)) - before).max() > 0.01
    model.set_weights(samples.scramble(tiny(seed=1)).get_weights())
    assert model.fingerprint != fingerprint
    assert_same_frames(model.decode(model.encode(X)), model(X))


def test_faults_have_the_stated_strength(scrambled):
    model = scrambled("l_rfpi")
    x = np.random.default_rng(0).normal(size=(2000, 16))

    def changed(**faults):
        return np.unpackbits(model.encode(x, **faults) ^ model.encode(x), axis=1)[:, :60].mean()

    assert changed(flip=0.05) == pytest.approx(0.05, rel=0.05)
    # The chance that Gaussian noise changes the sign of a Gaussian.
    assert changed(noise=10) == pytest.approx(np.arctan(10**-0.5) / np.pi, rel=0.05)


def test_only_input_out_of_range_gets_a_warning(scrambled):
    model = scrambled("feedback and flips")
    with warnings.catch_warnings():
        warnings.simplefilter("error", ko.OneBitWarning)
        model.encode(X)
        model.encode(np.zeros(16))
    for far in (X * 10, X + 100, X.astype(float) * 1e200):
        with pytest.warns(ko.OneBitWarning, match="training range"):
            assert np.isfinite(model.decode(model.encode(far))).all()


@pytest.mark.parametrize(
    ("x", "cause"),
    [
        (np.full(16, np.nan), "NaN"),
        (np.full(16, np.inf), "infinite"),
        (np.ones(16) * 1j, "complex"),
        (np.zeros((0, 16)), "empty"),
        (np.zeros((2, 15)), "shape"),
        (np.zeros(32), "shape"),
        (3.0, "shape"),
        ([[1] * 16, [1]], "different lengths"),
        ("text", "numbers"),
    ],
)
def test_encode_refuses_bad_frames(scrambled, x, cause):
    with pytest.raises(ko.OneBitError, match=cause):
        scrambled("lg_biht").encode(x)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"bits": np.ones((2, 60))}, "packbits"),
        ({"bits": np.full((2, 8), 256)}, "uint8"),
        ({"bits": np.zeros((0, 8), np.uint8)}, "empty"),
        ({"bits": [[1] * 8, [1]]}, "different lengths"),
        ({"layers": 5}, "layers"),
        ({"layers": 0}, "layers"),
        ({"sparsity": 17}, "sparsity"),
        ({"sparsity": [2, 3]}, "one K"),
    ],
)
def test_decode_refuses_bad_arguments(scrambled, arguments, cause):
    with pytest.raises(ko.OneBitError, match=cause):
        scrambled("lg_biht").decode(**{"bits": np.zeros((2, 8), np.uint8)} | arguments)
