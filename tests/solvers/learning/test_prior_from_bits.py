import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import keras_onebit as ko
from benchmarks import fields
from tests.solvers.learning.banks import Bench

pytestmark = pytest.mark.filterwarnings(
    "error::keras_onebit.OneBitWarning", "error::RuntimeWarning"
)


def walks(bench, count):
    return bench.normal(count, bench.length).cumsum(axis=1) / 3 + 0.5


@pytest.mark.parametrize("has_feedback", [False, True])
def test_one_gaussian_gets_the_signals_own_moments(has_feedback, tmp_path):
    bench = Bench(bits=128, length=16, dither=1)
    x, sensing = walks(bench, 1500), dict(bench.drawn)
    r = bench.sense(x)
    if has_feedback:  # the first half of the bits move the thresholds of the second
        sensing["feedback"] = np.diag(np.full(64, 0.5), -64)
        r = fields.bits(x @ sensing["phi"].T - sensing["thresholds"] - r @ sensing["feedback"].T)
        np.savez(tmp_path / "sensing.npz", **sensing)
        sensing = tmp_path / "sensing.npz"
    prior = ko.fit_prior(bits=r, sensing=sensing, components=1)
    np.testing.assert_allclose(prior.means[0], x.mean(axis=0), atol=0.15)
    covariance = np.cov(x.T)
    assert np.linalg.norm(prior.covariances[0] - covariance) < 0.3 * np.linalg.norm(covariance)


@pytest.mark.slow
def test_a_prior_of_channels_is_nearly_as_good_as_one_from_clean_channels(tmp_path):
    bench = Bench(is_complex=True, noise=0.1)
    bench.real = fields.with_thresholds(bench.rng, 8, 16)
    h, test = (fields.channels(bench.rng, count, 16) for count in (2000, 300))
    prior = ko.fit_prior(bits=bench.sense(h), sensing=bench.real, noise_variance=0.1)
    prior.save(tmp_path / "prior.npz")
    priors = ko.load_prior(tmp_path / "prior.npz"), ko.fit_prior(h), None
    learned, clean, sparse = (
        bench.errors(bench.real, x=test, prior=each, noise_variance=0.1)[0] for each in priors
    )
    assert learned < min(clean + 1.2, sparse - 5)
    model = ko.build_model("lg_vamp", sensing=bench.real, prior=prior, noise_variance=0.1)
    assert model.settings.mixture[0] == len(prior.weights)


@pytest.mark.slow
def test_a_centred_prior_from_faulty_bits_finds_their_offsets():
    bench = Bench(bits=64, length=8, is_complex=True, dither=1, offsets=0.3, noise=0.05)
    r = bench.sense(fields.channels(bench.rng, 1500, 8))
    first = ko.fit_prior(bits=r, sensing=bench.drawn, components=8).centred()
    np.testing.assert_allclose(first.weights @ first.means, 0, atol=1e-6)
    found = ko.calibrate(r=r, **bench.drawn, prior=first)
    assert np.std(found["thresholds"] - bench.real["thresholds"]) < bench.offsets / 2.5


@pytest.mark.slow
def test_patches_show_in_fewer_bits_than_pixels():
    bench, shape = Bench(bits=512, length=1024), (32, 32)
    x = gaussian_filter(bench.normal(9, *shape), (0, 2, 2)).reshape(9, -1) * 6
    options = {"patch": 4, "shape": shape, "components": 2}
    prior = ko.fit_prior(bits=bench.sense(x[:6]), sensing=bench.real, **options)
    clean = ko.fit_prior(x[:6].reshape(-1, *shape), 2, patch=4)
    learned, ideal = (
        bench.errors(bench.real, x=x[6:], prior=each, shape=shape)[0] for each in (prior, clean)
    )
    assert prior.patch == 4 and learned < min(ideal + 1.5, -6)


def test_bits_without_thresholds_give_a_prior_of_unit_size():
    bench = Bench(bits=64, length=8, dither=0)
    r = bench.sense(1e4 * walks(bench, 300))
    with pytest.warns(ko.OneBitWarning, match="hold no size"):
        prior = ko.fit_prior(bits=r, sensing={"phi": bench.real["phi"]}, components=1)
    assert 0.3 < prior.deviation < 3


def test_what_cannot_give_a_prior_is_refused():
    bench = Bench(bits=64, length=16)
    x = walks(bench, 200)
    r, sensing = bench.sense(x), bench.real
    for changes, cause in [
        ({"examples": x}, "either examples, or bits"),
        ({"sensing": None}, "either examples, or bits"),
        ({"bits": None, "sensing": None}, "either examples, or bits"),
        ({"bits": None, "sensing": None, "examples": x, "shape": (4, 4)}, "describe bits"),
        ({"sensing": sensing["phi"]}, "dict such as"),
        ({"sensing": sensing | {"b": 0}}, "must be named"),
        ({"sensing": sensing | {"format_version": 2}}, "format version 2. Upgrade"),
        ({"sensing": sensing | {"feedback": np.eye(3)}}, "feedback must be"),
        ({"bits": r[:10]}, "too few examples.*17 distinct frames"),
        ({"bits": r[:, :8], "sensing": {"phi": sensing["phi"][:8]}}, "only 8 of the signals' 16"),
        ({"patch": 2}, "Give the picture's shape"),
        ({"sensing": Bench(1, bits=64, length=16).real}, "do not follow"),
    ]:
        with pytest.raises(ko.OneBitError, match=cause):
            ko.fit_prior(**{"bits": r, "sensing": sensing} | changes)
