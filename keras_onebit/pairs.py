"""Complex numbers as pairs of real ones: a vector's real parts, and then its imaginary ones."""

import numpy as np


def split(values: np.ndarray) -> np.ndarray:
    """(..., n) to real (..., 2n). Real values get imaginary parts of zero."""
    return np.concatenate([values.real, values.imag], axis=-1)


def joined(parts: np.ndarray) -> np.ndarray:
    """Real (..., 2n) to complex (..., n), in the same precision."""
    real, imaginary = np.split(parts, 2, axis=-1)
    values = np.empty(real.shape, np.result_type(parts, np.complex64))
    values.real, values.imag = real, imaginary
    return values


def split_if_complex(values: np.ndarray) -> np.ndarray:
    return split(values) if np.iscomplexobj(values) else values


def real_matrix(matrix: np.ndarray, complex_input: bool, complex_output: bool) -> np.ndarray:
    """`matrix` for vectors that are split where they are complex. A real output is Re(Mx)."""
    rows = np.concatenate([matrix, -1j * matrix]) if complex_output else matrix
    return split(rows.conj()) if complex_input else rows.real


def complex_matrix(rows: np.ndarray, complex_input: bool, complex_output: bool) -> np.ndarray:
    """The matrix whose `real_matrix` is nearest to `rows`."""
    rows = joined(rows).conj() if complex_input else rows
    if not complex_output:
        return rows
    in_phase, quadrature = np.split(rows, 2)
    return (in_phase + 1j * quadrature) / (1 + complex_input)
