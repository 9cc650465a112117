from unittest import mock

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

import keras_onebit as ko
from benchmarks import fields
from keras_onebit.solvers.learning.ambiguities import likeliest_tilt
from tests.solvers.learning.banks import Bench

pytestmark = pytest.mark.filterwarnings(
    "error::keras_onebit.OneBitWarning", "error::RuntimeWarning"
)


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


@pytest.mark.parametrize("is_complex", [False, True])
def test_offsets_and_entries_are_found_and_their_sizes_reported(is_complex):
    bench = Bench(is_complex=is_complex, offsets=0.2, entries=0.15)
    found = ko.calibrate(r=bench.record(3000), **bench.drawn)
    assert set(found) == {"phi", "thresholds"}
    drawn, calibrated, true = bench.errors(bench.drawn, found, bench.real, at_best_gain=True)
    assert calibrated < min(true + 2, drawn - 4)
    report = found.report
    assert (report.offsets, report.entries) == pytest.approx((0.2, 0.15), rel=0.2)
    assert report.is_calibrated and report.after < report.before / 2
    # An offset of σ among m thresholds of the size d moves their regression by σ / (d √m).
    real_bits = bench.bits * (1 + is_complex)
    assert report.gain_uncertainty == pytest.approx(0.2 / 0.5 / real_bits**0.5, rel=0.3)
    assert f"{report.before:.2%}" in str(report) and "overall gain" in str(report)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_it_is_never_much_worse_than_the_drawing(seed):
    rng = np.random.default_rng([38, seed])
    length = int(rng.choice([16, 32, 64]))
    bench = Bench(
        seed,
        bits=length * int(rng.integers(3, 7)),
        length=length,
        sparsity=length // int(rng.choice([8, 16])),
        is_complex=rng.random() < 0.25,
        offsets=rng.choice([0, 0.03, 0.1, 0.3]),
        entries=rng.choice([0, 0, 0.05, 0.2]),
        gains=rng.choice([0, 0, 0.1]),
        noise=rng.choice([0, 0, 0.01, 0.1]),
    )
    x = bench.signals(int(np.exp(rng.uniform(np.log(40), np.log(2000)))))
    found = ko.calibrate(r=bench.sense(x), **bench.drawn, signals=x if seed % 4 == 3 else None)
    drawn, calibrated = bench.errors(bench.drawn, found, x=bench.signals(500))
    assert calibrated < drawn + 0.3


@pytest.mark.parametrize("kind", ["sparse", "positive", "a steady tone", "dense", "weak inputs"])
def test_comparators_that_are_as_drawn_stay_so_whatever_the_signals(kind):
    """Each of these but the first would pass for errors in Φ's range."""
    bench = Bench()
    x = bench.signals(600)
    x = {
        "sparse": x,
        "positive": np.abs(x),
        "a steady tone": x + 4 * np.eye(32)[3],
        "dense": bench.normal(600, 32) + 0.5,
        "weak inputs": x * np.linspace(0.3, 1.5, 32),
    }[kind]
    found = ko.calibrate(r=bench.sense(x), **bench.drawn)
    assert not found.report.is_calibrated and "drawing is kept" in str(found.report)
    assert all(np.array_equal(found[name], array) for name, array in bench.drawn.items())


@pytest.mark.parametrize("is_symmetric", [True, False])
def test_a_tilt_is_found_from_the_signals_sizes_but_not_taken_from_their_signs(is_symmetric):
    bench = Bench(entries=0.2)
    x, tilt = bench.signals(20_000), bench.normal(32) * 0.2 / 32**0.5 / 0.5 / 192**0.5
    x = x if is_symmetric else np.abs(x)
    errors, thresholds = bench.real["phi"] - bench.drawn["phi"], bench.drawn["thresholds"]
    found = likeliest_tilt(x / (1 - x @ tilt)[:, None], errors, thresholds)
    assert rms(found - tilt) < (0.7 if is_symmetric else 1.3) * rms(tilt)


