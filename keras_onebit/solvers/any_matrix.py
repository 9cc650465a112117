"""VAMP as a solver: behind any matrix or operator, and with any prior."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from keras_onebit.decoders import solvers
from keras_onebit.errors import OneBitError, warn
from keras_onebit.layers.messages.beliefs import Beliefs
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Statistics
from keras_onebit.layers.vamp import VAMPLayer
from keras_onebit.solvers import graphs, levels, simulation, units, verdict
from keras_onebit.solvers.factoring import Factors
from keras_onebit.solvers.priors import ScaledPrior
from keras_onebit.solvers.problem_setup import Setup
from keras_onebit.solvers.progress import progress_bar
from keras_onebit.solvers.verdict import Outcome

_USUAL_DEPTH = solvers()["vamp"].iterations
FIRST_STATISTICS = Statistics(1, density=0.15)
# Bits that are nearly all alike suggest any level. The iteration climbs from here if it must.
_HIGHEST_OCTAVE = 2.0
_SETTLED = 1e-4  # an iteration's squared move, over the predicted error
_FAR_WORSE = 0.1  # a share of the bits
_RUNAWAY = 1e5  # the power of an estimate or of its error, which should be about 1
_LONG = 1e10  # multiplications, in a factorisation or an iteration, which the user is told about


def solve(_method: str, setup: Setup, depth: int, _sparsity: int | None) -> tuple[np.ndarray, ...]:
    """The estimates (batch, n), once they are checked, and their predicted errors."""
    solver, outcome = _run(setup, depth)
    objection = verdict.objection(setup, outcome, solver)
    if objection and depth < _USUAL_DEPTH:  # stopping early is no fault of the bits
        solver, settled = _run(setup, _USUAL_DEPTH)
        objection = verdict.objection(setup, settled, solver)
    if objection:
        raise OneBitError(objection)
    if verdict.erases_targets(setup, outcome):
        warn(verdict.CORRELATOR)
    return outcome.estimates, outcome.errors


def unchecked(setup: Setup) -> np.ndarray:
    """VAMP's estimates however poor they are, for comparing another decoder's with."""
    return outcome_of(setup).estimates


def outcome_of(setup: Setup) -> Outcome:
    """All that VAMP finds, with no check."""
    return _run(setup, _USUAL_DEPTH)[1]


def _run(setup: Setup, depth: int) -> tuple["_Solver", Outcome]:
    slow = not setup.matrix_free and setup.rows.size * min(setup.rows.shape) > _LONG
    with progress_bar("Solving", depth * len(setup.signs), at_once=slow) as bar:
        solver = _Solver(setup, depth)
        outcome = solver(setup, bar.update)
        told = simulation.with_noise_from(outcome, setup)
        if told is not setup:
            bar.total *= 2
            outcome = solver(told, bar.update)
        return solver, simulation.corrected(solver, told, outcome, solver.is_even)


def _share_wrong(signs: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """Of each frame's bits. A margin of zero counts half, and NaN gives no bit."""
    return np.mean(~(margins * signs >= 0) + 0.5 * (margins == 0), axis=1)


def _rms(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(rows).mean(axis=1))


def _has_diverged(found: Beliefs, excess: np.ndarray) -> np.ndarray:
    """`excess` is the share of the bits that the answer contradicts, less the first guess's.

    Whatever the bits are, a run that converges explains them better than that guess.
    """
    power = np.square(found.estimate * np.exp(found.log_gain), dtype=float).mean(axis=1)
    is_lost = found.error[:, 0] > _RUNAWAY * found.estimate.shape[1]
    slack = np.where(is_lost, 0, _FAR_WORSE + found.p.shape[1] ** -0.5)
    return ~(power < _RUNAWAY) | (excess > slack)


def first_guess(part: Setup) -> tuple[np.ndarray, np.ndarray]:
    """A first guess at the signals' mean, and at their standard deviation as a column."""
    centre, level = np.zeros((1, part.rows.shape[1])), np.ones((1, 1))
    fitted = part.fitted
    if fitted and part.prior_fixes_level:
        return fitted.centre, level * fitted.deviation
    signs, offsets, lengths = part.signs, part.offsets, part.lengths
    if part.thresholded and part.prior:
        # Thresholds are often those of a grey image. What the bits leave most uncertain is then
        # the contrast around that grey, so the gain has to scale that.
        flat = part.measure(centre + 1)[0]
        weighted = flat * lengths**2
        grey = offsets @ weighted[:, None] / (flat @ weighted + 1e-3 * len(flat))
        level = levels.from_thresholds(signs, offsets - grey * flat, lengths, _HIGHEST_OCTAVE)
        return centre + grey, np.maximum(level, fitted.deviation if fitted else np.abs(grey) / 4)
    if part.thresholded:
        return centre, levels.from_thresholds(signs, offsets, lengths, _HIGHEST_OCTAVE)
    if part.usual_noise:
        return centre, level * part.usual_noise**0.5
    return centre, level


def _show_no_progress(_steps: int) -> None:
    pass


