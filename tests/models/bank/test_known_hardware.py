"""Models behind hardware that is complex, or has a fitted prior or a known noise."""

import json
from dataclasses import replace

import keras
import numpy as np
import pytest
from scipy import ndimage

import keras_onebit as ko
from benchmarks import fields, matrices
from keras_onebit.cli import main
from keras_onebit.layers.messages.mixture import MixtureLayer
from tests.exporting import runtimes

pytestmark = [
    pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning"),
    pytest.mark.usefixtures("uncompiled"),
]
ANTENNAS, PILOTS, NOISE = 16, 4, 0.1
EXAMPLES, H = np.split(fields.channels(np.random.default_rng(0), 3300, ANTENNAS, 20), [3000])
FEEDBACK = fields.with_feedback(PILOTS, ANTENNAS)


@pytest.fixture(scope="module")
def prior():
    return ko.fit_prior(EXAMPLES, components=8)


@pytest.fixture(scope="module")
def model(prior):
    model = ko.build_model("lg_vamp", layers=3, sensing=FEEDBACK, prior=prior, noise_variance=NOISE)
    ko.train(model, EXAMPLES, steps=10, verbose=False)
    return model


def received(sensing, x, noise):
    """The complex bits and their thresholds, one measurement after another."""
    count = len(sensing["phi"])
    y = x @ sensing["phi"].T + noise**0.5 * fields.normal(np.random.default_rng(1), (len(x), count))
    feedback = sensing.get("feedback", np.zeros((count, count)))
    r, thresholds = np.zeros_like(y), np.zeros_like(y) + sensing.get("thresholds", 0)
    for i in range(count):
        thresholds[:, i] += r @ feedback[i]
        r[:, i] = fields.bits(y[:, i] - thresholds[:, i])
    return r, thresholds


def parts(values):
    return np.hstack([values.real, values.imag])


def packed(r):
    return np.packbits(parts(r) > 0, axis=1)


def test_the_bits_are_those_of_i_and_then_those_of_q(prior):
    sensing = FEEDBACK | {"thresholds": 0.1 * fields.normal(np.random.default_rng(2), 64)}
    model = ko.build_model("lg_vamp", sensing=sensing, prior=prior)
    r, thresholds = received(sensing, H, 0)
    for form in (H, parts(H), H[..., None]):
        np.testing.assert_array_equal(model.encode(form), packed(r))
    np.testing.assert_array_equal(model.encode(H[0]), packed(r)[0])
    np.testing.assert_allclose(model.thresholds_for(packed(r)), parts(thresholds), atol=1e-12)
    np.testing.assert_allclose(parts(H) @ model.sensing_matrix.T, parts(H @ sensing["phi"].T))
    moved = model.thresholds + parts(r) @ model.feedback.T
    np.testing.assert_allclose(moved, parts(thresholds), atol=1e-12)


def test_the_noise_variance_is_that_of_both_parts(prior):
    sensing = {"phi": np.eye(ANTENNAS), "thresholds": np.full(ANTENNAS, 1 + 1j)}
    model = ko.build_model("lg_vamp", sensing=sensing, prior=prior)
    bits = np.unpackbits(model.encode(np.zeros((1000, ANTENNAS)), noise_variance=2))
    assert bits.mean() == pytest.approx(0.1587, abs=0.01)  # one deviation above the mean


@pytest.mark.slow
def test_it_does_as_well_as_solve_on_the_same_bits(model, prior):
    r, thresholds = received(FEEDBACK, H, NOISE)
    solved = ko.solve("vamp", FEEDBACK["phi"], r, thresholds, prior=prior, noise_variance=NOISE)
    found = model.decode(packed(r))
    assert (found.dtype, found.shape) == (np.complex64, H.shape)
    assert fields.nmse_db(H, found) < fields.nmse_db(H, solved) + 0.3 < -14
    assert ko.evaluate(model, H)["nmse_db"] == pytest.approx(fields.nmse_db(H, found), abs=0.5)
    assert ko.evaluate(model, H, noise=100)["nmse_db"] < fields.nmse_db(H, found) - 1


