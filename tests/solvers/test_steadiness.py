"""VAMP behind matrices that are far from random, and what it says when it fails."""

import warnings

import numpy as np
import pytest
from scipy import ndimage
from scipy.optimize import minimize
from scipy.sparse.linalg import aslinearoperator
from scipy.special import log_ndtr

import keras_onebit as ko
from benchmarks import fields, matrices
from keras_onebit.layers import VAMPLayer
from keras_onebit.solvers import problem_setup
from tests import references, samples
from tests.solvers.zoo import unchecked

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")
SIDE = 16
SHAPE, LENGTH = (SIDE, SIDE), SIDE**2


def pictures(rng, count):
    """Smooth blobs around a grey of one half."""
    return 0.5 + ndimage.gaussian_filter(rng.normal(size=(count, *SHAPE)), (0, 2, 2), mode="wrap")


def blur(rng):
    line = ndimage.uniform_filter1d(np.eye(SIDE), rng.integers(2, 6), axis=0)
    return np.tile(np.kron(line, line), (2, 1))


def masks(rng):
    return 1.0 * (rng.random((2 * LENGTH, LENGTH)) < rng.uniform(0.1, 0.9))


def dictionary(rng):
    times = np.arange(LENGTH // rng.choice([2, 4])) + 0.5
    return np.resize(np.cos(np.pi * np.outer(times, range(LENGTH)) / LENGTH), (2 * LENGTH, LENGTH))


def badly_scaled(rng):
    is_short = rng.random((2 * LENGTH, 1)) < rng.uniform(0.01, 0.5)
    return rng.normal(size=(2 * LENGTH, LENGTH)) * np.where(is_short, 10 ** -rng.uniform(2, 14), 1)


def smoothing(noisy, sigma):
    """The posterior mean of a Gaussian field that is about as smooth as the pictures."""
    spectrum = ndimage.fourier_gaussian(np.ones(SHAPE), 2) ** 2
    spectrum[0, 0] = 100
    gains = spectrum / (spectrum + sigma[:, None, None] ** 2)
    return np.fft.ifft2(gains * np.fft.fft2(noisy)).real


@pytest.fixture(scope="module")
def priors():
    examples = pictures(np.random.default_rng(0), 600)
    return {
        "patches": ko.fit_prior(examples[:40], 2, patch=6),
        "whole": ko.fit_prior(examples, 1),
        "denoiser": smoothing,
        "sparse": None,
    }


def sensed(rng, phi, x, mean, deviation=1.0):
    thresholds = mean * phi.sum(axis=1)
    thresholds += deviation * np.std(x @ phi.T - thresholds) * rng.normal(size=len(phi))
    return fields.bits(x @ phi.T - thresholds), thresholds


def smooth_fit(phi, r, thresholds):
    """Probit regression with a penalty on the picture's gradient."""
    softness = 0.3 * np.std(thresholds - 0.5 * phi.sum(axis=1))

    def loss(x):
        margins = r * (phi @ x - thresholds) / softness
        bend, fits = ndimage.laplace(x.reshape(SHAPE), mode="wrap").ravel(), log_ndtr(margins)
        pulls = r * np.exp(-(margins**2) / 2 - fits) / np.sqrt(2 * np.pi) / softness
        return -fits.sum() - 50 * x @ bend, -pulls @ phi - 100 * bend

    return minimize(loss, np.full(LENGTH, 0.5), jac=True, method="L-BFGS-B").x


@pytest.mark.slow
@pytest.mark.parametrize("make", [blur, masks])
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_a_picture_comes_back_as_well_as_by_a_smooth_fit(priors, make, form, monkeypatch):
    monkeypatch.setattr(problem_setup, "_SMALL", 0)
    rng = np.random.default_rng(1)
    phi, x = make(rng), pictures(rng, 1).ravel()
    x += 0.5 - x.mean()
    r, thresholds = sensed(rng, phi, x, 0.5)
    rival = fields.nmse_db(x - 0.5, smooth_fit(phi, r, thresholds) - 0.5)
    for name in ("patches", "denoiser"):
        found = ko.solve("vamp", form(phi), r, thresholds, prior=priors[name], shape=SHAPE)
        assert fields.nmse_db(x - 0.5, found.ravel() - 0.5) < rival + 0.5 < -3, name


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(32))
def test_vamp_beats_the_priors_mean_or_refuses_a_poor_answer(priors, seed, monkeypatch):
    monkeypatch.setattr(problem_setup, "_SMALL", 0)
    rng = np.random.default_rng(seed)
    phi = [blur, masks, dictionary, badly_scaled][seed % 4](rng) * 10 ** rng.uniform(-6, 6)
    prior = list(priors.values())[seed // 4 % 4]
    x, mean = pictures(rng, 3).reshape(3, -1), 0.5
    if prior is None:
        x, mean = matrices.measured(phi, rng.choice([3, 20]), 8, rng).x, 0.0
    r, thresholds = sensed(rng, phi, x, mean, rng.choice([0.2, 0.5, 1.5]))
    given = aslinearoperator(phi) if rng.random() < 0.3 else phi
    try:
        found, bounds = (
            ko.solve("vamp", given, r, thresholds, prior=prior, shape=SHAPE),
            (-np.inf, 0),
        )
    except ko.OneBitError:
        found, bounds = unchecked(given, r, thresholds, prior=prior, shape=SHAPE), (-4, 10)
    assert bounds[0] < fields.nmse_db(x - mean, found.reshape(x.shape) - mean) < bounds[1]


def test_channels_come_back_from_a_dictionary_of_four_times_the_resolution():
    rng, antennas = np.random.default_rng(0), np.arange(32)
    h = np.exp(2j * np.pi * np.outer(rng.random(30), antennas))
    atoms, pilots = np.exp(2j * np.pi * np.outer(antennas, range(128)) / 128), fields.pilots(4, 32)
    r = fields.bits(h @ pilots.T + fields.normal(rng, (30, 128)))
    found = ko.solve("vamp", pilots @ atoms, r, noise_variance=1.0)
    assert fields.nmse_db(h, found @ atoms.T) < -12


@pytest.mark.parametrize("method", ["vamp", "amp"])
def test_a_row_of_rounding_errors_is_as_one_of_zeros(method):
    rng = np.random.default_rng(0)
    phi = rng.normal(size=(256, 32)) * (np.arange(256) > 0)[:, None]
    x, _, r, thresholds, _ = matrices.measured(phi, 4, 32, rng)
    expected = matrices.nmse_db(x, ko.solve(method, phi, r, thresholds))
    phi[0] = 1e-14 * rng.normal(size=32)
    assert matrices.nmse_db(x, ko.solve(method, phi, r, thresholds)) < expected + 0.5


@pytest.mark.parametrize("deviation", [0.0, 0.4])
def test_most_rows_may_be_lost_in_the_noise(deviation):
    rng = np.random.default_rng(0)
    phi = rng.normal(size=(1024, 32)) * np.where(np.arange(1024) % 4, 1e-9, 1)[:, None]
    x, _, r, thresholds, _ = matrices.measured(phi, 4, 16, rng, noise=0.6, deviation=deviation)
    with warnings.catch_warnings(action="ignore"):
        found = ko.solve("vamp", phi, r, thresholds, noise_variance=0.36 * np.var(x @ phi.T))
    assert fields.nmse_db(x, found) < -8


@pytest.mark.parametrize("kind", ["whole", "patches"])
@pytest.mark.parametrize("ratio", [1e-6, 1 / 255, 255, 1e6])
def test_a_prior_in_other_units_is_refused(priors, kind, ratio):
    rng = np.random.default_rng(2)
    phi, x = rng.normal(size=(2 * LENGTH, LENGTH)), ratio * pictures(rng, 1).ravel()
    r, thresholds = sensed(rng, phi, x, 0.5 * ratio, 0.5)
    size = "larger" if ratio > 1 else "smaller"
    with pytest.raises(ko.OneBitError, match=f"far {size} than the prior's .* units"):
        ko.solve("vamp", phi, r, thresholds, prior=priors[kind], shape=SHAPE)


def test_a_denoiser_that_blows_up_is_named():
    rng = np.random.default_rng(0)
    _, *problem, _ = matrices.measured(rng.normal(size=(128, 32)), 4, 4, rng)
    with pytest.raises(ko.OneBitError, match="denoiser blew up"):
        ko.solve("vamp", *problem, prior=lambda noisy, sigma: 1e20 * noisy)
    for gain in (3, 100):
        with pytest.raises(ko.OneBitError, match="denoiser"):
            ko.solve("vamp", *problem, prior=lambda noisy, sigma, g=gain: g * noisy)


@pytest.mark.parametrize("lowest", [0, -np.inf])
def test_a_projection_is_told_that_it_replaces_sparsity_and_the_remedy_works(lowest):
    rng = np.random.default_rng(0)
    x, phi = np.abs(samples.sparse(32, 128, 8)), rng.normal(size=(64, 128))
    r = references.sign(x @ phi.T)
    with pytest.raises(ko.OneBitError, match="replaces sparsity.*threshold of about sigma"):
        ko.solve("vamp", phi, r, prior=lambda noisy, sigma: np.maximum(noisy, lowest))
    x_hat = ko.solve("vamp", phi, r, prior=lambda noisy, s: np.maximum(noisy - s[:, None], 0))
    assert references.nmse_db(references.unit(x), x_hat) < -5


def test_a_divergence_is_reported_as_the_methods_own(priors, monkeypatch):
    monkeypatch.setattr(VAMPLayer, "_safe_rate", lambda *_: 1.0)
    rng = np.random.default_rng(1)
    phi, x = masks(rng), pictures(rng, 1).ravel()
    r, thresholds = sensed(rng, phi, x, 0.5)
    with pytest.raises(ko.OneBitError, match="diverged.*not of your bits"):
        ko.solve("vamp", phi, r, thresholds, prior=priors["patches"], shape=SHAPE)


@pytest.mark.parametrize("noise_variance", [1.0, None])
@pytest.mark.parametrize("size", [0.03, 0.3])
def test_targets_far_below_the_noise_bring_the_advice_of_a_correlator(noise_variance, size):
    rng = np.random.default_rng(0)
    phi, x = rng.choice([-1.0, 1.0], (256, 1024)), np.zeros(1024)
    x[[7, 500]] = size, 0.05
    r = fields.bits(phi @ x + rng.normal(size=(10, 256)))
    with pytest.raises((ko.OneBitError, ko.OneBitWarning), match="correlator"):
        ko.solve("vamp", phi, r, noise_variance=noise_variance)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.0, 0.01, 0.1])
def test_the_error_behind_a_convolution_is_foreseen(noise):
    rng = np.random.default_rng(0)
    phi = fields.convolution(rng, 4096)
    x, r, thresholds = fields.scene(rng, phi, 0.1, noise)
    found, error = ko.solve("vamp", phi, r, thresholds, return_error=True)
    assert abs(10 * np.log10(error / np.sum((x - found) ** 2))) < 2
