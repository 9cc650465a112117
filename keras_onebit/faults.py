"""Imperfect hardware: noise before the comparators, and bits inverted after the encoder."""

from dataclasses import dataclass

import numpy as np

from keras_onebit.settings import check_faults


@dataclass(frozen=True)
class Faults:
    """`noise` is a signal-to-noise ratio in dB, or None; `flip` is the share of inverted bits."""

    noise: float | None = None
    flip: float = 0.0

    def __post_init__(self) -> None:
        check_faults(self.noise, self.flip)

    @property
    def noise_power(self) -> float:
        """The variance of the noise, relative to that of Φx."""
        return 0.0 if self.noise is None else 10 ** (-self.noise / 10)

    def draw_noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Noise in units of the standard deviation of Φx."""
        return rng.normal(size=shape) * self.noise_power**0.5

    def draw_flips(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """-1 where a bit is inverted, else +1."""
        return np.where(rng.random(shape) < self.flip, -1.0, 1.0)
