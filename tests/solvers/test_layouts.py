"""Operators, bits and examples in the forms in which their fields write them."""

import numpy as np
import pytest
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator

import keras_onebit as ko
from benchmarks import fields, matrices
from keras_onebit.cli import main
from keras_onebit.solvers import problem_setup

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")
LENGTH = 128


def real_fft(kind):
    if kind == "pylops":
        return pytest.importorskip("pylops").signalprocessing.FFT(LENGTH, real=True)
    forward = {"numpy": np.fft.rfft, "scipy": fft.rfft, "dropping": lambda x: fft.rfft(x.real)}
    return LinearOperator(
        (LENGTH // 2 + 1, LENGTH),
        forward[kind],
        lambda y: LENGTH * np.fft.ifft(y, LENGTH),
        dtype=complex,
    )


@pytest.mark.parametrize("kind", ["pylops", "numpy", "scipy", "dropping"])
@pytest.mark.parametrize("small", [0, 2**19])
def test_a_real_fft_gives_the_answer_of_its_stacked_matrix(kind, small, monkeypatch):
    monkeypatch.setattr(problem_setup, "_SMALL", small)
    phi = real_fft(kind)
    matrix = np.array([phi.matvec(one) for one in np.eye(LENGTH)]).T
    stacked = np.vstack([matrix.real, matrix.imag]).round(12)
    x, _, r, thresholds, _ = matrices.measured(stacked, 4, 24, np.random.default_rng(0))
    expected = fields.nmse_db(x, ko.solve("vamp", stacked, r, thresholds))
    r, thresholds = (a + 1j * b for a, b in (np.split(each, 2, -1) for each in (r, thresholds)))
    found = ko.solve("vamp", phi, r, thresholds)
    assert found.dtype == np.float32
    assert fields.nmse_db(x, found) < expected + 0.5 < -10


def test_bits_and_thresholds_may_have_the_operators_own_shape():
    rng, shape = np.random.default_rng(0), (6, 9)
    phi = pytest.importorskip("pylops").signalprocessing.FFT2D(shape)
    x = np.zeros((2, *shape), complex)
    x[0, 2, 3], x[1, 5, 0] = 7, 7j
    thresholds = 0.5 * fields.normal(rng, shape)
    r = fields.bits(np.fft.fft2(x, norm="ortho") - thresholds)
    found = ko.solve("vamp", phi, r, thresholds, shape=shape)
    assert fields.nmse_db(x, found) < -8
    np.testing.assert_allclose(ko.solve("vamp", phi, r[1], thresholds), found[1].ravel(), atol=0.01)
    with pytest.raises(ko.OneBitError, match=r"or \(6, 9\)"):
        ko.solve("vamp", phi, r[0].T)


def test_complex_bits_may_have_unit_power():
    x, phi, r, thresholds, _ = matrices.case("Complex", 4)
    found = ko.solve("vamp", phi, (r / np.sqrt(2)).astype(np.complex64), thresholds)
    assert matrices.nmse_db(x, found) < -18
    with pytest.raises(ko.OneBitError, match="over √2"):
        ko.solve("vamp", phi, r * 0.6, thresholds)


def solved_from_files(folder, examples, **problem):
    np.savez(folder / "problem.npz", **problem)
    np.save(folder / "examples.npy", examples)
    files = [str(folder / name) for name in ("problem.npz", "examples.npy", "x.npy")]
    assert not main(["solve", files[0], "--examples", files[1], "-o", files[2], "--overwrite"])
    return np.load(files[2])


@pytest.mark.parametrize("axes", [(16, 1), (1, 16), (8, 2), (4, 2, 2)])
def test_channels_with_more_axes_are_whole_signals(tmp_path, axes):
    rng = np.random.default_rng(0)
    h, examples = np.split(fields.channels(rng, 520, 16), [20])
    r = fields.bits(h + 0.5 * fields.normal(rng, h.shape))
    problem = {"phi": np.eye(16), "r": r, "noise_variance": 0.25}
    expected = solved_from_files(tmp_path, examples, **problem)
    found = solved_from_files(tmp_path, examples.reshape(-1, *axes), **problem)
    np.testing.assert_allclose(found.reshape(h.shape), expected, atol=1e-3)
    assert fields.nmse_db(h, expected) < -4


@pytest.mark.slow
@pytest.mark.parametrize("stack", [(3, 40, 50, 3), (70, 90, 3), (70, 90, 4)])
@pytest.mark.parametrize("shape", [(16, 20), (16, 20, 3)])
def test_colour_pictures_are_examples_plane_by_plane(tmp_path, stack, shape):
    rng = np.random.default_rng(0)
    examples = 0.5 + ndimage.gaussian_filter(rng.normal(size=stack), 2, axes=(-3, -2))
    examples[..., 3:] = 1  # opaque
    x = 0.5 + ndimage.gaussian_filter(rng.normal(size=shape), 2, axes=(0, 1))
    phi = rng.normal(size=(x.size, x.size)) / x.size**0.5
    thresholds = 0.5 * phi.sum(axis=1) + 0.1 * rng.normal(size=x.size)
    r = fields.bits(phi @ x.ravel() - thresholds)
    found = solved_from_files(tmp_path, examples, phi=phi, r=r, thresholds=thresholds, shape=shape)
    assert fields.nmse_db(x - 0.5, found - 0.5) < -8