def test_units_the_rows_lengths_and_the_order_in_memory_do_not_matter():
    bench = Bench(offsets=0.3)
    r, lengths = bench.record(200), 1e3 * bench.rng.uniform(0.9, 1.1, bench.bits)
    plain = ko.calibrate(r=r, **bench.drawn)["thresholds"]
    phi, thresholds = bench.drawn["phi"] * lengths[:, None], bench.drawn["thresholds"] * lengths
    scaled = ko.calibrate(phi, np.asfortranarray(r), thresholds * 1e-9)["thresholds"]
    np.testing.assert_allclose(scaled / lengths / 1e-9, plain, atol=0.02)


@pytest.mark.parametrize("is_complex", [False, True])
def test_known_inputs_also_show_each_inputs_gain(is_complex):
    bench = Bench(is_complex=is_complex, offsets=0.2, entries=0.05, gains=0.1)
    x = bench.signals(1000)
    found = ko.calibrate(r=bench.sense(x), **bench.drawn, signals=x)
    drawn, calibrated, true = bench.errors(bench.drawn, found, bench.real, x=bench.signals(1000))
    assert calibrated < min(true + 1.5, drawn - 4)
    assert found.report.gain_uncertainty == 0


def test_known_inputs_that_are_much_alike_do_not_turn_the_rows_away():
    bench = Bench(offsets=0.2, entries=0.1)
    x = bench.normal(1000, 32).cumsum(axis=1) * np.exp(bench.normal(1000, 1)) / 8
    found = ko.calibrate(r=bench.sense(x), **bench.drawn, signals=x)
    assert rms(found["phi"] - bench.real["phi"]) < 1.3 * rms(bench.drawn["phi"] - bench.real["phi"])
    assert found.report.after < found.report.before / 4


@pytest.mark.parametrize("wrap", [aslinearoperator, csr_array])
@pytest.mark.parametrize("is_known", [False, True])
def test_behind_an_operator_only_the_thresholds_change(wrap, is_known):
    bench = Bench(offsets=0.3)
    phi, x = wrap(bench.drawn["phi"]), bench.signals(100)
    with mock.patch("keras_onebit.solvers.problem_setup._SMALL", 0):
        found = ko.calibrate(
            phi, bench.sense(x), bench.drawn["thresholds"], x if is_known else None
        )
    assert found["phi"] is phi
    assert rms(found["thresholds"] - bench.real["thresholds"]) < 0.1


def test_thresholds_that_change_with_the_frame_get_one_offset_each():
    bench = Bench(dither=0, offsets=0.3)
    x, dither = bench.signals(300), 0.5 * bench.normal(300, bench.bits)
    r = fields.bits(x @ bench.real["phi"].T - bench.real["thresholds"] - dither)
    offsets = ko.calibrate(bench.drawn["phi"], r, dither)["thresholds"] - dither
    assert np.ptp(offsets, axis=0).max() < 1e-9
    assert rms(offsets[0] - bench.real["thresholds"]) < 0.04


def test_more_frames_than_fit_at_once_all_count():
    bench = Bench(offsets=0.2, entries=0.2)
    r = bench.record(2400)
    with mock.patch("keras_onebit.solvers.learning.recorded.BITS_AT_ONCE", 800 * bench.bits):
        in_portions = ko.calibrate(r=r, **bench.drawn)
    one_portion = ko.calibrate(r=r[::3], **bench.drawn)
    assert in_portions.report.after < 0.8 * one_portion.report.after


@pytest.mark.slow
@pytest.mark.parametrize("dither", [0.7, 0.0])
def test_a_fitted_prior_gives_the_gain_and_offsets_that_rows_share_are_found(dither):
    bench = Bench(bits=128, length=16, is_complex=True, noise=0.1)
    bench.drawn = fields.with_thresholds(bench.rng, 8, 16)
    bench.drawn["thresholds"] *= dither
    offsets = np.tile(0.3 * bench.normal(16), 8) + 0.1 * bench.normal(128) + 0.2 + 0.2j
    bench.real = bench.drawn | {"thresholds": bench.drawn["thresholds"] + offsets}
    known = {"prior": ko.fit_prior(fields.channels(bench.rng, 2000, 16)), "noise_variance": 0.1}
    found = ko.calibrate(
        r=bench.sense(fields.channels(bench.rng, 1000, 16)), **bench.drawn, **known
    )
    assert rms(found["thresholds"] - bench.real["thresholds"]) < rms(offsets) / 3


