import numpy as np
import pytest
import scipy.sparse

import keras_onebit as ko
from benchmarks.matrices import matrix, measured, nmse_db
from tests import references, samples

BITS, LENGTH, K = 256, 32, 4
RNG = np.random.default_rng(0)
PHI, B = RNG.normal(size=(BITS, LENGTH)), RNG.normal(size=BITS)
X = samples.sparse(64, LENGTH, K)
SIGNS, SHIFTED = references.sign(X @ PHI.T), references.sign(X @ PHI.T - B)
every_method = pytest.mark.parametrize("method", ["rfpi", "biht", "amp", "vamp"])


@every_method
def test_directions_beat_back_projection_by_far(method):
    estimates, x = ko.solve(method, PHI, SIGNS, sparsity=K), references.unit(X)
    assert estimates.dtype == np.float32
    np.testing.assert_allclose(np.linalg.norm(estimates, axis=1), 1, rtol=1e-4)
    plain = references.nmse_db(x, references.unit(SIGNS @ PHI))
    assert references.nmse_db(x, estimates) < plain - 8


@every_method
def test_thresholds_give_the_amplitude(method):
    assert references.nmse_db(X, ko.solve(method, PHI, SHIFTED, B, K)) < -10


@every_method
@pytest.mark.parametrize(
    ("phi_scale", "x_scale"),
    [(1e-3, 1), (1e3, 1), (1e-150, 1e6), (1, 1e-6), (10 ** RNG.uniform(-3, 3, BITS), 1)],
)
def test_no_scale_matters(method, phi_scale, x_scale):
    expected = references.nmse_db(X, ko.solve(method, PHI, SHIFTED, B, K))
    scaled = ko.solve(method, (PHI.T * phi_scale).T, SHIFTED, B * phi_scale * x_scale, K)
    assert references.nmse_db(X * x_scale, scaled) == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize("amplitude", [False, True])
def test_amp_comes_close_to_gamp_that_knows_the_prior(amplitude):
    signs, b = (SHIFTED, B) if amplitude else (SIGNS, B * 0)
    measure = np.asarray if amplitude else references.unit
    best = np.array([references.gamp(r, PHI, b, K / LENGTH, 30) for r in signs])
    ours = ko.solve("amp", PHI, signs, b)
    assert references.nmse_db(measure(X), ours) < references.nmse_db(measure(X), measure(best)) + 2


@pytest.mark.parametrize("method", ["rfpi", "vamp"])
def test_a_signal_decodes_alike_alone_and_in_a_batch(method):
    together = ko.solve(method, PHI, SHIFTED, np.tile(B, (len(X), 1)))
    alone = ko.solve(method, PHI.tolist(), SHIFTED[5].astype(np.int8), B, np.int64(K))
    assert alone.shape == (LENGTH,)
    np.testing.assert_allclose(alone, together[5], atol=0.02)


@every_method
def test_a_signal_too_weak_to_cross_a_threshold_decodes_to_nearly_zero(method):
    assert np.abs(ko.solve(method, PHI, references.sign(-B), B, K)).max() < 0.01


def test_one_threshold_serves_all_comparators():
    signs = references.sign(X @ PHI.T - 1)
    assert references.nmse_db(X, ko.solve("biht", PHI, signs, 1.0, K)) < -10


