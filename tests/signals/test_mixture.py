from pathlib import Path

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import multivariate_normal

import keras_onebit as ko
from benchmarks.fields import normal
from keras_onebit import pairs
from keras_onebit.solvers.priors import checked_prior

FIXTURE = Path(__file__).resolve().parents[1] / "fixtures" / "prior-v1.npz"
RNG = np.random.default_rng(0)


def two_kinds(is_complex, count=4000):
    """A quarter of the signals lie near one line, and the rest near another, at a large offset."""
    lines = np.linalg.qr(normal(RNG, (6, 2), is_complex))[0].T
    which = (np.arange(count) % 4 > 0) * 1
    spread = normal(RNG, (count, 1), is_complex) * lines[which]
    return 1e-6 * (1e3 + spread + 0.02 * normal(RNG, (count, 6), is_complex)), lines


def denoised_as_in_solve(prior, noisy, noises):
    """The solver takes a complex signal as its two parts, each with half of the noise."""
    parts = 1 + prior.is_complex
    denoise = checked_prior(prior, noisy.shape[1:], prior.is_complex)
    means, variances = denoise(pairs.split_if_complex(noisy), noises[:, None] / parts)
    return pairs.joined(means) if prior.is_complex else means, parts * variances[:, 0]


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_fit_finds_the_components_and_its_denoiser_is_their_posterior(is_complex):
    examples, lines = two_kinds(is_complex)
    prior = ko.fit_prior(examples, components=2)
    order = np.argsort(prior.weights)
    np.testing.assert_allclose(prior.weights[order], [0.25, 0.75], atol=0.03)
    for line, covariance in zip(lines, prior.covariances[order], strict=True):
        np.testing.assert_allclose(1e12 * covariance, np.outer(line, line.conj()), atol=0.12)

    noises = 1e-12 * np.array([0.01, 0.1, 1.0])
    noisy = examples[:3] + noises[:, None] ** 0.5 * normal(RNG, (3, 6), is_complex)
    found = denoised_as_in_solve(prior, noisy, noises)
    for y, t, mean, variance in zip(noisy, noises, *found, strict=True):
        scores, means, lefts = [], [], []
        for weight, centre, c in zip(prior.weights, prior.means, prior.covariances, strict=True):
            total, d = c + t * np.eye(6), y - centre
            means.append(centre + c @ np.linalg.solve(total, d))
            lefts.append(np.trace(c - c @ np.linalg.solve(total, c)).real / 6)
            if is_complex:
                total = np.block([[total.real, -total.imag], [total.imag, total.real]]) / 2
                d = np.r_[d.real, d.imag]
            scores.append(np.log(weight) + multivariate_normal(cov=1e12 * total).logpdf(1e6 * d))
        expected = softmax(scores) @ means
        between = np.mean(np.abs(means - expected) ** 2, axis=1)
        np.testing.assert_allclose(mean, expected, rtol=0, atol=1e-9)
        assert variance / (softmax(scores) @ (lefts + between)) == pytest.approx(1, abs=0.01)


def test_a_stored_prior_opens_and_is_saved_alike(tmp_path):
    ko.load_prior(FIXTURE).save(tmp_path / "again.npz")
    for prior in ko.load_prior(FIXTURE), ko.load_prior(tmp_path / "again.npz"):
        assert (prior.weights.tolist(), prior.patch) == ([0.25, 0.75], 0)
        assert prior.means.tolist() == [[1, 1j], [0, -2]]
        assert prior.covariances.tolist() == [[[2, 1j], [-1j, 1]], [[1, 0], [0, 3]]]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "later format"),
        ({"means": None}, "lacks means"),
        ({"weights": [0.5, 0.25, 0.25]}, "do not fit"),
        ({"weights": [-1.0, 2.0]}, "probabilities"),
        ({"patch": 8}, "do not fit"),
        ({"means": np.full((2, 2), np.nan * 1j)}, "NaN"),
        ({"covariances": np.tile(-np.eye(2) + 0j, (2, 1, 1))}, "positive definite"),
        ({"weights": np.array([{}, {}])}, "pickle"),
    ],
)
def test_a_damaged_prior_is_refused(change, cause, tmp_path):
    with np.load(FIXTURE) as file:
        arrays = {name: value for name, value in (dict(file) | change).items() if value is not None}
    np.savez(tmp_path / "prior.npz", **arrays)
    with pytest.raises(ko.OneBitError, match=cause):
        ko.load_prior(tmp_path / "prior.npz")


