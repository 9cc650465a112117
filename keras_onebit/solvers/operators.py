"""A Φ that is only ever applied: the user's operator or matrix, as a real one with unit rows."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.pairs import joined, split

Product = Callable[[np.ndarray], np.ndarray]

_DOT_TOLERANCE = 0.01
_UNEVEN = 0.01  # the relative variance of the rows' energies from which they are evened out


@dataclass(frozen=True)
class Operator:
    """A real (m, n) matrix, as its products with a batch of rows."""

    shape: tuple[int, int]
    forward: Product  # (batch, n) to (batch, m)
    adjoint: Product

    def transposed(self) -> "Operator":
        return Operator(self.shape[::-1], self.adjoint, self.forward)

    def divided(self, lengths: np.ndarray) -> "Operator":
        """With each row divided by its length. Rows of length zero are left out."""
        if lengths.all():
            factor = 1 / lengths
            return Operator(
                self.shape, lambda x: self.forward(x) * factor, lambda y: self.adjoint(y * factor)
            )
        alive = np.flatnonzero(lengths)

        def adjoint(y: np.ndarray) -> np.ndarray:
            padded = np.zeros((len(y), self.shape[0]))
            padded[:, alive] = y
            return self.adjoint(padded)

        kept = Operator((len(alive), self.shape[1]), lambda x: self.forward(x)[:, alive], adjoint)
        return kept.divided(lengths[alive])

    def dense(self) -> np.ndarray:
        bits, length = self.shape
        return self.adjoint(np.eye(bits)) if bits < length else self.forward(np.eye(length)).T

    def row_lengths(self) -> np.ndarray:
        """Estimated from products with random signs: (m,), or (1,) if they are about alike."""
        rng, (bits, length) = np.random.default_rng(0), self.shape
        most = min(max(2**20 // max(self.shape), 64), 512)  # probes; their own variance is 2 / most

        def energies(count: int) -> np.ndarray:
            probes = (random_signs(rng, 1, length) for _ in range(count))
            return sum((np.square(self.forward(x)[0]) for x in probes), np.zeros(bits)) / count

        # What two independent estimates have in common is no accident of the probes.
        first, second = (energies(2 if bits > 2**14 else most // 4) for _ in range(2))
        means = first.mean(), second.mean()
        variance = np.mean(first / means[0] * (second / means[1])) - 1 if min(means) > 0 else 0
        if variance < _UNEVEN + 2 / most:
            return np.sqrt([np.mean(means)])
        found = energies(most)
        return np.sqrt(found * (found > 1e-24 * found.max()))  # the rest is rounding


def random_signs(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.integers(0, 2, shape, np.int8) * 2.0 - 1


def is_operator(phi: Any) -> bool:
    """PyLops's operators are not of SciPy's class, but have the same methods."""
    return all(hasattr(phi, name) for name in ("matvec", "rmatvec", "shape"))


def is_complex(phi: Any) -> bool:
    if np.iscomplexobj(phi) or not is_operator(phi):
        return np.iscomplexobj(phi)
    # PyLops declares float64 unless it is told otherwise.
    return np.iscomplexobj(_products(phi)[0](np.ones((1, phi.shape[1]))))


def takes_only_real(phi: Any) -> bool:
    """Whether an operator refuses or drops a signal's imaginary part, as a real FFT does."""
    if not is_operator(phi):
        return False
    x = np.random.default_rng(0).normal(size=phi.shape[1])
    try:
        with warnings.catch_warnings(action="ignore", category=np.exceptions.ComplexWarning):
            return not np.any(phi.matvec(1j * x))
    except (NotImplementedError, ValueError, TypeError):
        return True


def as_real(
    phi: Any, complex_phi: bool, only_real: bool, complex_x: bool, complex_bits: bool
) -> Operator:
    """`phi`, an operator or a matrix, on vectors that are `split` where they are complex.

    `only_real` is what `takes_only_real` says of a complex `phi`.
    """

    def real(
        product: Product, takes_complex: bool, takes_parts: bool, gives_parts: bool
    ) -> Product:
        def apply(rows: np.ndarray) -> np.ndarray:
            if takes_complex:
                result = product(joined(rows) if takes_parts else rows + 0j)
            elif takes_parts:  # a real operator may drop an imaginary part
                result = joined(np.hstack([product(part) for part in np.split(rows, 2, axis=-1)]))
            else:
                result = product(rows.copy())  # which the operator may overwrite
            return (split(result) if gives_parts else result.real).astype(float, copy=False)

        return apply

    forward, adjoint = _products(phi)
    operator = Operator(
        (int(phi.shape[0]) * (1 + complex_bits), int(phi.shape[1]) * (1 + complex_x)),
        real(forward, complex_phi and not only_real, complex_x, complex_bits),
        real(adjoint, complex_phi, complex_bits, complex_x),
    )
    if is_operator(phi):
        _dot_test(operator)
    return operator


def _products(phi: Any) -> tuple[Product, Product]:
    if not is_operator(phi):
        return lambda x: (phi @ x.T).T, lambda y: (phi.T @ y.conj().T).T.conj()

    def checked(name: str, size: int) -> Product:
        def one(vector: np.ndarray) -> np.ndarray:
            try:
                result = np.asarray(getattr(phi, name)(vector)).reshape(size)
            except (NotImplementedError, ValueError, TypeError) as error:
                raise OneBitError(
                    f"phi.{name} failed on a vector of {len(vector):,} values ({error}). An "
                    "operator needs matvec and its adjoint rmatvec, on flat vectors of its shape."
                ) from error
            if not np.isfinite(result).all():
                raise OneBitError(
                    f"The operator's {name} returned NaN or an infinite value for a finite "
                    "vector. Look for a division by zero in phi."
                )
            return result

        # One at a time, since SciPy's matmat would hand the user's function columns (n, 1).
        return lambda rows: np.stack([one(row).copy() for row in rows])

    return checked("matvec", phi.shape[0]), checked("rmatvec", phi.shape[1])


def _dot_test(operator: Operator) -> None:
    rng, (bits, length) = np.random.default_rng(0), operator.shape
    for _ in range(2):
        x, y = rng.normal(size=(1, length)), rng.normal(size=(1, bits))
        measured = operator.forward(x)
        left, right = np.vdot(measured, y), np.vdot(x, operator.adjoint(y))
        if abs(left - right) > _DOT_TOLERANCE * np.linalg.norm(measured):
            raise OneBitError(
                f"phi.rmatvec is not the adjoint of phi.matvec: in the dot test, <Φx, y> is "
                f"{left:.4g} but <x, Φᴴy> is {right:.4g}. It must be the conjugate transpose, "
                'not the inverse. With FFTs, give both norm="ortho". The adjoint of rfft is not '
                'irfft, but ifft(y, n, norm="ortho").real.'
            )
