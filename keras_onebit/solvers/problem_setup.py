"""The user's arrays, checked, as a real problem with unit rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from keras_onebit import limits, pairs
from keras_onebit.arrays import check_float32, check_noise_variance, finite_array
from keras_onebit.errors import OneBitError
from keras_onebit.sensors.matrices import unit_rows
from keras_onebit.solvers import operators
from keras_onebit.solvers.operators import Operator
from keras_onebit.solvers.priors import FittedPrior, Prior, checked_prior

_FRAMES_AT_ONCE, _VALUES_AT_ONCE = 2048, 2**22
_SMALL = 2**19  # up to so many entries, a matrix is quicker than any operator
_UNIT_POWER = 0.5**0.5  # the size of each part of (±1 ± j) / √2
_NAMED_FRAMES = 10


@dataclass(frozen=True)
class Setup:
    """`signs = sign(x @ rows.T + noise - offsets)`."""

    rows: Any  # (m, n): an array, or an `Operator`
    signs: np.ndarray  # (batch, m)
    offsets: np.ndarray  # (1 or batch, m)
    lengths: np.ndarray  # that the rows had, (m,) or (1,), with an RMS of 1
    paired: bool  # whether x holds real parts, and then imaginary ones
    complex_bits: bool  # whether the bits are those of I, and then those of Q
    thresholded: bool  # whether any offset is not zero
    given_lengths: np.ndarray  # of all the user's rows, with 0 for any that sees nothing
    noise: np.ndarray | None = None  # its variance if that is known, (m,) or (1,)
    prior: Prior | None = None  # in the place of the sparse one
    is_single: bool = False  # whether the user gave one frame, and not a batch
    wants_errors: bool = False  # whether the predicted errors are worth another solve

    @property
    def fitted(self) -> FittedPrior | None:
        return self.prior if isinstance(self.prior, FittedPrior) else None

    @property
    def amplitude(self) -> bool:
        """Whether anything fixes the signals' size."""
        return bool(self.thresholded or self.fitted or np.any(self.noise))

    @property
    def prior_fixes_level(self) -> bool:
        """A prior of patches suits images of any contrast, so thresholds tell that better."""
        return self.fitted is not None and not (self.thresholded and self.fitted.in_patches)

    @property
    def has_complex_rows(self) -> bool:
        """Whether each row of Q is that of I, turned by a quarter."""
        return self.paired and self.complex_bits

    @property
    def usual_noise(self) -> float:
        """The known noise's variance behind a row of the usual length, or 0."""
        return 0.0 if self.noise is None else float(np.average(self.noise, weights=self.lengths**2))

    @property
    def matrix_free(self) -> bool:
        return isinstance(self.rows, Operator)

    @property
    def alive(self) -> Any:
        """An index of the comparators that see the signal. An operator has no others."""
        return slice(None) if self.matrix_free else self.rows.any(axis=1)

    def measure(self, signals: np.ndarray) -> np.ndarray:
        return self.rows.forward(signals) if self.matrix_free else signals @ self.rows.T

    def parts(self) -> Iterator["Setup"]:
        """The batch in pieces that bound the memory."""
        count = min(max(_VALUES_AT_ONCE // max(self.rows.shape), 1), _FRAMES_AT_ONCE)
        for first in range(0, len(self.signs), count):
            yield self.frames(slice(first, first + count))

    def frames(self, index: slice | np.ndarray) -> "Setup":
        offsets = self.offsets if len(self.offsets) == 1 else self.offsets[index]
        return replace(self, signs=self.signs[index], offsets=offsets)

    def without_dead_rows(self) -> "Setup":
        """Comparators that see nothing only distort the averages."""
        alive = self.alive
        if self.matrix_free or alive.all():
            return self
        return replace(
            self,
            rows=self.rows[alive],
            signs=self.signs[:, alive],
            offsets=self.offsets[:, alive],
            lengths=self.lengths[alive],
            noise=None if self.noise is None else self.noise[alive],
        )

    def as_given(self, estimates: np.ndarray) -> np.ndarray:
        """Estimates of the real problem, as those of the user's."""
        estimates = estimates.astype(np.float32)
        return pairs.joined(estimates) if self.paired else estimates


def in_frames(mask: np.ndarray) -> str:
    """The opening of a refusal, which names the frames so that the user can leave them out."""
    count = f"In {mask.sum():,} of {len(mask):,} frames"
    if mask.all():
        return count
    indices = ", ".join(map(str, np.flatnonzero(mask)[:_NAMED_FRAMES]))
    return f"{count} (index {indices}{', ...' if mask.sum() > _NAMED_FRAMES else ''})"


def set_up(
    phi: Any,
    r: Any,
    thresholds: Any,
    noise_variance: Any = None,
    prior: Any = None,
    shape: Any = None,
    matrix_free: bool = False,
) -> Setup:
    """Check the arguments of `solve`. With `matrix_free`, a large Φ becomes an `Operator`."""
    phi = _checked_phi(phi)
    bits, length = phi.shape
    own_shape = tuple(map(int, getattr(phi, "dimsd", ())))  # PyLops's
    signs, offsets, is_single = _checked_bits(r, thresholds, bits, own_shape)
    complex_bits = signs.shape[1] > bits
    shape = _checked_shape(shape, length)
    complex_phi = operators.is_complex(phi)
    real_signals = complex_phi and operators.takes_only_real(phi)
    paired = (complex_phi or complex_bits) and not real_signals
    if prior is not None:
        prior = checked_prior(prior, shape, paired)
        paired = prior.paired
    if paired and real_signals:
        raise OneBitError("phi takes only real signals, and the prior is complex. Fit a real one.")

    rows: Any = operators.as_real(phi, complex_phi, real_signals, paired, complex_bits)
    if _stays_operator(phi, rows, len(signs), matrix_free):
        lengths = rows.row_lengths()
        given = np.broadcast_to(lengths, rows.shape[0])
        if not lengths.any():
            raise OneBitError("phi gives zero for every signal. Check the operator.")
        rows = rows.divided(lengths)
        if not lengths.all():
            signs, offsets, lengths = (a[..., lengths > 0] for a in (signs, offsets, lengths))
    else:
        rows, lengths = unit_rows(_dense(phi, rows))
        given = lengths * rows.any(axis=1)
    offsets = offsets / lengths
    if thresholded := bool(offsets.any()):
        check_float32("The ratio of thresholds to phi", np.median(np.abs(offsets[offsets != 0])))
    noise = None
    if noise_variance is not None:
        noise = (check_noise_variance(noise_variance) ** 0.5 / lengths) ** 2 / (1 + complex_bits)
        if noise.any():
            check_float32("The ratio of the noise to phi", np.median(noise) ** 0.5)
    lengths = lengths if isinstance(rows, Operator) else given
    lengths = unit_rows(lengths[None])[0][0] * len(lengths) ** 0.5
    return Setup(
        rows,
        signs,
        offsets,
        lengths,
        paired,
        complex_bits,
        thresholded,
        given,
        noise,
        prior,
        is_single,
    )


def _checked_phi(phi: Any) -> Any:
    if operators.is_operator(phi):
        limits.whole_number("The operator's longer side", max(phi.shape), 1, limits.MAX_OPERATOR)
    elif scipy.sparse.issparse(phi):
        limits.whole_number("phi's longer side", max(phi.shape), 1, limits.MAX_OPERATOR)
        phi = scipy.sparse.csr_array(phi)
        if phi.nnz:
            finite_array("The list of phi's entries", phi.data)
    elif math.prod(getattr(phi, "shape", ())) > limits.MAX_MATRIX_ENTRIES:
        raise OneBitError(
            f"phi has the shape {phi.shape}, and a dense matrix may have at most "
            f"{limits.MAX_MATRIX_ENTRIES:,} entries. Give the method vamp a sparse matrix, or a "
            "scipy.sparse.linalg.LinearOperator that applies phi and its adjoint."
        )
    else:
        phi = finite_array("phi", phi)
    if len(phi.shape) != 2 or not min(phi.shape):
        raise OneBitError(f"phi must be a matrix or an operator (m, n); got the shape {phi.shape}.")
    return phi


def _checked_bits(
    r: Any, thresholds: Any, bits: int, own_shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The signs and the thresholds as rows, with complex ones split, and whether r is one frame.

    `own_shape` is the one in which an operator says that it gives its measurements, if it does.
    """
    signs = finite_array("r", _unpacked(r))
    offsets = finite_array("thresholds", 0.0 if thresholds is None else _unpacked(thresholds))
    frame = _frame_shape(signs.shape, bits, own_shape)
    if offsets.shape not in ((), (bits,), frame, own_shape, signs.shape):
        raise OneBitError(
            f"thresholds must be a number or have the shape {frame} or that of r; "
            f"got {offsets.shape}."
        )
    is_single = signs.shape == frame
    signs = signs.reshape(-1, bits)
    offsets = offsets.reshape(-1, bits) if offsets.ndim else np.full((1, bits), offsets)
    if complex_bits := bool(signs.imag.any() or offsets.imag.any()):
        signs, offsets = pairs.split(signs), pairs.split(offsets)
    signs = signs.real
    if (np.abs(signs) != 1).any():
        if np.abs(np.abs(signs) - _UNIT_POWER).max() > 1e-3:
            raise _not_signs(complex_bits)
        signs = np.sign(signs)
    return signs, offsets.real, is_single


def _frame_shape(shape: tuple[int, ...], bits: int, own_shape: tuple[int, ...]) -> tuple[int, ...]:
    """The axes of r that hold one frame: all but the batch's, or all."""
    for frame in (shape[1:], shape):
        is_other_picture = len(frame) == len(own_shape) > 1 and frame != own_shape
        if frame and math.prod(frame) == bits and not is_other_picture:
            return frame
    other = f", or {own_shape} in the place of {bits}" if len(own_shape) > 1 else ""
    raise OneBitError(f"r must have the shape ({bits},) or (batch, {bits}){other}; got {shape}.")


def _not_signs(complex_bits: bool) -> OneBitError:
    if complex_bits:
        return OneBitError(
            "With complex bits or thresholds, r must hold only ±1 ± 1j, or those over √2. From "
            "measurements y, take np.where(y.real >= 0, 1, -1) + 1j * np.where(y.imag >= 0, 1, -1)."
        )
    return OneBitError(
        "r must hold only -1 and +1. From 0 and 1, take 2 * bits - 1; "
        "from measurements y, take np.where(y >= 0, 1, -1)."
    )


def _unpacked(value: Any) -> Any:
    return value.toarray() if scipy.sparse.issparse(value) else value


def _checked_shape(shape: Any, length: int) -> tuple[int, ...]:
    if shape is None:
        return (length,)
    axes = tuple(limits.whole_number("An axis of shape", n, 1, length) for n in np.ravel(shape))
    if math.prod(axes) != length:
        raise OneBitError(f"shape must multiply to phi's {length:,} columns; got {axes}.")
    return axes


def _stays_operator(phi: Any, real: Operator, count: int, allowed: bool) -> bool:
    if isinstance(phi, np.ndarray):  # a factorisation has to pay off over `count` signals
        return allowed and min(real.shape) > 2048 + 200 * count
    if math.prod(real.shape) <= _SMALL:
        return False
    if not allowed and (
        operators.is_operator(phi) or math.prod(phi.shape) > limits.MAX_MATRIX_ENTRIES
    ):
        raise OneBitError(
            f"This method holds phi as a dense matrix, and its shape {phi.shape} is too large "
            "for that. Use the method vamp, which only applies phi and its adjoint."
        )
    return allowed


def _dense(phi: Any, real: Operator) -> np.ndarray:
    if operators.is_operator(phi):
        matrix = real.dense()
    else:
        matrix = phi if isinstance(phi, np.ndarray) else finite_array("phi", phi.toarray())
        complex_bits, complex_x = np.greater(real.shape, matrix.shape)
        matrix = pairs.real_matrix(matrix, complex_x, complex_bits)
    if not matrix.any():
        raise OneBitError("phi gives zero for every signal. Check its entries.")
    return matrix
