"""Making and measuring sensing matrices, and fitting linear estimates from their bits."""

import math
from typing import NamedTuple

import numpy as np


def exact_product(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """`matrix @ vector` with the same last digit on every machine, which BLAS does not give."""
    if not vector.any():
        return np.zeros(len(matrix))
    return np.array([math.fsum((row * vector).tolist()) for row in matrix])


def unit_rows(phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Φ with rows of unit length, and the lengths that they had (1 for a row of zeros)."""
    peak = np.abs(phi).max(axis=1, keepdims=True)
    peak[peak == 0] = 1
    lengths = np.maximum(np.linalg.norm(phi / peak, axis=1, keepdims=True), 1) * peak
    return phi / lengths, lengths[:, 0]


def redundancy(phi: np.ndarray) -> float:
    """How many unit rows measure each direction: m / n for a tight frame, else more."""
    gram = phi.T @ phi
    return float(np.sum(gram**2) / np.trace(gram))


def principal_axes(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variances, falling and relative to the first but never zero, and their axes as rows."""
    variances, axes = (part[..., ::-1].T for part in np.linalg.eigh(covariance))
    return np.maximum(variances / max(variances[0], 1e-300), 1e-6), axes


def random_frame(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """Unit rows in stacked orthogonal blocks, which overlap less than Gaussian rows do."""
    blocks = [
        np.linalg.qr(rng.normal(size=(columns, min(columns, rows - first))))[0].T
        for first in range(0, rows, columns)
    ]
    return np.concatenate(blocks) * rng.choice([-1.0, 1.0], (rows, 1))


def ridge(inputs: np.ndarray, targets: np.ndarray, share: float, floor: float) -> np.ndarray:
    """W for `targets ≈ inputs @ W`. Each input's penalty is `share` of its energy plus `floor`."""
    gram = (inputs.T @ inputs).astype(np.float64)
    gram += np.diag(share * gram.diagonal() + floor)
    return np.linalg.solve(gram, inputs.T @ targets.astype(inputs.dtype))


class Regression(NamedTuple):
    """`targets ≈ inputs @ matrix + bias`, with no penalty on the bias."""

    matrix: np.ndarray
    bias: np.ndarray

    @classmethod
    def fit(cls, inputs: np.ndarray, targets: np.ndarray, *penalty: float) -> "Regression":
        centre = inputs.mean(axis=0)
        matrix = ridge(inputs - centre, targets, *penalty)
        return cls(matrix, targets.mean(axis=0) - centre @ matrix)

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        return inputs @ self.matrix + self.bias
