"""Ridge regression, by which every linear estimate from the bits is fitted."""

from typing import NamedTuple

import numpy as np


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
