"""What every sensor can do. The rest of the package relies on this alone."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.signals.ranges import Range

#: A model's arrays, by the part that owns them and then by name: `weights["encoder"]["counts"]`.
Weights = Mapping[str, Mapping[str, np.ndarray]]


class Sensor(ABC):
    """Comparators in the user's units. Frames are float64 (batch, n). A sensor never changes.

    Each kind shows its comparisons in some of the four ways below. A user who asks for another
    gets its `advice`.
    """

    advice: ClassVar[str] = "This sensor does not show its comparisons in that way."

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """32 hex digits. Bit files store them, so their definition can never change."""

    @abstractmethod
    def frame_bits(self, length: int) -> int:
        """How many bits it makes of `length` samples, at most."""

    def fixed_arrays(self) -> dict[str, np.ndarray]:
        """Those of `phi` (m, n), `thresholds` (m,) and `feedback` (m, m) that it has."""
        return {}

    def thresholds_for(self, bits: np.ndarray) -> np.ndarray:
        """What each bit was compared with, (batch, m). It depends on the earlier bits alone."""
        raise OneBitError(self.advice)

    def times_for(self, bits: np.ndarray) -> np.ndarray:
        """When each comparison was made, (batch, m), in samples from the start of the frame."""
        raise OneBitError(self.advice)

    def comparisons(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The time, the threshold and the bit of each comparison in packed frames, as flat arrays.

        Times are in samples, and count on through the frames.
        """
        raise OneBitError(self.advice)


class FixedRateSensor(Sensor):
    """Its bits are bool (batch, m), and bit i is `measure(frames)[i] >= thresholds_for(bits)[i]`.

    Attributes:
        fast_batch: the fewest frames with which `compare` reaches its speed.
        parts: the comparators for each measurement, which are two if that is complex.
    """

    fast_batch = 1
    parts = 1

    @abstractmethod
    def measure(self, frames: np.ndarray) -> np.ndarray:
        """What the comparators see, (batch, m)."""

    def deviation(self, frames: np.ndarray) -> np.ndarray:
        """The standard deviation of what each comparator sees, to which noise is relative."""
        return self.measure(frames).std(axis=0)

    @abstractmethod
    def compare(self, frames: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        """The bits. `noise` (batch, m) is added to what the comparators see."""

    def frame_bits(self, length: int) -> int:
        return self.compare(np.zeros((1, length))).shape[1]

    def compare_and_watch(
        self, frames: np.ndarray, trained: Range
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The bits, and for each warning a mask of the frames that this sensor encodes badly."""
        return self.compare(frames), trained.flaws(frames)
