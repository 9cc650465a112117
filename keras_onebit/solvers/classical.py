"""The classical solvers: the decoders' own iterations, with parameters that need no training."""

from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

import numpy as np

from keras_onebit import limits
from keras_onebit.decoders import DECODERS, solvers
from keras_onebit.errors import OneBitError, warn
from keras_onebit.settings import check_one_sparsity
from keras_onebit.solvers.problem_setup import Setup, in_frames, set_up

_FEWEST_BITS = 32  # which are never all alike by chance


def solve(
    method: str,
    phi: Any,
    r: Any,
    thresholds: Any = None,
    sparsity: int | None = None,
    *,
    iterations: int | None = None,
    return_error: bool = False,
    prior: Any = None,
    noise_variance: Any = None,
    shape: tuple[int, ...] | None = None,
) -> Any:
    """Recover signals x from `r = sign(phi @ x + noise - thresholds)`, at any scale of each.

    The answer has its amplitude if there are thresholds, a fitted prior, or noise of a given
    variance that is strong enough to flip some bits. With none of these, each answer is a unit
    vector. A solve that takes more than a few seconds with vamp shows its progress on standard
    error.

    Args:
        method: vamp takes any matrix, and noisy or flipped bits. rfpi, biht and amp refuse a
            matrix behind which they fail. With thresholds, rfpi and biht are G-RFPI and G-BIHT.
        phi: (m, n), real or complex: an array, a sparse matrix, a SciPy `LinearOperator` or a
            PyLops operator. Only vamp takes a large operator. Behind one that takes only real
            signals, such as a real FFT, the answer is real.
        r: ±1, (m,) or (batch, m), or with an operator's own axes in the place of m. Complex bits
            are `sign(Re y) + 1j * sign(Im y)`, or that over √2. Real bits behind a complex phi are
            `sign(Re y)`.
        thresholds: a number, or one for each bit of a frame or of r.
        sparsity: K, the number of non-zeros, real or complex. Only biht needs it.
        iterations: by default 100, or 30 for amp and at most 50 for vamp.
        return_error: with vamp, also return each signal's predicted `‖x - x̂‖²`.
        prior: for vamp, what the signals are like. `None` takes them as sparse. It may also be the
            result of `fit_prior` or `load_prior`, or any function `denoise(noisy, sigma)`. That
            gets a batch of signals and the standard deviation of each one's white noise, (batch,),
            as NumPy arrays, and returns the clean batch. A prior replaces sparsity, and does not
            add to it.
        noise_variance: for vamp, that of the noise before a comparator; with complex bits, of both
            parts together. By default it is estimated for each signal.
        shape: (h, w) or (h, w, colours) if each signal is an image, which phi takes row after row.
            The prior gets it in that shape, and so does the answer.

    Returns:
        float32 or complex64, (n,) or (batch, n), with `shape` in the place of n if it is given.
        With `return_error`, that and the errors.

    Raises:
        OneBitError: if an argument is unfit, such as an operator with a wrong adjoint, or if the
            answer is known to be wrong: the bits do not belong to phi or to the prior's units,
            they hold too little or no amplitude, or the method diverged.

    Warns:
        OneBitWarning: if the noise is so strong that the sparse prior may erase weak targets.

    >>> phi = np.random.default_rng(0).normal(size=(200, 8))
    >>> solve("biht", phi, np.sign(phi[:, 3]), sparsity=1).argmax().item()
    3
    """
    solver = solvers()[limits.one_of("method", method, solvers())]
    decoder = DECODERS[method]
    if return_error and not solver.predicts_error:
        raise OneBitError(
            f"{method} cannot predict its error. Use the method vamp, or leave out return_error."
        )
    if (prior is not None or noise_variance is not None) and not solver.matrix_free:
        raise OneBitError(f"{method} takes no prior and no noise_variance. Use the method vamp.")
    setup = set_up(phi, r, thresholds, noise_variance, prior, shape, solver.matrix_free)
    setup = replace(setup, wants_errors=return_error)
    depth = solver.iterations if iterations is None else iterations
    depth = limits.whole_number("iterations", depth, 1, limits.MAX_LAYERS)
    if sparsity is not None:
        sparsity = check_one_sparsity(sparsity, setup.rows.shape[1] // (1 + setup.paired))
    elif decoder.needs_sparsity:
        raise OneBitError(f"{method} needs the number of non-zeros. Give sparsity=K.")
    if setup.paired and not decoder.layer_class().pairs:
        warn(
            f"{method} has no complex pairing: it takes the real and imaginary parts as unrelated "
            "entries. The method vamp gains from the support that they share."
        )
        sparsity = sparsity and 2 * sparsity

    _check_bits_differ(setup)
    estimates, errors = resolve_name(solver.function)(method, setup, depth, sparsity)
    frames = 0 if setup.is_single else slice(None)
    answer = setup.as_given(estimates)
    answer = (answer if shape is None else answer.reshape(-1, *np.ravel(shape)))[frames]
    return (answer, errors[frames]) if return_error else answer


def _check_bits_differ(setup: Setup) -> None:
    """Any positive signal explains the bits of a positive Φ, so no answer would contradict them."""
    signs = setup.without_dead_rows().signs
    if setup.amplitude or signs.shape[1] < _FEWEST_BITS:
        return
    is_alike = np.abs(signs.sum(axis=1)) >= signs.shape[1] - 2
    if is_alike.mean() > 0.5:
        raise OneBitError(
            f"{in_frames(is_alike)} the bits are all alike, or all but one. Where phi and the "
            "signals are both positive, use thresholds near the measurements' mean."
        )
