import warnings

import numpy as np
import pytest

import keras_onebit as ko
from benchmarks.matrices import measured, nmse_db
from keras_onebit.decoders import solvers
from tests.solvers.zoo import KINDS, unchecked

METHODS = list(solvers())
every_method = pytest.mark.parametrize("method", METHODS)
# Few shapes, since each one costs a graph for every method.
SHAPES = [(256, 32, 4, 0.7), (48, 64, 2, 0.0)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::keras_onebit.OneBitWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_every_method_beats_zero_or_says_that_it_will_not(kind):
    rng = np.random.default_rng(list(KINDS).index(kind))
    for bits, length, k, deviation in SHAPES:
        phi = KINDS[kind](rng, bits, length) * 10 ** rng.uniform(-9, 9)
        x, _, r, thresholds, _ = measured(phi, k, 32, rng, deviation=deviation)
        level = 10 ** rng.uniform(-9, 9)
        x = x * level if deviation else x / np.linalg.norm(x, axis=1, keepdims=True)
        problem = (phi, r, thresholds * level, k)
        for method in METHODS[:3]:
            try:
                assert nmse_db(x, ko.solve(method, *problem)) < -1, (method, bits)
            except ko.OneBitError as refusal:
                # Bits that are all alike are of no more use to vamp.
                assert "vamp" in str(refusal) or "all alike" in str(refusal)
        try:
            estimates, errors = ko.solve("vamp", *problem, return_error=True)
        except ko.OneBitError:
            assert nmse_db(x, unchecked(*problem[:3])) > -4, bits
            continue
        foreseen = errors.sum() > 0.5 * np.sum(np.abs(x) ** 2)
        assert nmse_db(x, estimates) < -1 or foreseen, bits


@pytest.mark.parametrize("sparsity", [2, 4, 8])
def test_vamp_refuses_where_measurements_of_exactly_zero_mislead_it(sparsity):
    rng = np.random.default_rng(0)
    x, phi, r, _, _ = measured(KINDS["identity"](rng, 256, 32), sparsity, 32, rng, deviation=0)
    assert nmse_db(x / np.linalg.norm(x, axis=1, keepdims=True), unchecked(phi, r, None)) > 0
    with pytest.raises(ko.OneBitError, match="little better than zero.*thresholds"):
        ko.solve("vamp", phi, r)


@pytest.mark.parametrize("method", METHODS[:3])
def test_a_mask_is_refused_even_for_one_signal(method):
    rng = np.random.default_rng(0)
    _, phi, r, thresholds, k = measured(KINDS["mask"](rng, 256, 32), 4, 1, rng, deviation=0.7)
    with pytest.raises(ko.OneBitError, match="vamp"):
        ko.solve(method, phi, r[0], thresholds, k)


def test_stopping_early_does_not_condemn_a_wide_matrix():
    rng = np.random.default_rng(0)
    x, *problem = measured(rng.normal(size=(48, 64)), 2, 32, rng, deviation=0)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    early, late = (nmse_db(x, ko.solve("rfpi", *problem, iterations=i)) for i in (1, None))
    assert late < -3 < early


@every_method
@pytest.mark.parametrize("kind", ["Gaussian", "signs", "unequal rows"])
def test_clean_bits_behind_an_ordinary_matrix_give_no_warning(method, kind):
    rng = np.random.default_rng(0)
    _, *problem = measured(KINDS[kind](rng, 256, 32), 4, 128, rng, deviation=0.7)
    with warnings.catch_warnings(action="error"):
        ko.solve(method, *problem)


@every_method
def test_the_refusal_names_the_frames_whose_bits_are_garbled(method):
    rng = np.random.default_rng(0)
    _, phi, r, thresholds, k = measured(rng.normal(size=(256, 32)), 4, 128, rng, deviation=0.7)
    r[:3] = rng.choice([-1, 1], r[:3].shape)
    with pytest.raises(ko.OneBitError, match=r"In 3 of 128 frames \(index 0, 1, 2\)"):
        ko.solve(method, phi, r, thresholds, k)


@pytest.mark.parametrize("method", METHODS[:3])
def test_flipped_bits_are_noticed_and_vamp_is_advised(method):
    rng = np.random.default_rng(0)
    _, *problem = measured(rng.normal(size=(256, 32)), 4, 64, rng, flip=0.05, deviation=0.7)
    with pytest.raises(ko.OneBitError, match="of 64 frames.*vamp"):
        ko.solve(method, *problem)


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("strong_frames", [2, 32])
def test_no_method_invents_an_amplitude(method, strong_frames):
    rng = np.random.default_rng(0)
    x, phi, _, thresholds, k = measured(rng.normal(size=(256, 32)), 4, 32, rng)
    x[:strong_frames] *= 1000
    with pytest.raises(ko.OneBitError, match="amplitude"):
        ko.solve(method, phi, np.where(x @ phi.T >= thresholds, 1, -1), thresholds, k)


def test_noise_that_leaves_biht_a_good_answer_is_not_refused():
    rng = np.random.default_rng(0)
    x, *problem = measured(rng.normal(size=(256, 32)), 4, 64, rng, noise=0.4, deviation=0.7)
    assert nmse_db(x, ko.solve("biht", *problem)) < -9


def test_vamp_refuses_bits_that_hold_too_little():
    rng = np.random.default_rng(0)
    _, *problem = measured(KINDS["low rank"](rng, 256, 32), 4, 16, rng, deviation=0.7)
    with pytest.raises(ko.OneBitError, match="little better than zero"):
        ko.solve("vamp", *problem)
