"""What every sensor can do. The rest of the package relies on this alone."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from keras_onebit.errors import OneBitError

#: A model's arrays, by the part that owns them and then by name: `weights["encoder"]["counts"]`.
Weights = Mapping[str, Mapping[str, np.ndarray]]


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
        fast_batch: the fewest frames with which `compare` reaches its speed.
        parts: the comparators for each measurement, which are two if that is complex.
    """

    phi: np.ndarray
    fast_batch = 1
    parts = 1

    def measure(self, frames: np.ndarray) -> np.ndarray:
        """What the comparators see, (batch, m)."""
        return frames @ self.phi.T

    def deviation(self, frames: np.ndarray) -> np.ndarray:
        """The standard deviation of what each comparator sees, to which noise is relative."""
        return self.measure(frames).std(axis=0)

    @abstractmethod
    def compare(self, frames: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        """The bits. `noise` (batch, m) is added to what the comparators see."""

    def frame_bits(self, length: int) -> int:
        """How many bits it makes of `length` samples, at most."""
        return self.compare(np.zeros((1, length))).shape[1]

    @abstractmethod
    def thresholds_for(self, bits: np.ndarray) -> np.ndarray:
        """What each bit was compared with, (batch, m). It depends on the earlier bits alone."""

    def times_for(self, bits: np.ndarray) -> np.ndarray:
        """When each comparison was made, (batch, m), in samples from the start of the frame."""
        raise OneBitError(
            "This sensor's comparisons have no times, because each one sees the whole frame. "
            "Use sensing_matrix."
        )

    def comparisons(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The time, the threshold and the bit of each comparison in packed frames, as flat arrays.

        Times are in samples, and count on through the frames.
        """
        raise OneBitError(
            "Each of this sensor's comparisons sees the whole frame, and not one sample. "
            "Use sensing_matrix and thresholds_for."
        )

    def full_scale(self) -> tuple[float, float] | None:
        """The values at which the samples saturate, if they do."""
        return None

    def compare_and_watch(
        self, frames: np.ndarray, levels: tuple[float, float], deviation: float
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The bits, and for each warning a mask of the frames that this sensor encodes badly.

        The training data had these `levels`, and this `deviation`.
        """
        return self.compare(frames), {}

    def fixed_arrays(self) -> dict[str, np.ndarray]:
        """`phi`, `thresholds` and any `feedback`, if such arrays describe the comparators."""
        raise OneBitError(
            "This sensor has no fixed thresholds or feedback: they follow the signal. "
            "Use thresholds_for(bits)."
        )

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """32 hex digits. Bit files store them, so their definition can never change."""
