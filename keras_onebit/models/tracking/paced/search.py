"""The space of paced rules that a fit searches: where it starts, and how it moves."""

import numpy as np

from keras_onebit.models.tracking.evolution import Space
from keras_onebit.models.tracking.paced.rule import (
    BANDS,
    CONTEXTS,
    FORMS,
    MEMORY,
    OPENING_COMPARISONS,
    Clock,
)

SPACE = Space(FORMS, sizes=("opening", "gains", "rates"))
_BAND = np.linspace(-0.66, 0.66, BANDS)

# By the last two changes of the bits. A run grows the step and hurries, and a change that ends
# a run does the opposite. Steps that are already large grow less, and hurry more.
_ROWS = [
    (22, 26, 29, 22, -16, -27),
    (-12, 42, 40, 20, 10, 19),
    (-5, 45, 31, 32, -11, -3),
    (-6, 43, 45, 35, -6, 11),
]
_BY_BAND = (-13, 0, 0, 0, -16, 5)


def first_point(clock: Clock, step: float, unevenness: float = 1.0) -> np.ndarray:
    """A rule for steps of about `step` counts. With no `unevenness` its waits are even."""
    rows = np.tile(_ROWS, (CONTEXTS // 4, 1)) + np.multiply.outer(_BAND, _BY_BAND)[:, None]
    scale, wait = 32 * np.log2(4 * max(step, 1)), clock.total / clock.bits
    left = np.minimum(0.75 * 2.0 ** np.arange(16), clock.bits)
    tables = {
        "rows": rows * [1, 1, 1, 1, unevenness, unevenness],
        "opening": np.geomspace(14_000, max(step / 2, 1), OPENING_COMPARISONS),
        "constants": [scale + 16, scale, 40, 1024, 187],
        "gains": np.minimum(2.3 * 32 * 4096 / (left * wait), 2**14),
        # Some comparisons are held back, in case the frame ends in a burst.
        "biases": 32 * (np.log2(wait) + unevenness * 46 / (left + 12)) + 4,
        "rates": np.array([56, 28, 20, 16]) * min(clock.length / clock.bits, 1) ** 0.5,
    }
    return SPACE.to_point(tables)


class Moves:
    """Random changes to a point, in which entries that are alike move together."""

    def __init__(self) -> None:
        context = np.arange(CONTEXTS)
        newest = [context % (1 << count) for count in range(MEMORY + 1)]
        contexts = np.average([key[:, None] == key for key in newest], 0, [4, 4, 4, 3, 2, 1])
        bands = 0.9 + np.outer(_BAND, _BAND) + 0.15 * _nearness(BANDS, 1.2)
        self._rows = np.linalg.cholesky(np.kron(bands, contexts)).astype(np.float32)
        self._others = [
            0.03
            * np.linalg.cholesky(_nearness(OPENING_COMPARISONS, 4))
            * np.linspace(0.5, 3, OPENING_COMPARISONS)[:, None],
            np.diag([4, 4, 1, 14, 3]),
            0.055 * np.linalg.cholesky(_nearness(16, 2)),
            np.linalg.cholesky(_nearness(16, 2)) * np.geomspace(8, 0.7, 16)[:, None],
            0.11 * np.eye(4),
        ]

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        rows = self._rows @ rng.standard_normal((BANDS * CONTEXTS, count * 6), np.float32)
        rows = rows.reshape(-1, count, 6).swapaxes(0, 1) * [0.7, 1.3, 1.3, 1.8, 0.8, 1.3]
        others = (rng.normal(size=(count, len(mixing))) @ mixing.T for mixing in self._others)
        return np.hstack([rows.reshape(count, -1), *others])


def _nearness(count: int, width: float) -> np.ndarray:
    distances = np.subtract.outer(np.arange(count), np.arange(count)) / width
    return np.exp(-0.5 * distances**2) + 1e-3 * np.eye(count)
