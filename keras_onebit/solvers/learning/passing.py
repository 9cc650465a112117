"""VAMP, one iteration at a time, so that the comparators or the prior can change in between."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from keras_onebit.layers.messages.beliefs import Beliefs
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Parameters
from keras_onebit.layers.vamp import VAMPLayer
from keras_onebit.solvers import graphs, levels
from keras_onebit.solvers.any_matrix import FIRST_STATISTICS, first_guess
from keras_onebit.solvers.factoring import Factors
from keras_onebit.solvers.priors import Prior, ScaledPrior
from keras_onebit.solvers.problem_setup import Setup


class Messages(NamedTuple):
    """What an iteration says of a batch of frames, each of which has a unit of its own."""

    signs: np.ndarray
    unit: np.ndarray  # (batch, 1)
    estimates: np.ndarray  # (batch, n)
    measurements: np.ndarray  # Φx, as all but its own bit suggest it, (batch, m)
    thresholds: np.ndarray  # (batch, m)
    variance: np.ndarray  # of those measurements, (batch, 1)
    noise: np.ndarray  # its variance, given or estimated, (batch, 1 or m)
    scores: np.ndarray  # the slope of each bit's log-likelihood in its measurement, (batch, m)

    @property
    def margins(self) -> np.ndarray:
        """In the user's units."""
        return (self.measurements - self.thresholds) * self.unit

    @property
    def doubt(self) -> np.ndarray:
        """The standard deviation of those."""
        return np.sqrt(self.variance + self.noise) * self.unit


@dataclass(frozen=True)
class Learner(Prior):
    """A prior whose `source` may change between iterations."""

    source: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

    def __call__(self, noisy: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.source(noisy, variance)


class _WatchedLayer(VAMPLayer):
    """It keeps the scores, which are the gradient for all that comes before the comparators."""

    def bits_step(
        self, problem: Problem, s: Beliefs, own: Parameters
    ) -> tuple[Beliefs, tf.Tensor, tf.Tensor, tf.Tensor]:
        new, y, w, gain_variance = super().bits_step(problem, s, own)
        self.scores = (y - s.p) / (w + s.v)
        return new, y, w, gain_variance


@dataclass
class _Batch:
    part: Setup
    centre: np.ndarray
    level: np.ndarray
    layer: _WatchedLayer
    beliefs: Beliefs | None = None


class Passing:
    """VAMP's beliefs about all frames of `setup`, which has no dead rows.

    Args:
        level: the signals' standard deviation about zero, if all frames share one. By default each
            frame gets the first guess that `solve` makes.

    Attributes:
        shifts: what is added to each comparator's thresholds.
    """

    def __init__(self, setup: Setup, level: float | None = None) -> None:
        self.shifts = np.zeros(setup.rows.shape[0])
        self._is_sparse = setup.prior is None
        self._factors = Factors(setup.rows, self._is_sparse)
        self._batches = [self._batch(part, level) for part in setup.parts()]
        self._constants = graphs.float32(self._batches[0].layer.constants(1, FIRST_STATISTICS))

    def _batch(self, part: Setup, shared_level: float | None) -> _Batch:
        if shared_level:
            centre, level = np.zeros((1, part.rows.shape[1])), np.array([[shared_level]])
        else:
            centre, level = first_guess(part)
        fixes_level = bool(shared_level) or part.prior_fixes_level
        prior = part.prior and ScaledPrior(part.prior, centre, level, fixes_level)
        layer = _WatchedLayer.for_solver(2, prior=prior)  # the first iteration, and any other
        layer.regression = self._factors.regression(len(part.signs))
        return _Batch(part, centre, level, layer)

    def move_rows(self, rows: np.ndarray) -> None:
        """Change a dense Φ. The messages about Φx move with it, since damping would lag."""
        change = np.float32(rows - self._factors.rows)
        self._factors = Factors(rows, self._is_sparse)
        for batch in self._batches:
            assert batch.beliefs is not None
            s = batch.beliefs
            batch.part = replace(batch.part, rows=rows)
            batch.beliefs = s._replace(
                p=s.p + _estimates(s) @ change.T,
                rotated=tf.matmul(s.a, self._factors.shared["basis"]),
            )

    def iterate(self) -> Iterator[Messages]:
        """One more iteration, batch after batch."""
        return map(self._iterate, self._batches)

    def advance(self) -> Messages:
        """The same, with the messages of the first batch alone."""
        batches = self.iterate()
        first = next(batches)
        for _ in batches:
            pass
        return first

    def _iterate(self, batch: _Batch) -> Messages:
        part, level, layer, shared = batch.part, batch.level, batch.layer, self._factors.shared
        at_centre = part.measure(batch.centre) if part.prior else 0.0
        thresholds = np.float32(levels.relative(part.offsets + (self.shifts - at_centre), level))
        known = None
        if part.noise is not None:
            known = graphs.float32(levels.relative(part.noise**0.5, level) ** 2)
        signs = tf.cast(part.signs, tf.float32)
        problem = Problem(signs, None, tf.constant(thresholds), paired=part.paired, noise=known)

        before = batch.beliefs
        own = {name: value[int(before is not None)] for name, value in self._constants.items()}
        if before is None:
            start = tf.zeros((len(signs), part.rows.shape[1]))
            before = Beliefs(*layer.first_state(problem, start, self._constants | shared))
        batch.beliefs = Beliefs(*layer.iterate(problem, tuple(before), own | shared))
        scores, layer.scores = layer.scores.numpy(), None

        gain = np.exp(before.log_gain.numpy())
        unit, estimates, measurements = level / gain, _estimates(batch.beliefs), before.p.numpy()
        thresholds = thresholds * gain
        if part.prior:
            estimates += batch.centre / unit
            measurements += at_centre / unit
            thresholds += at_centre / unit
        noise = before.noise if known is None else known * np.square(gain)
        variance = before.v.numpy()
        return Messages(
            part.signs, unit, estimates, measurements, thresholds, variance, noise.numpy(), scores
        )


def _estimates(s: Beliefs) -> np.ndarray:
    """Less their centre, and in the unit of the messages."""
    return (s.estimate * (tf.exp(s.log_gain) * (1 + s.gain_variance))).numpy()
