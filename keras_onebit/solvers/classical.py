"""The classical solvers: the decoders' own iterations, with parameters that need no training."""

from typing import Any

import numpy as np

from keras_onebit import limits
from keras_onebit.architectures import DECODERS
from keras_onebit.errors import OneBitError
from keras_onebit.settings import check_one_sparsity
from keras_onebit.solvers import any_matrix, gradient, trust
from keras_onebit.solvers.posing import pose

METHODS = [name for name, decoder in DECODERS.items() if not decoder.learns_prior]


def solve(
    method: str,
    phi: Any,
    r: Any,
    thresholds: Any = None,
    sparsity: int | None = None,
    *,
    iterations: int | None = None,
    return_error: bool = False,
) -> Any:
    """Recover sparse signals x from `r = sign(phi @ x - thresholds)`, at any scale of each.

    It warns if the answer contradicts far more bits than expected.

    Args:
        method: vamp takes any matrix, and noisy or flipped bits. rfpi, biht and amp refuse a
            matrix behind which they fail. With thresholds, rfpi and biht are G-RFPI and G-BIHT.
        phi: the sensing matrix, (m, n), real or complex, dense or sparse.
        r: ±1, (m,) or (batch, m). In a complex problem, `sign(Re y) + 1j * sign(Im y)`.
        thresholds: a number, (m,) or (batch, m). Without any, the results are unit vectors.
        sparsity: K, the number of non-zeros, real or complex. Only biht needs it.
        iterations: by default 100, or 30 for amp and 50 for vamp.
        return_error: with vamp, also return each signal's predicted `‖x - x̂‖²`.

    Returns:
        float32 or complex64, (n,) or (batch, n). With `return_error`, that and the errors.

    >>> phi = np.random.default_rng(0).normal(size=(200, 8))
    >>> solve("biht", phi, np.sign(phi[:, 3]), sparsity=1).argmax().item()
    3
    """
    decoder = DECODERS[limits.one_of("method", method, METHODS)]
    if return_error and method != "vamp":
        raise OneBitError(
            f"{method} cannot predict its error. Use the method vamp, or leave out return_error."
        )
    posed = pose(phi, r, thresholds)
    depth = decoder.solver_depth if iterations is None else iterations
    depth = limits.whole_number("iterations", depth, 1, limits.MAX_LAYERS)
    if sparsity is not None:
        sparsity = check_one_sparsity(sparsity, posed.rows.shape[1] // (1 + posed.paired))
    elif decoder.needs_sparsity:
        raise OneBitError(f"{method} needs the number of non-zeros. Give sparsity=K.")

    frames = 0 if np.ndim(r) == 1 else slice(None)
    if method == "vamp":
        predicting = any_matrix.solver(posed, depth)
        estimates, errors = predicting(posed)
        missed = trust.missed_error(predicting, posed, estimates)
        errors = errors + missed * np.square(estimates).sum(axis=1)
        trust.warn_if_hopeless(posed, estimates, errors)
        shares = trust.contradicted(posed, estimates)
    else:
        # A run that diverges is refused below.
        with np.errstate(over="ignore", invalid="ignore"):
            solver = gradient.solver(posed, method, depth, sparsity or 1)
            estimates = solver(posed)
            shares = trust.contradicted(posed, estimates)
            if depth < decoder.solver_depth:  # stopping early is no fault of the matrix
                solver = gradient.solver(posed, method, decoder.solver_depth, sparsity or 1)
            trust.refuse_if_unfit(method, solver, posed, estimates, shares, sparsity)
    trust.warn_if_contradicted(method, shares, len(posed.rows))
    answer = posed.as_given(estimates)[frames]
    return (answer, errors[frames]) if return_error else answer
