"""Evolution strategies, by which a rule's tables are fitted.

Gradients mislead there, because the bits react to the rule. So each generation tries mirrored
pairs of changed rules on the same fresh frames, and moves towards those that decode better.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from keras_onebit.models.tracking.rules import Table, nearest


class Space(NamedTuple):
    """A point holds a rule's tables as one vector of real numbers, and `sizes` as logarithms."""

    forms: Mapping[str, Table]
    sizes: Collection[str]

    def to_point(self, tables: Mapping[str, Any]) -> np.ndarray:
        parts = {name: np.ravel(tables[name]).astype(float) for name in self.forms}
        parts |= {name: np.log(parts[name].clip(min=1)) for name in self.sizes}
        return np.concatenate(list(parts.values()))

    def to_tables(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The nearest tables to a point, or to each of a stack of points."""
        tables = {}
        for name, form in self.forms.items():
            part, points = np.split(points, [np.prod(form.shape)], axis=-1)
            part = part.reshape(*part.shape[:-1], *form.shape)
            tables[name] = np.exp(part) if name in self.sizes else part
        return nearest(self.forms, tables)


def downhill(changes: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """A move about as large as one of the `changes` (pairs, size).

    `losses` is (2 × pairs, frames): first with each change added, then with each subtracted.
    """
    differences = np.subtract(*np.split(losses, 2))
    limit = 4 * differences.std()
    verdicts = differences.clip(-limit, limit).mean(axis=1)
    return -verdicts / (np.linalg.norm(verdicts) or 1.0) @ changes


def best(rules: Sequence[Any], loss: Callable[..., float], rng: np.random.Generator) -> Any:
    """The one with the least `loss(rule, rng)`, when all meet the same frames and faults."""
    seed = rng.integers(2**63)
    return min(rules, key=lambda rule: loss(rule, np.random.default_rng(seed)))
