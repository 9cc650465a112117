"""Which answers VAMP refuses, and which only look suspect."""

import numpy as np
import pytest
from scipy import ndimage

import keras_onebit as ko
from benchmarks.fields import bits, nmse_db
from benchmarks.matrices import measured
from tests import references, samples
from tests.solvers.zoo import unchecked

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")
PHI = np.random.default_rng(0).normal(size=(256, 32))
WALKS, EXAMPLES = np.split(np.random.default_rng(1).normal(size=(600, 16)).cumsum(axis=1), [30])
TALL, B = PHI[:128, :16], 6 * PHI[128:, 0]
NOISE = 4 * np.random.default_rng(2).normal(size=(30, 128))


def sparse(**options):
    return measured(PHI, 4, 32, np.random.default_rng(1), **options)[:4]


@pytest.mark.parametrize("options", [{"noise_variance": 1e-6}, {"thresholds": 1e-5}])
@pytest.mark.parametrize("count", [1, 32])
def test_bits_that_hold_no_amplitude_are_refused_and_the_remedy_works(options, count):
    x, phi, r, _ = sparse(deviation=0)
    with pytest.raises(ko.OneBitError, match="hold no amplitude.*leave out"):
        ko.solve("vamp", phi, r[:count], **options)
    directions = x / np.linalg.norm(x, axis=1, keepdims=True)
    assert nmse_db(directions[:count], ko.solve("vamp", phi, r[:count])) < -15


def test_a_few_frames_that_dwarf_the_thresholds_are_named():
    x, phi, _, b = sparse()
    x[[3, 7]] *= 1000
    with pytest.raises(ko.OneBitError, match=r"2 of 32 frames \(index 3, 7\).*no amplitude"):
        ko.solve("vamp", phi, bits(x @ phi.T - b), b)


def test_silent_frames_are_zero_unless_no_frame_reaches_the_thresholds():
    x, phi, _, b = sparse()
    x[:24] = 0
    assert nmse_db(x, ko.solve("vamp", phi, bits(x @ phi.T - b), b)) < -20
    with pytest.raises(ko.OneBitError, match="little better than zero"):
        ko.solve("vamp", phi, bits(x @ phi.T - 1e4 * b), 1e4 * b)


def test_very_large_thresholds_still_give_an_answer():
    x, phi, r, b = sparse(deviation=8)
    assert nmse_db(x, ko.solve("vamp", phi, r, b)) < -5


def test_a_blurred_picture_with_total_variation_is_not_refused():
    restoration = pytest.importorskip("skimage.restoration")
    x = np.full((24, 24), 0.2)
    x[4:16, 8:] = 0.8
    line = ndimage.uniform_filter1d(np.eye(24), 7, axis=0)
    phi, b = np.kron(line, line), 0.5 + np.random.default_rng(0).normal(size=x.size)

    def denoise(noisy, sigma):
        return list(map(restoration.denoise_tv_chambolle, noisy, sigma))

    found = ko.solve("vamp", phi, bits(phi @ x.ravel() - b), b, prior=denoise, shape=x.shape)
    assert nmse_db(x, found) < -6


def clipped(noisy, sigma):
    return noisy.clip(0, 1)


@pytest.mark.parametrize(("rows", "count", "target"), [(32, 16, -2), (64, 16, -8), (64, 1, -8)])
def test_a_clip_that_cuts_signals_off_is_refused_and_the_remedies_work(rows, count, target):
    phi = np.random.default_rng(0).normal(size=(rows, 64))
    x = references.unit(np.abs(samples.sparse(count, 64, 4)))
    r = bits(x @ phi.T)
    assert nmse_db(x, unchecked(phi, r, prior=clipped)) > 0
    with pytest.raises(ko.OneBitError, match="denoiser spoils.*Leave out prior.*about sigma"):
        ko.solve("vamp", phi, r, prior=clipped)
    for prior in None, lambda noisy, sigma: clipped(noisy - sigma[:, None], sigma):
        assert nmse_db(x, ko.solve("vamp", phi, r, prior=prior)) < target


@pytest.mark.parametrize(("method", "prior"), [("vamp", clipped), ("vamp", None), ("rfpi", None)])
def test_positive_signals_behind_a_mask_need_thresholds(method, prior):
    phi = np.random.default_rng(0).integers(0, 2, (256, 64))
    x = np.abs(samples.sparse(16, 64, 4))
    with pytest.raises(ko.OneBitError, match="all alike.*use thresholds"):
        ko.solve(method, phi, bits(x @ phi.T), prior=prior)


def test_shuffled_bits_are_not_blamed_on_the_denoiser():
    _, phi, r, _ = sparse(deviation=0)
    with pytest.raises(ko.OneBitError, match="belong together"):
        ko.solve("vamp", phi, np.random.default_rng(0).permuted(r, axis=1), prior=clipped)


def test_a_fixed_threshold_that_erases_the_signals_is_refused():
    _, phi, r, _ = sparse(deviation=0)
    with pytest.raises(ko.OneBitError, match="denoiser spoils"):
        ko.solve("vamp", phi, r, prior=lambda noisy, sigma: noisy - noisy.clip(-1, 1))


@pytest.mark.parametrize("rows", [32, 64])
def test_a_clip_still_serves_signals_that_fill_its_range(rows):
    rng = np.random.default_rng(0)
    phi, x = rng.normal(size=(rows, 64)), references.unit(rng.random((16, 64)))
    assert nmse_db(x, ko.solve("vamp", phi, bits(x @ phi.T), prior=clipped)) < -3


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "size"), [(0.1, "larger"), (10, "smaller")])
def test_thresholds_give_away_a_prior_in_other_units(gain, size):
    prior = ko.fit_prior(gain * EXAMPLES, 2)
    with pytest.raises(ko.OneBitError, match=f"far {size} than the prior's"):
        ko.solve("vamp", TALL, bits(WALKS @ TALL.T - B), B, prior=prior)


@pytest.mark.slow
@pytest.mark.parametrize("gain", [1e-3, 1e3])
def test_known_noise_gives_away_a_prior_in_other_units(gain):
    r, prior = bits(WALKS @ TALL.T + NOISE), ko.fit_prior(gain * EXAMPLES, 2)
    with pytest.raises(ko.OneBitError, match="units"):
        ko.solve("vamp", TALL, r, prior=prior, noise_variance=16)


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "noise", "flips"), [(1e-4, 0, 0), (1, 2, 0), (1, 0, 0.1)])
def test_tiny_thresholds_noise_and_flips_are_not_taken_for_other_units(scale, noise, flips):
    r = bits(WALKS @ TALL.T + noise * NOISE - scale * B)
    r[np.random.default_rng(3).random(r.shape) < flips] *= -1
    found = ko.solve("vamp", TALL, r, scale * B, prior=ko.fit_prior(EXAMPLES, 2))
    assert nmse_db(WALKS, found) < -7
