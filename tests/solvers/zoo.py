"""Seeded sensing matrices of many kinds, and what `solve` keeps back when it refuses."""

import numpy as np
import scipy.fft
import scipy.linalg

from benchmarks.matrices import matrix
from keras_onebit.solvers import any_matrix
from keras_onebit.solvers.problem_setup import set_up


def unchecked(phi, r, thresholds=None, **options):
    setup = set_up(phi, r, thresholds, matrix_free=True, **options)
    return setup.as_given(any_matrix.unchecked(setup))


def _rows_of(square, rng, m):
    return square[np.resize(rng.permutation(len(square)), m)]


def _low_rank(rng, m, n, share):
    rank = max(1, int(min(m, n) * share))
    return rng.normal(size=(m, rank)) @ rng.normal(size=(rank, n))


def _blur(rng, m, n):
    distance = np.linspace(0, n, m)[:, None] - np.arange(n)
    return np.exp(-0.5 * (distance / rng.uniform(0.5, 3)) ** 2)


def _correlated(rng, m, n):
    covariance = scipy.linalg.toeplitz(rng.uniform(0.3, 0.95) ** np.arange(n))
    return rng.normal(size=(m, n)) @ np.linalg.cholesky(covariance).T


KINDS = {
    "Gaussian": lambda rng, m, n: rng.normal(size=(m, n)),
    "signs": lambda rng, m, n: rng.choice([-1.0, 1.0], (m, n)),
    "mask": lambda rng, m, n: matrix("Mask", rng, m, n),
    "thin mask": lambda rng, m, n: 1.0 * (rng.random((m, n)) < 0.1),
    "positive": lambda rng, m, n: rng.random((m, n)),
    "offset": lambda rng, m, n: rng.normal(size=(m, n)) + rng.uniform(0.1, 0.5),
    "sparse": lambda rng, m, n: rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.08),
    "heavy tails": lambda rng, m, n: rng.standard_cauchy((m, n)),
    "ill-conditioned": lambda rng, m, n: matrix("Ill-conditioned", rng, m, n),
    "convolution": lambda rng, m, n: matrix("Convolution", rng, m, n),
    "blur": _blur,
    "correlated": _correlated,
    "half rank": lambda rng, m, n: _low_rank(rng, m, n, 0.5),
    "low rank": lambda rng, m, n: _low_rank(rng, m, n, 0.05),
    "twin columns": lambda rng, m, n: rng.normal(size=(m, n))[:, np.arange(n) // 2],
    "dead columns": lambda rng, m, n: rng.normal(size=(m, n)) * (np.arange(n) % 4 > 0),
    "unequal columns": lambda rng, m, n: rng.normal(size=(m, n)) * 10 ** rng.uniform(-1, 1, n),
    "unequal rows": lambda rng, m, n: rng.normal(size=(m, n)) * 10 ** rng.uniform(-1, 1, (m, 1)),
    "identity": lambda rng, m, n: _rows_of(np.eye(n), rng, m),
    "running sum": lambda rng, m, n: _rows_of(np.tri(n), rng, m),
    "cosines": lambda rng, m, n: _rows_of(scipy.fft.dct(np.eye(n), norm="ortho"), rng, m),
    "complex": lambda rng, m, n: matrix("Complex", rng, m, n),
    "complex mask": lambda rng, m, n: rng.integers(0, 2, (m // 2, n // 2, 2)) @ [1, 1j],
    "Fourier": lambda rng, m, n: np.exp(2j * np.pi * np.outer(rng.random(m // 2), range(n // 2))),
}