class _Solver:
    """Solves frames behind the Φ of `setup`, which is factored or probed here, once."""

    def __init__(self, setup: Setup, depth: int) -> None:
        self.depth, self.rows = depth, setup.without_dead_rows().rows
        self.factors = Factors(self.rows, for_sparse_prior=not setup.prior)

    @property
    def is_even(self) -> bool:
        gram = self.factors.gram
        return gram.is_scalar if gram else simulation.is_like_gaussian(self.rows)

    def __call__(self, setup: Setup, advance: Callable[[int], Any] = _show_no_progress) -> Outcome:
        outcomes = [self._solve(part.without_dead_rows(), advance) for part in setup.parts()]
        return Outcome(*map(np.concatenate, zip(*outcomes, strict=True)))

    def _solve(self, part: Setup, advance: Callable[[int], Any]) -> Outcome:
        """The iteration works on `(x - centre) / level`, which has about unit variance."""
        centre, level = first_guess(part)
        offsets = part.offsets - part.measure(centre) if part.prior else part.offsets
        relative = levels.relative(offsets, level)
        plain = not (part.matrix_free or part.prior) and part.noise is None
        if plain and self.rows.size * len(part.signs) < _LONG / 10:
            layer, loop = graphs.traced("vamp", self.depth, part)
            constants = layer.solver_constants(1, FIRST_STATISTICS)
            found = Beliefs(
                *loop(part.signs, relative, self.rows, 1, constants, self.factors.shared)
            )
            advance(self.depth * len(part.signs))
        else:
            found = self._eagerly(part, relative, centre, level, advance)
        return self._outcome(part, found, centre, level)

    def _outcome(
        self, part: Setup, found: Beliefs, centre: np.ndarray, level: np.ndarray
    ) -> Outcome:
        """From the iteration's units back to the user's."""
        signs, offsets, lengths = part.signs, part.offsets, part.lengths
        gain = np.exp(found.log_gain)
        unit = level / gain
        noise = found.noise if part.noise is None else part.noise / unit**2
        estimates, at_centre = centre + found.estimate * level, part.measure(centre)
        measured = part.measure(estimates)
        margins, size = (measured - offsets) / unit, _rms((measured - at_centre) * lengths) + 1e-150
        contradicted = _share_wrong(signs, margins)
        diverged = _has_diverged(found, contradicted - _share_wrong(signs, at_centre - offsets))
        estimates = np.where(diverged[:, None], centre, estimates)
        errors = np.where(diverged[:, None], np.inf, found.error * level**2)

        turned = ndtr(-np.abs(margins) / np.sqrt(noise + 1e-30))
        # A bit whose threshold is out of the signal's reach shows nothing of the signal.
        reach = np.square(found.p).mean(axis=1, keepdims=True) + found.v + noise
        in_reach = np.exp(-0.5 * np.square((offsets - at_centre) / unit) / reach)
        predictions = in_reach * found.p / np.sqrt(found.v + noise)
        means = at_centre + found.p * unit
        chances = ndtr(signs * (means - offsets) / (unit * np.sqrt(found.v + noise)))
        unit_scores = np.zeros((len(signs), 0))
        if part.fitted and part.thresholded:
            # Noise that is estimated could also explain away a signal in other units.
            variances = found.v + (np.minimum(noise, 1) if part.noise is None else noise)
            unit_scores = units.scores(signs, offsets, means, variances * unit**2)
        if not part.amplitude:
            power = np.square(estimates).sum(axis=1, keepdims=True) + 1e-300
            # A posterior mean's cosine to the signal is the root of the share that it explains.
            unit = unit / np.sqrt(power + errors)
            estimates, errors = estimates / power**0.5, 2 - 2 * np.sqrt(power / (power + errors))
        return Outcome(
            estimates,
            errors[:, 0],
            diverged,
            contradicted,
            mispredicted=_share_wrong(signs, means - offsets),
            explained=np.mean(found.flip + (1 - 2 * found.flip) * turned, axis=1),
            noise=np.mean(noise * (unit * lengths) ** 2, axis=1),
            gain_variance=found.gain_variance[:, 0],
            threshold_ratio=_rms((offsets - at_centre) * lengths) / size,
            noise_ratio=part.usual_noise**0.5 / size,
            likelihood=np.log(found.flip + (1 - 2 * found.flip) * chances).sum(axis=1),
            evidence=verdict.evidence(signs, predictions, self.factors.correlate),
            unit_scores=unit_scores,
        )

    def _eagerly(
        self,
        part: Setup,
        thresholds: np.ndarray,
        centre: np.ndarray,
        level: np.ndarray,
        advance: Callable[[int], Any],
    ) -> Beliefs:
        signs, noise = part.signs, part.noise
        prior = part.prior and ScaledPrior(part.prior, centre, level, part.prior_fixes_level)
        layer = VAMPLayer.for_solver(self.depth, prior=prior, direction_only=not part.amplitude)
        layer.regression = self.factors.regression(len(signs))
        constants = layer.solver_constants(1, FIRST_STATISTICS)
        r, b, start, parameters = graphs.float32(
            (signs, thresholds, np.zeros((len(signs), self.rows.shape[1]), np.float32), constants)
        )
        known = None if noise is None else graphs.float32(levels.relative(noise**0.5, level) ** 2)
        before, problem = start.numpy(), Problem(r, None, b, paired=part.paired, noise=known)
        for index, state in enumerate(
            layer.states(problem, start, parameters, self.factors.shared)
        ):
            found = Beliefs(*map(np.asarray, state))
            moved = np.square(found.estimate - before).sum(axis=1, keepdims=True)
            if (moved <= _SETTLED * found.error).all():
                advance((self.depth - index) * len(signs))
                break
            advance(len(signs))
            before = found.estimate
        return found
