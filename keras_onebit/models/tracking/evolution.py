"""The step of evolution strategies, by which a rule's tables are fitted.

Gradients mislead there, because the bits react to the rule. So each generation tries mirrored
pairs of changed rules on the same fresh frames, and moves towards those that decode better.
"""

import numpy as np


def downhill(changes: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """A move about as large as one of the `changes` (pairs, size).

    `losses` is (2 × pairs, frames): first with each change added, then with each subtracted.
    """
    differences = np.subtract(*np.split(losses, 2))
    limit = 4 * differences.std()
    verdicts = differences.clip(-limit, limit).mean(axis=1)
    return -verdicts / (np.linalg.norm(verdicts) or 1.0) @ changes
