"""The solvers that step along Φᵀ: RFPI, BIHT and AMP."""

from collections.abc import Callable

import numpy as np

from keras_onebit import ops
from keras_onebit.decoders import solvers
from keras_onebit.errors import OneBitError
from keras_onebit.layers.unrolled import Statistics
from keras_onebit.sensors.matrices import redundancy
from keras_onebit.solvers import any_matrix, graphs, levels, simulation, verdict
from keras_onebit.solvers.problem_setup import Setup, in_frames

_PILOT_RUNS = 3
_PILOT_DEPTH = 8
# A pilot that trusted every bit would bend its estimate to fit a wrong scale.
_PILOT_NOISE = 0.1
_STRAY_FRAMES = 0.05  # the share of outliers that is let pass
_GARBLED = 0.2  # the share of contradicted bits in a frame that is never let pass
_USELESS, _WILD = 0.7, 100.0  # squared errors, over the signal's energy
_COMPARED = 64  # frames
_FAR = 0.15  # a squared distance from VAMP's answer, over that answer's energy
# An answer's size over the thresholds': unusual in most frames, and in any one.
_FAINT, _STRONG, _FAR_TOO_STRONG = 0.01, 7.0, 25.0


def solve(method: str, setup: Setup, depth: int, sparsity: int | None) -> tuple[np.ndarray, None]:
    """The estimates (batch, n), once they are checked, and no predicted errors."""
    usual_depth = solvers()[method].iterations
    with np.errstate(over="ignore", invalid="ignore"):  # a run that diverges is refused
        solver = _solver(setup, method, depth, sparsity or 1)
        estimates = solver(setup)
        shares = _contradicted(setup, estimates)
        if depth < usual_depth:  # stopping early is no fault of the matrix
            solver = _solver(setup, method, usual_depth, sparsity or 1)
        _refuse_if_unfit(method, solver, setup, estimates, shares, sparsity)
        is_suspect = _suspects(method, shares, len(setup.rows))
        if is_suspect.any():
            worst = np.argsort(-shares)[: min(is_suspect.sum(), _COMPARED)]
            if _is_misled(solver, setup.frames(worst)):
                raise OneBitError(verdict.contradiction(method, shares, is_suspect))
        if setup.thresholded:
            _check_amplitude(method, setup, estimates if depth >= usual_depth else solver(setup))
    return estimates, None


def _contradicted(setup: Setup, estimates: np.ndarray) -> np.ndarray:
    """For each frame, the share of the bits that its estimate would not give."""
    shares, first, alive = [], 0, setup.alive
    for part in setup.parts():
        margins = part.measure(estimates[first : first + len(part.signs)]) - part.offsets
        shares.append((~(margins * part.signs >= 0) & alive).mean(axis=1))  # NaN gives no bit
        first += len(part.signs)
    return np.concatenate(shares)


def _suspects(method: str, shares: np.ndarray, bits: int) -> np.ndarray:
    """Which frames contradict too many bits, unless they are a few that do so mildly."""
    is_suspect = shares > verdict.contradicted_limit(method, bits)
    return is_suspect & (is_suspect.mean() > _STRAY_FRAMES or (shares[is_suspect] > _GARBLED).any())


