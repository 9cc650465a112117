"""`solve` behind matrices of many kinds: python -m benchmarks.matrices [SIGNALS] [SEED]"""

import sys
from typing import NamedTuple

import numpy as np

import keras_onebit as ko

CASES = (
    "Gaussian",
    "5% flips",
    "Noise",
    "Mask",
    "Ill-conditioned",
    "Convolution",
    "Complex",
    "Tones",
)


class Case(NamedTuple):
    x: np.ndarray
    phi: np.ndarray
    r: np.ndarray
    thresholds: np.ndarray
    sparsity: int


def matrix(name: str, rng: np.random.Generator, m: int = 512, n: int = 128) -> np.ndarray:
    if name == "Mask":
        return rng.integers(0, 2, (m, n)).astype(float)
    if name == "Ill-conditioned":
        left, _, right = np.linalg.svd(rng.normal(size=(m, n)), full_matrices=False)
        return left * np.geomspace(1, 0.01, len(right)) @ right
    if name == "Convolution":
        pulse = np.convolve(rng.normal(size=m), np.hanning(9), "same")
        return np.stack([np.roll(pulse, 4 * column) for column in range(n)], axis=1)
    if name == "Complex":
        return rng.normal(size=(m // 2, n // 2, 2)) @ [1, 1j]
    if name == "Tones":
        return np.fft.fft(np.eye(m // 2))
    return rng.normal(size=(m, n))


def measured(
    phi: np.ndarray,
    k: int,
    count: int,
    rng: np.random.Generator,
    noise: float = 0.0,
    flip: float = 0.0,
    deviation: float = 0.4,
) -> Case:
    """Signals with `k` non-zeros, and their bits. `noise` and `deviation` are relative to Φx."""
    parts = [1, 1j] if np.iscomplexobj(phi) else [1]

    def normal(*shape: int) -> np.ndarray:
        return rng.normal(size=(*shape, len(parts))) @ parts / len(parts) ** 0.5

    m, n = phi.shape
    x = normal(count, n) * rng.permuted(np.tile(np.arange(n) < k, (count, 1)), axis=1)
    y = x @ phi.T
    thresholds = deviation * y.std() * normal(m)
    y = y + noise * y.std() * normal(count, m) - thresholds
    signs = np.where(np.stack([y.real, y.imag][: len(parts)], axis=-1) >= 0, 1.0, -1.0)
    return Case(
        x, phi, np.where(rng.random(signs.shape) < flip, -signs, signs) @ parts, thresholds, k
    )


def case(name: str, count: int, seed: int = 0) -> Case:
    rng = np.random.default_rng([seed, CASES.index(name)])
    phi = matrix(name, rng)
    faults = {"noise": 0.1**0.5 * (name == "Noise"), "flip": 0.05 * (name == "5% flips")}
    return measured(phi, 8 if np.iscomplexobj(phi) else 16, count, rng, **faults)


def decibels(errors: np.ndarray, x: np.ndarray) -> float:
    """The mean over signals of each one's squared error, relative to its energy."""
    return float(10 * np.log10(np.mean(errors / np.sum(np.abs(x) ** 2, axis=1))))


def nmse_db(x: np.ndarray, estimates: np.ndarray) -> float:
    return decibels(np.sum(np.abs(x - estimates) ** 2, axis=1), x)


def main(count: int = 512, seed: int = 0) -> None:
    print(
        "| Case | `rfpi` | `biht` | `amp` | `vamp` | Predicted over true error |\n"
        + "|---" * 6
        + "|"
    )
    for name in CASES:
        x, *problem = case(name, count, seed)
        cells = [name]
        for method in ("rfpi", "biht", "amp"):
            try:
                cells.append(f"{nmse_db(x, ko.solve(method, *problem)):.1f}")
            except ko.OneBitError:
                cells.append("refuses")
        estimates, errors = ko.solve("vamp", *problem, return_error=True)
        excess = 10 * np.log10(errors.sum() / np.sum(np.abs(x - estimates) ** 2))
        print("|", " | ".join([*cells, f"{nmse_db(x, estimates):.1f}", f"{excess:+.1f}"]), "|")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
