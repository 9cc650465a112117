import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import keras_onebit as ko
from benchmarks import fields, matrices
from keras_onebit.solvers import problem_setup
from tests.solvers.zoo import KINDS

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")
PHI = np.random.default_rng(0).normal(size=(40, 10, 2)) @ [1, 1j]


@pytest.mark.parametrize(
    ("make", "size", "density", "target"),
    [(fields.half_fft, 128, 0.02, -18.8), (fields.convolution, 4096, 0.1, -18)],
)
def test_a_large_scene_is_recovered_and_its_error_foreseen(make, size, density, target):
    rng = np.random.default_rng(0)
    phi = make(rng, size)
    x, r, thresholds = fields.scene(rng, phi, density)
    found, error = ko.solve("vamp", phi, r, thresholds, return_error=True)
    assert fields.nmse_db(x, found) < target
    assert 0.5 < error / np.sum(np.abs(x - found) ** 2) < 2
    with pytest.raises(ko.OneBitError, match="belong together"):
        ko.solve("vamp", phi, rng.permutation(r), thresholds, iterations=15)
    with pytest.raises(ko.OneBitError, match="vamp"):
        ko.solve("amp", phi, r, thresholds)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mask", "unequal rows", "unequal columns"])
def test_products_alone_do_as_well_as_the_factored_matrix(kind, monkeypatch):
    rng = np.random.default_rng(0)
    phi = KINDS[kind](rng, 256, 32) * (np.arange(256) % 8 > 0)[:, None] * 1e-9
    x, _, r, thresholds, _ = matrices.measured(phi, 4, 128, rng, deviation=0.7)
    expected = matrices.nmse_db(x, ko.solve("vamp", phi, r, thresholds))
    monkeypatch.setattr(problem_setup, "_SMALL", 0)
    found = ko.solve("vamp", aslinearoperator(phi), r, thresholds)
    assert matrices.nmse_db(x, found) < expected + 0.3


def test_a_sparse_matrix_too_large_to_be_dense_stays_sparse():
    rng, (m, n, each) = np.random.default_rng(0), (24_000, 6000, 30)
    where = np.repeat(np.arange(m), each), rng.integers(n, size=m * each)
    phi = scipy.sparse.coo_array((rng.normal(size=m * each) / each**0.5, where), (m, n))
    x, r, thresholds = fields.scene(rng, phi, 0.2)
    assert fields.nmse_db(x, ko.solve("vamp", phi, r, thresholds, iterations=15)) < -12


def test_a_pylops_operator_gives_an_image():
    pylops, rng = pytest.importorskip("pylops"), np.random.default_rng(0)
    phi = pylops.signalprocessing.FFT2D((32, 48))
    x = fields.normal(rng, (32, 48)) * (rng.random((32, 48)) < 0.02) * 7
    r = fields.bits(phi.matvec(x.ravel()) + 0.3 * fields.normal(rng, x.size))
    assert fields.nmse_db(x, ko.solve("vamp", phi, r, noise_variance=0.09, shape=x.shape)) < -14


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_real_bits_far_below_the_noise_give_the_tones_and_their_size(form):
    """The signal is 10 dB below the noise, so that 40% of the bits contradict even the truth."""
    rng = np.random.default_rng(0)
    phi = np.exp(2j * np.pi * np.outer(np.arange(8000), np.linspace(0.05, 0.45, 40)))
    x = np.zeros(40, complex)
    x[[5, 22]] = 3 + 1j, -3j
    r = fields.bits((phi @ x).real + 10 * rng.normal(size=8000))
    assert fields.nmse_db(x, ko.solve("vamp", form(phi), r, noise_variance=100)) < -15
    assert fields.nmse_db(x / np.linalg.norm(x), ko.solve("vamp", form(phi), r)) < -15
    with pytest.raises(ko.OneBitError, match="belong together"):
        ko.solve("vamp", form(phi), rng.permutation(r), noise_variance=100)


@pytest.mark.parametrize(
    ("products", "cause"),
    [
        ((PHI.dot, PHI.T.dot), "not the adjoint"),
        ((PHI.dot, (1.1 * PHI.conj().T).dot), "not the adjoint"),
        ((PHI.dot, None), "needs matvec and its adjoint"),
        (((PHI * np.nan).dot, PHI.conj().T.dot), "matvec returned NaN"),
        ((PHI[1:].dot, PHI.conj().T.dot), "matvec failed"),
        (((0 * PHI).dot, (0 * PHI.T).dot), "zero for every signal"),
    ],
)
def test_a_faulty_operator_is_named(products, cause):
    with pytest.raises(ko.OneBitError, match=cause):
        ko.solve("vamp", LinearOperator(PHI.shape, *products, dtype=complex), np.full(40, 1 + 1j))
