"""How a single comparator reads its frame between the samples: cubic interpolation in integers."""

import numpy as np

PHASES = 32
#: The weights of one reading add up to `1 << WEIGHT_BITS`.
WEIGHT_BITS = 8


def phases(length: int, bits: int) -> np.ndarray:
    """The times of even comparisons, `i * length / bits`, in 32nds of a sample."""
    return (2 * PHASES * length * np.arange(bits, dtype=np.int64) + bits) // (2 * bits)


def taps(length: int, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """The four samples that each comparison reads, and their weights. Both are int32 (bits, 4).

    The weights are Lagrange's, rounded, and the nearest sample takes what the rounding left over.
    """
    before, phase = np.divmod(phases(length, bits), PHASES)
    t = phase / PHASES
    sixths = [
        -t * (t - 1) * (t - 2),
        3 * (t + 1) * (t - 1) * (t - 2),
        -3 * (t + 1) * t * (t - 2),
        (t + 1) * t * (t - 1),
    ]
    weights = np.rint(np.stack(sixths, axis=1) * (1 << WEIGHT_BITS) / 6).astype(np.int32)
    weights[np.arange(bits), 1 + (t > 0.5)] += (1 << WEIGHT_BITS) - weights.sum(axis=1)
    indices = (before[:, None] + np.arange(-1, 3)).clip(0, length - 1)
    return indices.astype(np.int32), weights


def weighted_sums(counts: np.ndarray, indices: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Int32 (m, batch), from counts (batch, n) and their `taps`."""
    samples = np.ascontiguousarray(counts.T)
    sums = np.zeros((len(indices), len(counts)), np.int32)
    for index, weight in zip(indices.T, weights.T, strict=True):
        if weight.any():
            sums += samples[index] * weight[:, None]
    return sums


def levels_of(sums: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
    """The highest threshold that each sum reaches. `noise` is in counts, and shaped like `sums`."""
    if noise is not None:
        sums = sums + np.rint((noise * (1 << WEIGHT_BITS)).clip(-(2**30), 2**30)).astype(np.int32)
    return sums >> WEIGHT_BITS