@pytest.mark.parametrize(("size", "mean", "most"), [(1.5, 0, 0.05), (1, 0.5, 0.1)])
def test_a_prior_of_another_size_or_mean_is_not_taken_for_offsets(size, mean, most):
    bench = Bench(offsets=0.05)
    x = bench.normal(1500, 32).cumsum(axis=1) / 4
    prior = ko.fit_prior(size * x[:1000] + mean, components=1)
    found = ko.calibrate(r=bench.sense(x[1000:]), **bench.drawn, prior=prior)
    assert rms(found["thresholds"] - bench.real["thresholds"]) < most


def test_stuck_comparators_are_named_and_cost_little():
    bench = Bench()
    sound = dict(bench.real)
    bench.real["thresholds"] = sound["thresholds"].copy()
    bench.real["thresholds"][[3, 70, 71]] = 100, -100, 100
    with pytest.warns(ko.OneBitWarning, match=r"3 comparator\(s\) never changed.*index 3, 70, 71"):
        found = ko.calibrate(r=bench.record(300), **bench.drawn)
    assert found.report.stuck == (3, 70, 71)
    x = bench.signals(200)
    np.testing.assert_array_equal(
        fields.bits(x @ found["phi"].T - found["thresholds"])[:, [3, 70, 71]], [[-1, 1, -1]] * 200
    )
    drawn, calibrated = bench.errors(bench.drawn, found)
    assert calibrated < drawn - 0.3


def test_without_thresholds_a_stuck_comparator_leaves_the_answers_unit_vectors():
    bench = Bench(dither=0)
    r = bench.record(300)
    r[:, 5] = 1
    with pytest.warns(ko.OneBitWarning, match="stuck"):
        found = ko.calibrate(bench.drawn["phi"], r)
    assert not found["thresholds"].any() and not found["phi"][5].any()
    np.testing.assert_allclose(np.linalg.norm(ko.solve("vamp", r=r, **found), axis=1), 1, 1e-5)


def test_offsets_of_comparators_without_thresholds_are_for_signals_of_unit_norm():
    bench = Bench(dither=0, offsets=0.3)
    with pytest.warns(ko.OneBitWarning, match="Nothing tells the signals' size"):
        found = ko.calibrate(bench.drawn["phi"], bench.record(500))
    assert rms(found["thresholds"] * 32**0.5 - bench.real["thresholds"]) < 0.05


def test_known_noise_tells_their_size():
    bench = Bench(dither=0, offsets=0.3, noise=0.1)
    found = ko.calibrate(bench.drawn["phi"], bench.record(500), noise_variance=0.1)
    assert rms(found["thresholds"] - bench.real["thresholds"]) < 0.07


def test_what_the_bits_cannot_show_is_refused():
    bench = Bench(offsets=0.3)
    x = bench.signals(300)
    r, other = bench.sense(x), Bench(seed=1).drawn["phi"]
    faint = Bench(dither=0.01, offsets=0.3)
    for changes, cause in [
        ({"r": r[:31]}, "too few frames.*got 31"),
        ({"r": r[0]}, "too few frames"),
        ({"r": np.tile(r[:10], (30, 1))}, "too few frames.*got 10"),
        ({"r": r * np.where(np.arange(192) == 7, -1, 1)}, r"\(index 7\). They are inverted"),
        ({"r": -r, "signals": x}, "inverted"),
        ({"r": np.where(np.arange(192) < 150, 1, r)}, "never changed"),
        ({"phi": other}, "do not follow"),
        ({"signals": x[::-1]}, "do not follow"),
        ({"signals": x / 1e4}, "in the units of phi"),
        ({"signals": x[1:]}, "one input for each frame"),
        ({"signals": x[:, 1:]}, "32 columns"),
        ({"signals": 1j * x}, "signals are complex"),
        ({"signals": 0 * x}, "gives zero"),
        ({"prior": lambda noisy, sigma: noisy}, "Only solve takes a denoiser"),
        ({"r": faint.record(300), **faint.drawn}, "cannot show the overall gain"),
    ]:
        with pytest.raises(ko.OneBitError, match=cause):
            ko.calibrate(**bench.drawn | {"r": r} | changes)
