"""The space of rules that a fit searches: where it starts, and how it moves."""

from itertools import product

import numpy as np

from keras_onebit.models.tracking.evolution import Space
from keras_onebit.models.tracking.tracker import rule
from keras_onebit.models.tracking.tracker.rule import HISTORIES, OPENING_CONTEXTS, SHAPES

SPACE = Space(rule.FORMS, sizes=("steps", "rise"))
_KNOTS = 5


def first_guesses(deviation: float, rate: float, leaky: bool) -> list[dict[str, np.ndarray]]:
    """Delta modulators for a signal of `deviation` counts, compared `rate` times a sample."""
    guesses = []
    for finest, coarsest, spring in product((0.006, 0.02, 0.06, 0.2), (1.5, 4), (0, 16, 64)):
        tables = rule.delta_tables(finest * deviation, coarsest * deviation)
        rows = tables["rows"]
        rows[OPENING_CONTEXTS:, rule.SPRING] = spring
        if not (spring or leaky):
            rows[:OPENING_CONTEXTS, rule.DRIFT] = 120
            rows[OPENING_CONTEXTS:, rule.DRIFT] = np.clip(round(6 / rate), 1, 24)
        guesses.append(tables)
    return guesses


def within_range(point: np.ndarray) -> np.ndarray:
    """A point that strayed past the tables' limits would feel no pull back."""
    valid = SPACE.to_point(SPACE.to_tables(point))
    return point.clip(valid - 1, valid + 1)


class Moves:
    """Random changes to a point, in which rows that are alike move together."""

    def __init__(self, rate: float, leaky: bool) -> None:
        history, _ = rule.row_histories()
        slow = np.clip(1 / rate, 0.25, 2)  # what acts over time must shrink with the interval
        self._sizes = np.tile([1.25, 2.5, 2.5, 4, 6 * slow**1.5, 2 * slow], (len(history), 1))
        self._sizes[:, [rule.JUMP, rule.PUSH]] *= 2 * (history[:, None] & 1) - 1
        if leaky:  # a baseline that drifts would keep what a flipped bit did
            self._sizes[:, rule.DRIFT] = 0
        self._mixing = np.linalg.cholesky(_likeness())
        places = np.linspace(0, _KNOTS - 1, SHAPES["steps"][0])
        self._hats = (1 - np.abs(places - np.arange(_KNOTS)[:, None])).clip(min=0)
        entries = np.arange(self._sizes.size + len(places) + 1)
        self.opening = entries < self._sizes[:OPENING_CONTEXTS].size

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        rows = self._mixing @ rng.normal(size=(count, *SHAPES["rows"])) * self._sizes
        knots = rng.normal(0, 0.015, (count, _KNOTS)) + rng.normal(0, 0.015, (count, 1))
        rise = rng.normal(0, 0.03, (count, 1))
        return np.hstack([rows.reshape(count, -1), knots @ self._hats, rise])


def _likeness() -> np.ndarray:
    """The covariance of the rows' changes: they share more, the more of their situation agrees."""
    history, depth = rule.row_histories()
    index = np.arange(len(history))
    opening = index < OPENING_CONTEXTS
    band, high = np.divmod(index // HISTORIES, 2)
    flip = (history & 1) - 1  # all ones where the newest bit is 0

    def same(key: np.ndarray) -> np.ndarray:
        return key[:, None] == key

    later = np.zeros((len(index), len(index)))
    # A signal that rises is much like one that falls, so mirrored situations share changes too.
    for weight, bits, side in ((1, history ^ flip, (high ^ flip) & 1), (0.64, history, high)):
        for newest in range(1, rule.MEMORY + 1):
            later += weight * same(bits % (1 << newest)) * (1 + same(band)) * (1 + same(side) / 2)
    first = same(depth) * (0.5 + 0.3 * same((history ^ flip) % (1 << depth))) + 0.15 * same(index)
    return same(opening) * np.where(opening, first, later / later[-1, -1])