@every_method
@pytest.mark.parametrize("thresholds", [None, B])
def test_dead_rows_are_borne_and_senseless_signs_are_refused(method, thresholds):
    signs = np.vstack([np.ones(BITS), references.sign(-B), RNG.choice([-1, 1], BITS)])
    phi = PHI * (np.arange(BITS) > 3)[:, None] * (np.arange(LENGTH) > 0)
    with pytest.raises(ko.OneBitError, match="belong together"):
        ko.solve(method, phi, signs, thresholds, K)
    sound = references.sign(X @ phi.T - (0 if thresholds is None else thresholds))
    assert np.isfinite(ko.solve(method, phi, sound, thresholds, K)).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"method": "lasso"}, "method"),
        ({"sparsity": None}, "sparsity=K"),
        ({"sparsity": LENGTH + 1}, "sparsity"),
        ({"iterations": 0}, "iterations"),
        ({"r": SIGNS > 0}, "-1 and"),
        ({"r": SIGNS[:, 1:]}, "shape"),
        ({"r": SIGNS[:0]}, "empty"),
        ({"r": SIGNS + 0.5j}, "complex"),
        ({"noise_variance": 0.1}, "vamp"),
        ({"prior": np.tanh}, "vamp"),
        ({"shape": (5, 5)}, "shape"),
        ({"phi": np.broadcast_to(1.0, (8200, 16384))}, "at most.*LinearOperator"),
        ({"thresholds": B * 1j}, "complex"),
        ({"r": SIGNS * (1 + 1j), "sparsity": LENGTH + 1}, "sparsity"),
        ({"phi": PHI + 1j * np.inf}, "NaN|infinite"),
        ({"return_error": True}, "vamp"),
        ({"phi": PHI * np.nan}, "NaN"),
        ({"phi": PHI * 0}, "zero"),
        ({"thresholds": B[1:]}, "thresholds"),
        ({"thresholds": B * 1e60}, "float32"),
        ({"thresholds": B * 1e-60}, "float32"),
    ],
)
def test_bad_input_is_refused(change, cause):
    with pytest.raises(ko.OneBitError, match=cause):
        ko.solve(**{"method": "biht", "phi": PHI, "r": SHIFTED, "sparsity": K} | change)


@every_method
def test_complex_signals_gain_from_the_support_that_their_parts_share(method):
    rng = np.random.default_rng(1)
    x, phi, r, b, k = measured(matrix("Complex", rng, BITS, LENGTH), 2, 128, rng, deviation=0.7)
    estimates = ko.solve(method, phi, r, b, k)
    assert estimates.dtype == np.complex64
    assert method != "biht" or (np.count_nonzero(estimates, axis=1) == k).all()
    real = np.block([[phi.real, -phi.imag], [phi.imag, phi.real]])
    apart = ko.solve(method, real, *(np.hstack([a.real, a.imag]) for a in (r, b)), 2 * k)
    assert nmse_db(x, estimates) < nmse_db(np.hstack([x.real, x.imag]), apart) - 0.3


def test_a_sparse_matrix_is_taken_as_its_dense_form():
    sparse = ko.solve("amp", scipy.sparse.csr_array(PHI), SHIFTED, B)
    np.testing.assert_allclose(sparse, ko.solve("amp", PHI, SHIFTED, B), atol=1e-3)


class Thresholding(ko.layers.UnrolledLayer):
    """A decoder from outside the package, which knows nothing of complex signals."""

    def defaults(self, length, statistics):
        return {"step": np.full(self.iterations, 0.5 * length**-0.5 / statistics.redundancy)}

    def iterate(self, problem, state, parameters):
        residual = problem.signs - ko.ops.sign(problem.margins(state[0]))
        moved = state[0] + parameters["step"] * problem.back_project(residual)
        return (ko.ops.hard_threshold(moved, problem.sparsity),)


def test_an_added_decoder_solves_and_says_that_it_pairs_nothing(own_decoders):
    ko.register_decoder("own", Thresholding, needs_sparsity=True)
    with pytest.raises(ko.OneBitError, match="Give sparsity"):
        ko.solve("own", PHI, SIGNS)
    assert references.nmse_db(references.unit(X), ko.solve("own", PHI, SIGNS, sparsity=K)) < -15
    rng = np.random.default_rng(1)
    x, phi, r, _, k = measured(matrix("Complex", rng, BITS, LENGTH), 2, 32, rng, deviation=0)
    with pytest.warns(ko.OneBitWarning, match="no complex pairing"):
        estimates = ko.solve("own", phi, r, sparsity=k)
    assert nmse_db(x / np.linalg.norm(x, axis=1, keepdims=True), estimates) < -15
