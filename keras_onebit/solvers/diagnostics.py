"""How far an answer can be trusted: against the bits, and against signals that are known."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from keras_onebit.decoders import DECODERS, solvers
from keras_onebit.errors import OneBitError
from keras_onebit.signals.synthetic import sparse_signals
from keras_onebit.solvers import levels
from keras_onebit.solvers.problem_setup import Setup

_STRAY_FRAMES = 0.05  # the share of outliers that is let pass
_GARBLED = 0.2  # the share of contradicted bits in a frame that is never let pass
POOR, _USELESS, _WILD = 0.5, 0.7, 100.0  # squared errors, over the signal's energy
PROBES = 96
_THRESHOLD_DEVIATION = 0.4
_NAMED_FRAMES = 10


def contradicted(setup: Setup, estimates: np.ndarray) -> np.ndarray:
    """For each frame, the share of the bits that its estimate would not give."""
    shares, first, alive = [], 0, setup.alive
    for part in setup.parts():
        margins = part.measure(estimates[first : first + len(part.signs)]) - part.offsets
        shares.append((~(margins * part.signs >= 0) & alive).mean(axis=1))  # NaN gives no bit
        first += len(part.signs)
    return np.concatenate(shares)


def contradicted_limit(method: str, bits: int) -> float:
    solver = solvers()[method]
    return min(solver.contradicted_share + solver.contradicted_bits / bits, 0.4)


def suspects(method: str, shares: np.ndarray, bits: int) -> np.ndarray:
    """Which frames contradict too many bits, unless they are a few that do so mildly."""
    is_suspect = shares > contradicted_limit(method, bits)
    return is_suspect & (is_suspect.mean() > _STRAY_FRAMES or (shares[is_suspect] > _GARBLED).any())


def in_frames(mask: np.ndarray) -> str:
    """The opening of a refusal, which names the frames so that the user can leave them out."""
    count = f"In {mask.sum():,} of {len(mask):,} frames"
    if mask.all():
        return count
    indices = ", ".join(map(str, np.flatnonzero(mask)[:_NAMED_FRAMES]))
    return f"{count} (index {indices}{', ...' if mask.sum() > _NAMED_FRAMES else ''})"


def contradiction(method: str, shares: np.ndarray, is_suspect: np.ndarray) -> str:
    remedy = "Check that phi, r and the thresholds belong together."
    if not DECODERS[method].bearable_flips:
        remedy += " If bits may be flipped or noisy, use the method vamp."
    if not is_suspect.all():
        remedy += " If only these frames are damaged, leave them out."
    return (
        f"{in_frames(is_suspect)} the answer of {method} contradicts far more bits than expected "
        f"({shares[is_suspect].mean():.0%}). {remedy}"
    )


def is_like_gaussian(rows: np.ndarray) -> bool:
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
    solver: Callable[[Setup], np.ndarray],
    setup: Setup,
    estimates: np.ndarray,
    shares: np.ndarray,
    sparsity: int | None,
) -> None:
    """Refuse a Φ behind which `solver` diverged, or does not recover signals that are known."""
    bits, length = setup.rows.shape
    ordinary = is_like_gaussian(setup.rows)
    tall, wild = bits >= 2 * length, shares.max() > _GARBLED
    if setup.amplitude:
        wild |= not np.square(estimates).mean(axis=1).max() < _WILD * _suited_level(setup) ** 2
    if ordinary and tall and not wild:
        return
    # Behind an ordinary matrix the bits may be at fault, and clean ones tell.
    if ordinary or shares.max() <= 2 * contradicted_limit(method, bits):
        sparsity = sparsity or apparent_sparsity(setup, estimates)
        signals, probes = sparse_probes(setup, sparsity, ordinary)
        errors = np.square(solver(probes) - signals).sum(axis=1) / np.square(signals).sum(axis=1)
        if ordinary:  # outliers count only if the user's signals have them too
            fit = np.minimum(errors, 3).mean() < _USELESS and not (wild and errors.max() > _WILD)
        else:  # the user's signals may well fare worse than these
            fit = errors.mean() + 2 * errors.std() / PROBES**0.5 < POOR
        if fit:
            return
    cause = "has too few rows" if ordinary and not tall else "is too far from a random matrix"
    raise OneBitError(
        f"{method} cannot recover signals behind this phi, which {cause} for it. "
        "Use the method vamp, which takes any matrix and predicts its own error."
    )


def apparent_sparsity(setup: Setup, estimates: np.ndarray) -> int:
    """The K that the estimates suggest, up to the largest that such bits usually reveal."""
    sizes = np.abs(np.nan_to_num(setup.as_given(estimates), posinf=0, neginf=0)).astype(float)
    # For K normal entries, ‖x‖₁² / ‖x‖₂² is about 2 K / π.
    counts = 1.5 * sizes.sum(axis=1) ** 2 / (np.square(sizes).sum(axis=1) + 1e-300)
    most = min(sizes.shape[1] / 8, setup.rows.shape[0] / 32)
    return max(1, round(min(np.median(counts), most)))


def _suited_level(setup: Setup) -> float:
    """The RMS of the signals that the thresholds suit."""
    deviation = 1.48 * np.median(np.abs(setup.offsets[setup.offsets != 0]))  # if they are normal
    return float(deviation / _THRESHOLD_DEVIATION)


def sparse_probes(
    setup: Setup, sparsity: int, ordinary: bool, count: int = PROBES, noise: float = 0.0
) -> tuple[np.ndarray, Setup]:
    """Sparse signals at a level that suits the thresholds, and their bits.

    `noise` is a variance, over that of an entry of the signals.
    """
    rng, length = np.random.default_rng(0), setup.rows.shape[1]
    signals = sparse_signals(rng, count, length, [sparsity], setup.paired)
    offsets = setup.offsets[[setup.offsets.any(axis=1).argmax()]]
    if setup.amplitude:
        level, first = _suited_level(setup), next(setup.parts())
        if not ordinary:  # where weak signals may cross too few thresholds
            found = levels.from_thresholds(first.signs, first.offsets, first.lengths)
            level = min(level, 1.5 * np.median(found))
        signals *= level / np.sqrt(np.square(signals).mean())
    else:
        signals /= np.linalg.norm(signals, axis=1, keepdims=True)
    measured = setup.measure(signals)
    measured += np.sqrt(noise * np.square(signals).mean()) * rng.normal(size=measured.shape)
    signs = np.where(measured >= offsets, 1.0, -1.0)
    return signals, replace(setup, signs=signs, offsets=offsets)
