"""Imperfect hardware: noise before the comparators, and bits inverted after the encoder."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.sensors.sensor import Sensor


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

    def received(self, sensor: Sensor, frames: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The bits that arrive when `sensor` sees `frames`."""
        noise = None
        if self.noise is not None:
            deviation = sensor.deviation(frames)
            noise = self.draw_noise(rng, (len(frames), len(deviation))) * deviation
        bits = sensor.compare(frames, noise)
        return bits ^ (self.draw_flips(rng, bits.shape) < 0) if self.flip else bits


def check_faults(noise: Any, flip: Any) -> tuple[float | None, float]:
    """The comparators' signal-to-noise ratio in dB (None for no noise) and the bit error rate."""
    if noise is not None and not (isinstance(noise, numbers.Real) and math.fabs(noise) <= 200):
        raise OneBitError(
            f"noise must be a signal-to-noise ratio of -200 to 200 dB; got {noise!r}."
        )
    if not (isinstance(flip, numbers.Real) and 0 <= float(flip) < 0.5):
        raise OneBitError(f"flip must be a rate from 0 to below 0.5 (0.01 is 1%); got {flip!r}.")
    return None if noise is None else float(noise), float(flip)
