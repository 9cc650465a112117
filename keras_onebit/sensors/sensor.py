"""What every sensor can do. The rest of the package relies on this alone."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from keras_onebit.errors import OneBitError

if TYPE_CHECKING:
    from keras_onebit.sensors.bank import Bank

#: A model's arrays, in the order in which they are stored, by the name of the part that owns them.
Weights = Mapping[str, Sequence[np.ndarray]]


class Layout(Protocol):
    """The settings of a model that concern its sensor."""

    @property
    def length(self) -> int: ...

    @property
    def bits(self) -> int: ...

    @property
    def stage_starts(self) -> tuple[int, ...]: ...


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

    def full_scale(self) -> tuple[float, float] | None:
        """The values at which the samples saturate, if they do."""
        return None

    def as_bank(self) -> "Bank":
        """The same comparators as fixed arrays, if they can be put so."""
        raise OneBitError(
            "This sensor has no fixed thresholds or feedback: they follow the signal. "
            "Use thresholds_for(bits)."
        )

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """32 hex digits. Bit files store them, so their definition can never change."""
