"""Ridge regression behind an operator, and the spectrum that its variances need."""

import numpy as np
import scipy.linalg
import tensorflow as tf

from keras_onebit.layers.messages.beliefs import Beliefs
from keras_onebit.layers.messages.linear import SHARES, Linear
from keras_onebit.layers.unrolled import Parameters
from keras_onebit.solvers.graphs import float32
from keras_onebit.solvers.operators import Operator, random_signs

_LANCZOS_STEPS = 40
_MOST_STEPS = 40  # of conjugate gradients
_REDUCTION = 0.03  # of the residual that the last answer leaves


class Gram:
    """G, the smaller of ΦᵀΦ and ΦΦᵀ. `nodes` stand for its eigenvalues, `counts` for how many."""

    def __init__(self, phi: Operator) -> None:
        self.phi, self.wide = phi, phi.shape[0] <= phi.shape[1]
        self.size, self.is_scalar = min(phi.shape), False
        rng = np.random.default_rng(0)
        probes = random_signs(rng, min(-(-(2**13) // self.size), 16), self.size)
        nodes, weights = zip(*map(self._quadrature, probes), strict=True)
        self.nodes = np.concatenate(nodes)
        self.counts = np.concatenate(weights) * self.size / len(probes)
        self.is_scalar = bool(np.ptp(self.nodes) < 1e-4 * self.nodes.max())  # a tight frame

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        if self.is_scalar:
            return self.nodes[0] * rows
        tall = self.phi.transposed() if self.wide else self.phi
        return tall.adjoint(tall.forward(rows))

    def degrees_of_freedom(self, ridge: np.ndarray) -> np.ndarray:
        """The trace of G (G + ridge)⁻¹, for a column of ridges."""
        return (self.nodes / (self.nodes + ridge)) @ self.counts[:, None]

    def _quadrature(self, probe: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gauss's nodes and weights for the spectrum as `probe` sees it, by Lanczos's iteration."""
        vector, before = probe / np.linalg.norm(probe), 0 * probe
        diagonal, beside = [], [0.0]
        for _ in range(min(_LANCZOS_STEPS, self.size)):
            rest = self(vector[None])[0] - beside[-1] * before
            diagonal.append(vector @ rest)
            rest -= diagonal[-1] * vector
            beside.append(float(np.linalg.norm(rest)))
            if beside[-1] <= 1e-5 * diagonal[0]:
                break
            before, vector = vector, rest / beside[-1]
        nodes, vectors = scipy.linalg.eigh_tridiagonal(diagonal, beside[1:-1])
        return nodes.clip(0), vectors[0] ** 2


class Ridge:
    """`x(a) = (ΦᵀΦ + ridge)⁻¹ (Φᵀy + ridge a)` for one batch, each time from the last answer.

    It is a `Regression` for `VAMPLayer`, which then has to run eagerly.
    """

    def __init__(self, gram: Gram, count: int) -> None:
        self.gram, self.phi = gram, gram.phi
        self._solution, self._product = np.zeros((2, count, gram.size))  # z and G z
        self._measured = np.zeros((count, self.phi.shape[0]))  # Φa, and a starts at zero

    def messages(self, y: tf.Tensor, w: tf.Tensor, own: Parameters) -> Linear:
        def message(s: Beliefs, to_bits: bool) -> tuple[Beliefs, tf.Tensor, tf.Tensor]:
            a, ridge = np.asarray(s.a, float), np.asarray(w / s.u, float)
            solve = self._measurements if to_bits else self._estimate
            found = solve(np.asarray(y, float), a, ridge)
            share = (self.gram.degrees_of_freedom(ridge) / found.shape[1]).clip(*SHARES)
            found, share = float32((found, share))
            if to_bits:
                return s, (found - share * y) / (1 - share), w * share / (1 - share)
            return s, s.a + (found - s.a) / share, s.u * (1 / share - 1)

        return message

    def measured_energy(self, x: tf.Tensor, own: Parameters) -> tf.Tensor:
        measured = self.phi.forward(np.asarray(x, float))
        return float32(_dot(measured, measured))

    def _estimate(self, y: np.ndarray, a: np.ndarray, ridge: np.ndarray) -> np.ndarray:
        """x(a), for a new y and the a that `_measurements` had last."""
        if self.gram.wide:
            return a + self.phi.adjoint(self._solve(y - self._measured, ridge))
        self._projection = self.phi.adjoint(y)
        return self._solve(self._projection + ridge * a, ridge)

    def _measurements(self, y: np.ndarray, a: np.ndarray, ridge: np.ndarray) -> np.ndarray:
        """Φ x(a), for a new a and the y that `_estimate` had last."""
        if not self.gram.wide:
            return self.phi.forward(self._solve(self._projection + ridge * a, ridge))
        self._measured = self.phi.forward(a)
        self._solve(y - self._measured, ridge)
        return self._measured + self._product

    def _solve(self, target: np.ndarray, ridge: np.ndarray) -> np.ndarray:
        """Conjugate gradients on `(G + ridge) z = target`."""
        if self.gram.is_scalar:
            self._solution = target / (self.gram.nodes[0] + ridge)
            self._product = self.gram(self._solution)
            return self._solution
        direction = residual = target - self._product - ridge * self._solution
        size = _dot(residual, residual)
        enough = _REDUCTION**2 * size
        for _ in range(_MOST_STEPS):
            product = self.gram(direction)
            curved = product + ridge * direction
            step = size / (_dot(direction, curved) + 1e-300)
            self._solution += step * direction
            self._product += step * product
            residual = residual - step * curved
            size, before = _dot(residual, residual), size
            if (size <= enough).all():
                break
            direction = residual + size / (before + 1e-300) * direction
        return self._solution


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("bi,bi->b", a, b)[:, None]
