"""Synthetic sparse signals, and the random streams that keep training and test apart."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

TEST_SIGNALS = 2048


class Stream(IntEnum):
    """Each purpose draws from its own stream, so no seed makes training see a test signal."""

    WEIGHTS = 1
    CALIBRATION = 2
    TRAINING = 3
    VALIDATION = 4
    TUNING = 5
    TEST = 6
    FAULTS = 7

    def rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self.value, *keys])


def sparse_signals(
    rng: np.random.Generator, count: int, length: int, sparsity: Sequence[int]
) -> np.ndarray:
    """(count, length) signals, each with K non-zeros from N(0, 1) and K drawn from `sparsity`."""
    ranks = rng.permuted(np.tile(np.arange(length), (count, 1)), axis=1)
    return rng.normal(size=(count, length)) * (ranks < rng.choice(sparsity, (count, 1)))


def unseen_signals(length: int, sparsity: int, seed: int = 0) -> np.ndarray:
    """The test set for one K."""
    return sparse_signals(Stream.TEST.rng(seed, sparsity), TEST_SIGNALS, length, [sparsity])
