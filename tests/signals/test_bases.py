import numpy as np
import pytest

from keras_onebit import OneBitError
from keras_onebit.signals.bases import BASES, choose_basis
from tests import samples

SPARSE = samples.sparse(400, k=2)


def cosines(n):
    k, t = np.ogrid[:n, :n]
    return np.cos(np.pi * k * (t + 0.5) / n) * np.sqrt(np.where(k, 2, 1) / n)


KNOWN = {"identity": np.eye(16), "dct": cosines(16), "dct2": np.kron(cosines(2), cosines(8))}


@pytest.mark.parametrize("name", BASES)
def test_every_basis_is_orthonormal(name):
    _, basis = choose_basis(name, SPARSE, (2, 8))
    np.testing.assert_allclose(basis @ basis.T, np.eye(16), atol=1e-9)


@pytest.mark.parametrize("name", KNOWN)
def test_auto_finds_the_basis_in_which_frames_are_sparse(name):
    chosen, basis = choose_basis("auto", SPARSE @ KNOWN[name], (2, 8))
    assert chosen == name
    np.testing.assert_allclose(basis, KNOWN[name], atol=1e-9)


def test_auto_learns_a_basis_for_frames_in_a_subspace():
    rng = np.random.default_rng(0)
    frames = rng.normal(size=(400, 2)) @ rng.normal(size=(2, 16))
    name, basis = choose_basis("auto", frames, (16,))
    assert name == "pca"
    np.testing.assert_allclose(frames @ basis[2:].T, 0, atol=1e-6)


def test_dct2_needs_images():
    with pytest.raises(OneBitError, match="needs images"):
        choose_basis("dct2", SPARSE, (16,))
