"""What every sensor can do. The rest of the package relies on this alone."""

from abc import ABC, abstractmethod

import numpy as np


class Sensor(ABC):
    """Comparators in the user's units: bit i is `measure(frames)[i] >= thresholds_for(bits)[i]`.

    Frames are float64 (batch, n), and bits are bool (batch, m). A sensor never changes.

    Attributes:
        phi: Φ, float64 (m, n).
    """

    phi: np.ndarray

    def measure(self, frames: np.ndarray) -> np.ndarray:
        """What the comparators see, (batch, m)."""
        return frames @ self.phi.T

    @abstractmethod
    def compare(self, frames: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        """The bits. `noise` (batch, m) is added to what the comparators see."""

    @abstractmethod
    def thresholds_for(self, bits: np.ndarray) -> np.ndarray:
        """What each bit was compared with, (batch, m). It depends on the earlier bits alone."""

    def steps_for(self, bits: np.ndarray) -> np.ndarray:
        """How coarse each comparison was, (batch, m), relative to a usual one."""
        return np.ones(bits.shape)

    @abstractmethod
    def tables(self) -> dict[str, np.ndarray]:
        """All the numbers that a device needs."""

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """32 hex digits. Bit files store them, so their definition can never change."""