def test_a_prior_that_is_cut_short_is_refused(tmp_path):
    (tmp_path / "prior.npz").write_bytes(FIXTURE.read_bytes()[:-40])
    with pytest.raises(ko.OneBitError, match="prior.npz is not a readable prior"):
        ko.load_prior(tmp_path / "prior.npz")


@pytest.mark.parametrize(
    ("examples", "options", "cause"),
    [
        (RNG.normal(size=(8, 8)), {}, "too few examples"),
        (RNG.normal(size=(50, 8)), {"components": 10}, "too few examples"),
        (RNG.normal(size=(1, 9, 9)), {"patch": 8}, "too few examples"),
        (np.tile(RNG.normal(size=(5, 8)), (100, 1)), {}, "10 distinct signals; got 5"),
        (RNG.normal(size=(3, 2)), {}, "too few examples"),
        (RNG.normal(size=50), {}, "count, n"),
        (RNG.normal(size=(2, 64, 64)), {}, "give patch"),
        (RNG.normal(size=(50, 50)), {"patch": 8}, r"\[image\]"),
        (np.ones((50, 8)), {}, "all alike"),
        (np.full((50, 8), np.nan), {}, "NaN"),
    ],
)
def test_unfit_examples_are_refused(examples, options, cause):
    with pytest.raises(ko.OneBitError, match=cause):
        ko.fit_prior(examples, **options)


def gives_away(prior, example):
    """Whether a mean is close to the example, or a principal axis points right at it."""
    for mean, covariance in zip(prior.means, prior.covariances, strict=True):
        offset = example - mean
        if np.linalg.norm(offset) < 0.05 * np.linalg.norm(example - prior.mean):
            return True
        cosines = np.abs(offset.conj() @ np.linalg.eigh(covariance)[1]) / np.linalg.norm(offset)
        if cosines.max() > 0.95:
            return True
    return False


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("count", [25, 100, 3000])
@pytest.mark.parametrize(
    ("size", "copies", "jitter"), [(30, 1, 0), (1e30, 1, 0), (1, 500, 0), (30, 500, 1e-7)]
)
def test_neither_an_outlier_nor_a_repeated_example_can_be_read(
    is_complex, count, size, copies, jitter
):
    rng = np.random.default_rng(count)
    usual, secret = normal(rng, (count, 24), is_complex), size * normal(rng, (24,), is_complex)
    repeated = secret + jitter * rng.normal(size=(copies, 24))
    prior = ko.fit_prior(np.vstack([usual, repeated]))
    assert not gives_away(prior, secret)
    assert prior.variance == pytest.approx(usual.var(), rel=0.25)


def test_an_example_of_the_usual_size_leaves_no_trace_in_a_direction_of_its_own():
    examples = np.random.default_rng(0).normal(size=(2000, 16)) * (np.arange(16) < 12)
    examples[7, 15] = 0.5
    assert np.abs(ko.fit_prior(examples, components=2).covariances[:, 15, :12]).max() < 1e-9


def test_the_largest_of_heavy_tailed_signals_cannot_be_read():
    rng = np.random.default_rng(0)
    examples = rng.normal(size=(3000, 24)) * rng.lognormal(size=(3000, 1))
    prior = ko.fit_prior(examples)
    assert prior.weights.min() * len(examples) >= 10
    largest = examples[np.argsort(-np.linalg.norm(examples, axis=1))[:50]]
    assert not any(gives_away(prior, example) for example in largest)


def test_a_patch_that_is_tiled_at_any_brightness_cannot_be_read():
    rng = np.random.default_rng(0)
    secret = 3 * rng.normal(size=(4, 4))
    tiles = [secret + brightness for brightness in rng.normal(size=300)]
    prior = ko.fit_prior([rng.normal(size=(40, 40)), *tiles], patch=4)
    patterns = prior.means - prior.means.mean(axis=1, keepdims=True)
    misses = np.linalg.norm(patterns - (secret - secret.mean()).ravel(), axis=1)
    assert misses.min() > 0.5 * np.linalg.norm(secret)