def _refuse_if_unfit(
    method: str,
    solver: Callable[[Setup], np.ndarray],
    setup: Setup,
    estimates: np.ndarray,
    shares: np.ndarray,
    sparsity: int | None,
) -> None:
    """Refuse a Φ behind which `solver` diverged, or does not recover signals that are known."""
    bits, length = setup.rows.shape
    ordinary = simulation.is_like_gaussian(setup.rows)
    tall, wild = bits >= 2 * length, shares.max() > _GARBLED
    if setup.amplitude:
        highest_power = _WILD * simulation.suited_level(setup) ** 2
        wild |= not np.square(estimates).mean(axis=1).max() < highest_power
    if ordinary and tall and not wild:
        return
    # Behind an ordinary matrix the bits may be at fault, and clean ones tell.
    if ordinary or shares.max() <= 2 * verdict.contradicted_limit(method, bits):
        sparsity = sparsity or simulation.apparent_sparsity(setup, estimates)
        signals, probes = simulation.sparse_probes(setup, sparsity, ordinary)
        errors = np.square(solver(probes) - signals).sum(axis=1) / np.square(signals).sum(axis=1)
        if ordinary:  # outliers count only if the user's signals have them too
            fit = np.minimum(errors, 3).mean() < _USELESS and not (wild and errors.max() > _WILD)
        else:  # the user's signals may well fare worse than these
            fit = errors.mean() + 2 * errors.std() / simulation.PROBES**0.5 < verdict.POOR
        if fit:
            return
    cause = "has too few rows" if ordinary and not tall else "is too far from a random matrix"
    raise OneBitError(
        f"{method} cannot recover signals behind this phi, which {cause} for it. "
        "Use the method vamp, which takes any matrix and predicts its own error."
    )


def _check_amplitude(method: str, setup: Setup, estimates: np.ndarray) -> None:
    """These methods cannot tell whether the bits fix a size far from the thresholds'. VAMP can."""
    thresholds = np.square(setup.offsets * setup.lengths).mean(axis=1)
    sizes = np.sqrt(np.square(estimates).mean(axis=1) / (thresholds + 1e-300))
    is_too_strong = sizes > _FAR_TOO_STRONG
    if not is_too_strong.any() and sizes.max() > _FAINT and np.median(sizes) < _STRONG:
        return
    reference, _ = any_matrix.solve("vamp", setup, solvers()["vamp"].iterations, None)
    is_wrong = is_too_strong & (_distances(estimates, reference) > 1)
    if is_wrong.any():
        raise OneBitError(
            f"{in_frames(is_wrong)} the thresholds are too small for {method} to find "
            "the amplitude. Use the method vamp, or for the direction alone leave out thresholds."
        )


def _is_misled(solver: Callable[[Setup], np.ndarray], suspects: Setup) -> bool:
    """Noise makes a good answer contradict bits too. VAMP allows for it, and so can tell."""
    return not _distances(solver(suspects), any_matrix.unchecked(suspects)).mean() < _FAR


def _distances(estimates: np.ndarray, reference: np.ndarray) -> np.ndarray:
    energies = np.square(reference).sum(axis=1) + 1e-300
    return np.square(estimates - reference).sum(axis=1) / energies


def _solver(setup: Setup, method: str, depth: int, sparsity: int) -> Callable[[Setup], np.ndarray]:
    """A function from frames behind the matrix of `setup` to their estimates, (batch, n)."""
    rows, row_redundancy = setup.rows, redundancy(setup.rows)

    def run(method: str, depth: int, part: Setup, level: np.ndarray, noise: float) -> np.ndarray:
        layer, loop = graphs.traced(method, depth, setup)
        constants = layer.solver_constants(rows.shape[1], Statistics(row_redundancy, noise=noise))
        offsets = levels.relative(part.offsets, level)
        return loop(part.signs, offsets, rows, sparsity, constants)[0] * level

    def one(part: Setup) -> np.ndarray:
        level, bits = np.ones((1, 1)), (part.signs, part.offsets)
        if setup.amplitude:
            # Constants suit one scale only. AMP, which needs no K, finds each signal's.
            level = levels.from_thresholds(*bits, part.lengths)
            for _ in range(_PILOT_RUNS):
                measured = run("amp", _PILOT_DEPTH, part, level, _PILOT_NOISE) @ rows.T
                found = np.sqrt(np.square(measured).mean(axis=1, keepdims=True))
                level = np.where(found > 0, found * levels.best_gain(*bits, measured), level)
        estimates = run(method, depth, part, level, 0.0)
        return estimates if setup.amplitude else ops.unit(graphs.float32(estimates)).numpy()

    return lambda frames: np.concatenate([one(part) for part in frames.parts()])