@pytest.mark.slow
def test_it_is_stored_and_runs_in_the_codec(model, tmp_path):
    model.save(tmp_path / "model.keras")
    bits, codec = model.encode(H), ko.load_codec(tmp_path)
    for copy in ko.load_model(tmp_path), keras.saving.load_model(tmp_path / "model.keras"), codec:
        np.testing.assert_allclose(copy.decode(bits), model.decode(bits), atol=1e-5)
    assert codec.describe()["format_version"] == 8
    assert fields.nmse_db(H, codec.decompress(codec.compress(H))) < -14
    np.testing.assert_allclose(model(parts(H)), parts(model.decode(bits)), atol=1e-3)


@pytest.mark.slow
def test_its_exports_take_and_give_the_real_and_then_the_imaginary_parts(model, tmp_path):
    assert ko.export(model, tmp_path / "lite", "tflite")["complex_signals"]
    ko.export(model, tmp_path / "served", data=H)
    signals, bits = parts(H).astype(np.float32), packed(received(FEEDBACK, H, 0)[0])
    served = [(tmp_path / "served/1", "encode", signals), (tmp_path / "served/1", "decode", bits)]
    lite = [
        (tmp_path / "lite/encoder.tflite", "encode", signals),
        (tmp_path / "lite/decoder.tflite", "decode", bits),
    ]
    for encoded, decoded in runtimes.in_c_loader(served), runtimes.in_litert(lite):
        assert np.unpackbits(encoded ^ bits).mean() < 1e-3
        assert fields.nmse_db(signals, decoded) < -14
    with pytest.raises(ko.OneBitError, match=r"bits are complex.*tflite"):
        ko.export(model, tmp_path / "micro", "micro")


