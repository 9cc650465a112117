"""Seeded signals and weights for the tests."""

from pathlib import Path

import numpy as np


def ecg():
    """In mV, of a patient whom neither training nor the choice of settings saw."""
    return np.loadtxt(Path(__file__).parents[1] / "examples" / "ecg.csv", skiprows=4)


def sparse(count, length=16, k=3, seed=0):
    rng = np.random.default_rng(seed)
    support = rng.permuted(np.tile(np.arange(length) < k, (count, 1)), axis=1)
    return rng.normal(size=support.shape) * support


def recording(samples=4000, seed=0):
    """Two tones that come and go, with a little noise."""
    rng, t = np.random.default_rng(seed), np.arange(samples)
    tones = np.sin(0.21 * t + seed) * np.sin(0.013 * t) + 0.5 * np.sin(0.047 * t)
    return tones + 0.02 * rng.normal(size=samples)


def hardware(feedback=False, bits=64, length=16):
    """Comparators with rows of unequal length, as `build_model(sensing=...)` takes them."""
    rng = np.random.default_rng(5)
    gains = rng.uniform(10, 1000, bits)
    arrays = {
        "phi": rng.normal(size=(bits, length)) * gains[:, None],
        "thresholds": rng.normal(size=bits) * gains,
    }
    if feedback:
        later = np.arange(bits) >= bits // 2
        arrays["feedback"] = rng.normal(size=(bits, bits)) * np.outer(later * gains, ~later) / 20
    return arrays


def scramble(layer, seed=0, spread=0.2):
    """Move every trainable weight, so that no two layers are alike and none is zero."""
    rng = np.random.default_rng(seed)
    for weight in layer.trainable_weights:
        value = weight.numpy()
        size = np.abs(value).mean() or 0.1
        weight.assign(value + size * rng.uniform(-spread, spread, value.shape))
    return layer
