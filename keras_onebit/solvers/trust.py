"""How far an answer can be trusted: against the bits, and against signals that are known."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.signals.synthetic import sparse_signals
from keras_onebit.solvers import levels
from keras_onebit.solvers.any_matrix import Answer
from keras_onebit.solvers.posing import Posed

# The most that an answer to clean bits contradicts: a share of them, and so many more.
_CONTRADICTED = {"rfpi": (0.06, 20), "biht": (0.03, 20), "amp": (0.03, 6), "vamp": (0.2, 10)}
_STRAY_FRAMES = 0.05  # the share of outliers that is let pass
_GARBLED = 0.2  # the share of contradicted bits in a frame that is never let pass
_POOR, _USELESS, _WILD = 0.5, 0.7, 100.0  # squared errors, over the signal's energy
_OVERCONFIDENT = 2.0
_PROBES = 96
_THRESHOLD_SPREAD = 0.4


def contradicted(posed: Posed, estimates: np.ndarray) -> np.ndarray:
    """For each frame, the share of the bits that its estimate would not give."""
    shares, first = [], 0
    alive = posed.rows.any(axis=1)
    for part in posed.parts():
        margins = estimates[first : first + len(part.signs)] @ part.rows.T - part.offsets
        shares.append((~(margins * part.signs >= 0) & alive).mean(axis=1))  # NaN gives no bit
        first += len(part.signs)
    return np.concatenate(shares)


def _limit(method: str, bits: int) -> float:
    usual, more = _CONTRADICTED[method]
    return min(usual + more / bits, 0.4)


def warn_if_contradicted(method: str, shares: np.ndarray, bits: int) -> None:
    doubtful = shares > _limit(method, bits)
    if doubtful.mean() > _STRAY_FRAMES or (shares[doubtful] > _GARBLED).any():
        remedy = "Check that phi, r and the thresholds belong together."
        if method != "vamp":
            remedy += " If bits may be flipped or noisy, use the method vamp."
        warn(
            f"In {doubtful.sum():,} of {len(shares):,} frames the answer of {method} contradicts "
            f"far more bits than expected ({shares[doubtful].mean():.0%}). {remedy}"
        )


def warn_if_hopeless(posed: Posed, estimates: np.ndarray, errors: np.ndarray) -> None:
    energies = errors + np.square(estimates).sum(axis=1) if posed.amplitude else 1.0
    hopeless = errors > _USELESS * energies
    if hopeless.mean() > 0.5:
        warn(
            f"In {hopeless.sum():,} of {len(errors):,} frames vamp expects to do little better "
            "than zero. Take more bits, or thresholds about half as large as the measurements."
        )


def _is_like_gaussian(rows: np.ndarray) -> bool:
    """Whether Φ is dense, with even columns, distinct rows and no outstanding singular value."""
    bits, length = rows.shape
    squares = np.square(rows)
    columns = squares.sum(axis=0)
    vector = np.random.default_rng(0).normal(size=length)
    for _ in range(12):
        vector = rows.T @ (rows @ (vector / np.linalg.norm(vector)))
    likeness = np.sort(np.abs(rows[:: -(-bits // 16)] @ rows.T), axis=1)[:, -2:]
    return bool(
        np.linalg.norm(vector) < 1.2 * (1 + (bits / length) ** 0.5) ** 2
        and np.square(squares).mean() * length**2 < 4
        and columns.var() < (0.1 + 3 / bits) * columns.mean() ** 2
        and (np.median(likeness[:, 0]) < 0.9999 or length <= 12)  # short rows repeat by chance
    )


def refuse_if_unfit(
    method: str,
    solver: Callable[[Posed], np.ndarray],
    posed: Posed,
    estimates: np.ndarray,
    shares: np.ndarray,
    sparsity: int | None,
) -> None:
    """Refuse a Φ behind which `solver` diverged, or does not recover signals that are known."""
    bits, length = posed.rows.shape
    ordinary = _is_like_gaussian(posed.rows)
    tall, wild = bits >= 2 * length, shares.max() > _GARBLED
    if posed.amplitude:
        wild |= not np.square(estimates).mean(axis=1).max() < _WILD * _suited_level(posed) ** 2
    if ordinary and tall and not wild:
        return
    # Behind an ordinary matrix the bits may be at fault, and clean ones tell.
    if ordinary or shares.max() <= 2 * _limit(method, bits):
        sparsity = sparsity or _apparent_sparsity(posed, estimates)
        signals, probes = _probes(posed, sparsity, ordinary)
        errors = np.square(solver(probes) - signals).sum(axis=1) / np.square(signals).sum(axis=1)
        if ordinary:  # outliers count only if the user's signals have them too
            fit = np.minimum(errors, 3).mean() < _USELESS and not (wild and errors.max() > _WILD)
        else:  # the user's signals may well fare worse than these
            fit = errors.mean() + 2 * errors.std() / _PROBES**0.5 < _POOR
        if fit:
            return
    cause = "has too few rows" if ordinary and not tall else "is too far from a random matrix"
    raise OneBitError(
        f"{method} cannot recover signals behind this phi, which {cause} for it. "
        "Use the method vamp, which takes any matrix and predicts its own error."
    )


def missed_error(solver: Callable[[Posed], Answer], posed: Posed, estimates: np.ndarray) -> float:
    """The error that VAMP fails to predict for known signals, over its estimates' energy.

    Its variances assume that each row mixes many non-zeros, and a sparse Φ or a blur does not.
    """
    if _is_like_gaussian(posed.rows):
        return 0.0
    signals, probes = _probes(posed, _apparent_sparsity(posed, estimates), ordinary=False)
    estimates, predicted = solver(probes)
    errors = np.square(estimates - signals).sum(axis=1)
    if np.median(errors - _OVERCONFIDENT * predicted) < 0:
        return 0.0
    return max(0.0, float(np.sum(errors - predicted) / (np.square(estimates).sum() + 1e-300)))


def _apparent_sparsity(posed: Posed, estimates: np.ndarray) -> int:
    """The K that the estimates suggest, up to the largest that such bits usually reveal."""
    sizes = np.abs(np.nan_to_num(posed.as_given(estimates), posinf=0, neginf=0)).astype(float)
    # For K normal entries, ‖x‖₁² / ‖x‖₂² is about 2 K / π.
    counts = 1.5 * sizes.sum(axis=1) ** 2 / (np.square(sizes).sum(axis=1) + 1e-300)
    most = min(sizes.shape[1] / 8, len(posed.rows) / 32)
    return max(1, round(min(np.median(counts), most)))


def _suited_level(posed: Posed) -> float:
    """The RMS of the signals that the thresholds suit."""
    spread = 1.48 * np.median(np.abs(posed.offsets[posed.offsets != 0]))  # if they are normal
    return float(spread / _THRESHOLD_SPREAD)


def _probes(posed: Posed, sparsity: int, ordinary: bool) -> tuple[np.ndarray, Posed]:
    """Sparse signals at a level that suits the thresholds, and their clean bits."""
    rng, length = np.random.default_rng(0), posed.rows.shape[1]
    signals = sparse_signals(rng, _PROBES, length // (1 + posed.paired), [sparsity])
    if posed.paired:
        signals = np.hstack([signals, rng.normal(size=signals.shape) * (signals != 0)])
    offsets = posed.offsets[[posed.offsets.any(axis=1).argmax()]]
    if posed.amplitude:
        level, first = _suited_level(posed), next(posed.parts())
        if not ordinary:  # where weak signals may cross too few thresholds
            level = min(level, 1.5 * np.median(levels.from_thresholds(first.signs, first.offsets)))
        signals *= level / np.sqrt(np.square(signals).mean())
    else:
        signals /= np.linalg.norm(signals, axis=1, keepdims=True)
    signs = np.where(signals @ posed.rows.T >= offsets, 1.0, -1.0)
    return signals, replace(posed, signs=signs, offsets=offsets)