@pytest.mark.slow
def test_the_commands_train_from_the_prior_and_take_complex_files(
    prior, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    np.savez("array.npz", **fields.with_thresholds(np.random.default_rng(0), PILOTS, ANTENNAS))
    np.save("h.npy", H)
    prior.save("prior.npz")
    for command in (
        "train --sensing array.npz --prior prior.npz --noise-variance 1 --steps 20 -o run",
        "encode run h.npy -o h.1bit",
        "decode run h.1bit -o back.npy",
        "evaluate run --data h.npy --plot",
    ):
        assert not main(command.split())
    (result,) = json.loads((tmp_path / "run/report.json").read_text())["results"]
    assert result["nmse_db"] < result["baseline_db"] + 0.3 < -5
    assert np.load("back.npy").dtype == np.complex64
    assert f"back.npy: shape {H.shape}" in capsys.readouterr().out
    assert fields.nmse_db(H, np.load("back.npy")) < -5


@pytest.mark.slow
def test_a_real_prior_in_any_units_is_steady_behind_a_blur():
    rng = np.random.default_rng(0)
    x, examples = np.split(1e-6 * (50 + rng.normal(size=(1200, 32)).cumsum(axis=1)), [200])
    phi = 1e3 * np.tile(ndimage.uniform_filter1d(np.eye(32), 5, axis=0), (4, 1))
    thresholds = rng.normal(0.05, 0.004, len(phi))
    prior, r = ko.fit_prior(examples, components=2), fields.bits(x @ phi.T - thresholds)
    model = ko.build_model("lg_vamp", sensing={"phi": phi, "thresholds": thresholds}, prior=prior)
    ko.train(model, steps=20, verbose=False)
    found = (
        model.decode(np.packbits(r > 0, axis=1)),
        ko.solve("vamp", phi, r, thresholds, prior=prior),
    )
    ours, solved = (fields.nmse_db(x - 50e-6, each - 50e-6) for each in found)
    assert ours < solved + 0.5 < -8


@pytest.mark.slow
def test_sparse_complex_signals_need_no_prior():
    rng = np.random.default_rng(0)
    phi = fields.normal(rng, (64, 16))
    x, _, r, thresholds, _ = matrices.measured(phi, 2, 200, rng, noise=0.1)
    x, thresholds = x * 2**0.5, thresholds * 2**0.5  # each part of a non-zero has unit variance
    sensing, noise = {"phi": phi, "thresholds": thresholds}, 0.01 * np.var(x @ phi.T)
    model = ko.build_model("lg_vamp", layers=4, sparsity=2, sensing=sensing, noise_variance=noise)
    ko.train(model, steps=20, verbose=False)
    solved = ko.solve("vamp", phi, r, thresholds, noise_variance=noise)
    assert matrices.nmse_db(x, model.decode(packed(r))) < matrices.nmse_db(x, solved) + 1 < -14


@pytest.mark.slow
@pytest.mark.parametrize("architecture", ["l_vamp", "l_amp"])
def test_hardware_without_thresholds_decodes_a_batch(architecture):
    rng = np.random.default_rng(0)
    phi, x = rng.normal(size=(96, 16)), np.eye(16)
    model = ko.build_model(architecture, layers=5, sparsity=1, sensing={"phi": phi})
    found = model.decode(np.packbits(x @ phi.T > 0, axis=1))
    assert fields.nmse_db(x, found) < -10


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_mixture_of_few_axes_is_the_posterior_of_its_covariances(prior, is_complex):
    fitted = prior if is_complex else ko.fit_prior(EXAMPLES.real, components=4)
    components, rng = fitted.components.truncated(3), np.random.default_rng(0)
    components = replace(components, means=0.3 * rng.normal(size=components.means.shape))
    length, covariances = components.means.shape[1], components.covariances()
    drawn = components.sample(rng, 40_000)
    moments = covariances + np.einsum("ci,cj->cij", components.means, components.means)
    expected = np.tensordot(components.chances, moments, 1)
    np.testing.assert_allclose(drawn.T @ drawn / len(drawn), expected, atol=0.06)

    noises = np.array([[0.02], [0.3], [3.0]])
    noisy = drawn[:3] + noises**0.5 * rng.normal(size=(3, length))
    layer = MixtureLayer.of(components)
    answers = layer.denoise(noisy, noises)
    for y, t, mean, variance, shares in zip(noisy, noises, *answers, strict=True):
        totals, offsets = covariances + t * np.eye(length), y - components.means
        pulls = np.linalg.solve(totals, offsets[..., None])[..., 0]
        misfits = (offsets * pulls).sum(axis=1) + np.linalg.slogdet(totals)[1]
        chances = components.chances * np.exp((misfits.min() - misfits) / 2)
        chances, means = chances / chances.sum(), y - t * pulls
        np.testing.assert_allclose(shares, chances, atol=1e-3)
        within = t * np.linalg.solve(totals, covariances).trace(axis1=1, axis2=2)
        between = np.square(means - chances @ means).sum(axis=1)
        np.testing.assert_allclose(mean, chances @ means, atol=1e-3)
        assert variance[0] == pytest.approx(chances @ (within + between) / length, rel=0.01)


def test_clean_bits_are_flagged_where_only_the_noise_tells_the_size(prior):
    sensing = {"phi": fields.pilots(PILOTS, ANTENNAS)}
    model = ko.build_model("lg_vamp", sensing=sensing, prior=prior, noise_variance=1)
    with pytest.warns(ko.OneBitWarning, match="bits without noise"):
        clean = model.encode(H)
    assert 0.1 < np.unpackbits(clean ^ model.encode(H, noise_variance=1)).mean() < 0.4


def test_more_noise_needs_fewer_axes(prior):
    sizes = [
        ko.build_model(
            "lg_vamp", sensing=FEEDBACK, prior=prior, noise_variance=noise
        ).count_params()
        for noise in (1e-4, 10)
    ]
    assert sizes[1] < sizes[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"architecture": "lg_amp"}, "Use lg_vamp"),
        ({"architecture": "l_vamp", "sensing": {"phi": FEEDBACK["phi"]}}, "Use lg_vamp"),
        ({"sensing": None}, "Give those as sensing"),
        ({"sensing": {"phi": np.eye(5)}}, "length 16, but phi has 5"),
        ({"prior": lambda noisy, sigma: noisy}, "Only solve takes a denoiser"),
        ({"noise_variance": -1}, "noise_variance must be"),
        ({"noise_variance": 1, "noise": 10}, "Give only one"),
        ({"basis": "dct"}, "takes no basis"),
    ],
)
def test_unfit_arguments_are_refused(prior, options, cause):
    usual = {"architecture": "lg_vamp", "sensing": FEEDBACK, "prior": prior}
    with pytest.raises(ko.OneBitError, match=cause):
        ko.build_model(**usual | options)


def test_signals_of_another_length_are_refused(prior):
    model = ko.build_model("lg_vamp", sensing=FEEDBACK, prior=prior)
    for call in model.encode, lambda x: ko.train(model, x):
        with pytest.raises(ko.OneBitError, match=r"complex signals \(count, 16\)"):
            call(np.ones((100, 32), complex))
