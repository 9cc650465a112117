"""Synthetic sparse signals."""

from collections.abc import Sequence

import numpy as np

from keras_onebit.signals.streams import Stream

TEST_SIGNALS = 2048


def sparse_signals(
    rng: np.random.Generator, count: int, length: int, sparsity: Sequence[int], paired: bool = False
) -> np.ndarray:
    """(count, length) signals, each with K non-zeros from N(0, 1) and K drawn from `sparsity`.

    `paired` ones hold the real and then the imaginary parts of signals with K complex non-zeros.
    """
    if paired:
        real = sparse_signals(rng, count, length // 2, sparsity)
        return np.hstack([real, rng.normal(size=real.shape) * (real != 0)])
    ranks = rng.permuted(np.tile(np.arange(length), (count, 1)), axis=1)
    return rng.normal(size=(count, length)) * (ranks < rng.choice(sparsity, (count, 1)))


def unseen_signals(length: int, sparsity: int, seed: int = 0, paired: bool = False) -> np.ndarray:
    """The test set for one K."""
    return sparse_signals(Stream.TEST.rng(seed, sparsity), TEST_SIGNALS, length, [sparsity], paired)
