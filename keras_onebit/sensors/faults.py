"""Imperfect hardware: noise before the comparators, and bits inverted after the encoder."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_onebit.arrays import check_noise_variance
from keras_onebit.errors import OneBitError
from keras_onebit.sensors.sensor import FixedRateSensor


@dataclass(frozen=True)
class Faults:
    """
    Attributes:
        noise: a signal-to-noise ratio in dB.
        flip: the share of inverted bits.
        noise_variance: in the place of `noise`, that of a measurement in the user's units.
    """

    noise: float | None = None
    flip: float = 0.0
    noise_variance: float | None = None

    def __post_init__(self) -> None:
        check_faults(self.noise, self.flip)
        if self.noise_variance is not None:
            object.__setattr__(self, "noise_variance", check_noise_variance(self.noise_variance))
            if self.noise is not None:
                raise OneBitError("noise and noise_variance both state the noise. Give only one.")

    @property
    def is_noisy(self) -> bool:
        return self.noise is not None or bool(self.noise_variance)

    @property
    def noise_power(self) -> float:
        """The variance of the noise, relative to that of Φx."""
        return 0.0 if self.noise is None else 10 ** (-self.noise / 10)

    def draw_noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Noise in units of the standard deviation of Φx, or of its own with `noise_variance`."""
        return rng.normal(size=shape) * (1.0 if self.noise_variance else self.noise_power**0.5)

    def draw_flips(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """-1 where a bit is inverted, else +1."""
        return np.where(rng.random(shape) < self.flip, -1.0, 1.0)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        """Any `noise` and `flips` of a training batch's bits."""
        noise = {"noise": self.draw_noise(rng, shape)} if self.is_noisy else {}
        return noise | ({"flips": self.draw_flips(rng, shape)} if self.flip else {})

    def received(
        self, sensor: FixedRateSensor, frames: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The bits that arrive when `sensor` sees `frames`."""
        noise = None
        if self.noise is not None:
            deviation = sensor.deviation(frames)
            noise = self.draw_noise(rng, (len(frames), len(deviation))) * deviation
        elif self.noise_variance:
            deviation = np.sqrt(self.noise_variance / sensor.parts)
            noise = (
                self.draw_noise(rng, (len(frames), sensor.frame_bits(frames.shape[1]))) * deviation
            )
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
