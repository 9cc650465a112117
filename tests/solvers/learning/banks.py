"""Small banks of comparators that differ from their drawing."""

from dataclasses import dataclass

import numpy as np

from benchmarks import fields
from tests.solvers.zoo import unchecked


@dataclass
class Bench:
    """The signals have unit power, and so has what the comparators measure."""

    seed: int = 0
    bits: int = 192
    length: int = 32
    sparsity: int = 4
    is_complex: bool = False
    dither: float = 0.5
    offsets: float = 0.0
    entries: float = 0.0
    gains: float = 0.0
    noise: float = 0.0

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        phi, thresholds = self.normal(self.bits, self.length), self.dither * self.normal(self.bits)
        self.drawn = {"phi": phi / self.length**0.5, "thresholds": thresholds}
        phi = (phi + self.entries * self.normal(*phi.shape)) / self.length**0.5
        self.real = {
            "phi": phi * (1 + self.gains * self.rng.normal(size=self.length)),
            "thresholds": thresholds + self.offsets * self.normal(self.bits),
        }

    def normal(self, *shape):
        return fields.normal(self.rng, shape, self.is_complex)

    def signals(self, count):
        support = self.rng.random((count, self.length)).argsort(axis=1) < self.sparsity
        return self.normal(count, self.length) * support * (self.length / self.sparsity) ** 0.5

    def sense(self, x):
        y = x @ self.real["phi"].T - self.real["thresholds"]
        return fields.bits(y + self.noise**0.5 * self.normal(*y.shape))

    def record(self, count):
        return self.sense(self.signals(count))

    def errors(self, *sensings, x=None, at_best_gain=False, **options):
        """NMSE in dB behind each of these, on the same new signals."""
        x = self.signals(200) if x is None else x
        r = self.sense(x)
        answers = [unchecked(each["phi"], r, each["thresholds"], **options) for each in sensings]
        if at_best_gain:
            answers = [a * np.vdot(a, x).real / np.vdot(a, a).real for a in answers]
        return [fields.nmse_db(x, answer) for answer in answers]
