"""Φ as VAMP's linear step needs it: a matrix in its eigenbasis, or an operator's spectrum."""

from typing import Any

import numpy as np

from keras_onebit.layers.messages.linear import InEigenbasis, Regression, factored
from keras_onebit.solvers import graphs
from keras_onebit.solvers.krylov import Gram, Ridge
from keras_onebit.solvers.operators import Operator


class Factors:
    """`rows` is an array or an `Operator`, and has no row of zeros.

    Attributes:
        shared: the tensors that all of a `VAMPLayer`'s iterations take.
    """

    def __init__(self, rows: Any, for_sparse_prior: bool) -> None:
        self.rows, self.gram = rows, None
        is_operator = isinstance(rows, Operator)
        # One variance stands for all coefficients, so each gets a unit in which it is measured
        # alike. Other priors than the sparse one need the same noise on every coefficient.
        norms = rows.transposed().row_lengths() if is_operator else np.linalg.norm(rows, axis=0)
        self._norms = np.maximum(norms, 1e-3 * np.mean(norms**2) ** 0.5)
        energy = self._norms**2 / np.mean(norms**2) if for_sparse_prior else np.ones(1)
        unit, slab = graphs.float32((energy**-0.5, energy))
        self.shared = {"unit": unit * np.ones(rows.shape[1], np.float32), "slab_shape": slab}
        if is_operator:
            even = rows.transposed().divided(energy**0.5).transposed() if energy.size > 1 else rows
            self.gram = Gram(even)
        else:
            even = rows / energy**0.5
            if len(even) < even.shape[1]:
                basis = np.linalg.svd(even, full_matrices=False)[2].T
            else:
                basis = np.linalg.eigh(even.T @ even)[1]
            self.shared |= factored(*graphs.float32((even, basis)))

    def regression(self, count: int) -> Regression:
        """The linear step for one batch of `count` frames."""
        return InEigenbasis() if self.gram is None else Ridge(self.gram, count)

    def correlate(self, signs: np.ndarray) -> np.ndarray:
        """Φᵀr, for columns of unit length."""
        rows = self.rows
        return (rows.adjoint(signs) if isinstance(rows, Operator) else signs @ rows) / self._norms
