import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import keras_onebit as ko
from benchmarks import fields

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")
ANTENNAS = 32


@pytest.fixture(scope="module")
def prior():
    examples = fields.channels(np.random.default_rng(0), 4000, ANTENNAS, paths=20)
    return ko.fit_prior(examples, components=16)


def received(pilots, snr):
    rng, noise = np.random.default_rng(1), 10 ** (-snr / 10)
    h, phi = fields.channels(rng, 100, ANTENNAS, paths=20), fields.pilots(pilots, ANTENNAS)
    return h, phi, fields.bits(h @ phi.T + noise**0.5 * fields.normal(rng, (100, len(phi)))), noise


@pytest.mark.slow
@pytest.mark.parametrize(("pilots", "snr", "lead"), [(1, -10, -0.1), (8, 10, 3), (16, 20, 0.5)])
def test_channels_come_back_better_than_by_bussgang(prior, pilots, snr, lead):
    h, phi, r, noise = received(pilots, snr)
    found, errors = ko.solve("vamp", phi, r, prior=prior, noise_variance=noise, return_error=True)
    rival = fields.bussgang_mixture(prior, phi, r, noise)
    assert fields.nmse_db(h, found) < fields.nmse_db(h, rival) - lead
    assert 0.6 < errors.sum() / np.sum(np.abs(h - found) ** 2) < 1.6


def test_noise_that_is_not_told_is_estimated_but_explains_no_shuffled_bits(prior):
    h, phi, r, noise = received(8, 0)
    rival = fields.nmse_db(h, fields.bussgang_mixture(prior, phi, r, noise))
    assert fields.nmse_db(h, ko.solve("vamp", phi, r, prior=prior, iterations=25)) < rival
    shuffled = np.random.default_rng(2).permuted(r, axis=1)
    with pytest.raises(ko.OneBitError, match="belong together"):
        ko.solve("vamp", phi, shuffled, prior=prior, noise_variance=noise, iterations=10)


def test_a_gaussian_denoiser_does_as_well_as_the_fitted_gaussian():
    rng = np.random.default_rng(0)
    root = 50 * np.linalg.qr(rng.normal(size=(64, 64)))[0] * 0.85 ** np.arange(64)
    x, examples = np.split(rng.normal(size=(3064, 64)) @ root.T, [64])
    phi, thresholds = rng.normal(size=(256, 64)), 50 * rng.normal(size=256)
    r, c = fields.bits(x @ phi.T - thresholds), root @ root.T

    def wiener(noisy, sigma):
        pairs = zip(noisy, sigma, strict=True)
        return [c @ np.linalg.solve(c + s**2 * np.eye(64), y) for y, s in pairs]

    plugged, fitted, sparse = (
        fields.nmse_db(x, ko.solve("vamp", phi, r, thresholds, prior=prior, iterations=20))
        for prior in (wiener, ko.fit_prior(examples, components=1), None)
    )
    assert max(plugged - 1, fitted) < min(plugged + 0.3, sparse - 3)


def test_real_patches_give_a_real_image_behind_complex_bits():
    rng = np.random.default_rng(0)
    x, *examples = 128 + 400 * gaussian_filter(rng.normal(size=(5, 30, 41)), (0, 2, 2))
    phases = np.exp(2j * np.pi * rng.random(x.size))
    phi = np.fft.fft(np.diag(phases), axis=0, norm="ortho")[:600]
    thresholds = phi @ np.full(x.size, 128) + 25 * fields.normal(rng, 600)
    r, prior = fields.bits(phi @ x.ravel() - thresholds), ko.fit_prior(examples, 2, patch=6)
    found = ko.solve("vamp", phi, r, thresholds, prior=prior, shape=x.shape)
    assert found.dtype == np.float32
    assert fields.nmse_db(x - 128, found - 128) < -12
    with pytest.raises(ko.OneBitError, match="shape"):
        ko.solve("vamp", phi, r, thresholds, prior=prior)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "length 32, but phi has 8"),
        ({"prior": "prior.npz"}, "load_prior"),
        ({"prior": lambda noisy, sigma: noisy * np.nan}, "denoiser returned NaN"),
        ({"prior": lambda noisy, sigma: noisy[0]}, "shape of its input"),
        ({"prior": None, "noise_variance": -1}, "noise_variance"),
        ({"prior": None, "noise_variance": np.nan}, "noise_variance"),
        ({"prior": None, "noise_variance": np.ones(8)}, "one number"),
    ],
)
def test_bad_input_is_refused(prior, options, cause):
    with pytest.raises(ko.OneBitError, match=cause):
        ko.solve("vamp", np.eye(8), np.ones(8), **{"prior": prior} | options)
