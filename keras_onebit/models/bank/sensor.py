"""A bank of comparators, in stages whose thresholds the earlier bits move."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from keras_onebit.sensors.matrices import exact_product
from keras_onebit.sensors.sensor import FixedRateSensor, Weights
from keras_onebit.settings import Settings
from keras_onebit.signals.ranges import Range


@dataclass(frozen=True, eq=False)
class Bank(FixedRateSensor):
    """`r = sign(phi @ x - thresholds - feedback @ r)`, all float64.

    Attributes:
        calibrated_from: the fingerprint of the drawing, with which a real device marks its bits.
    """

    phi: np.ndarray
    thresholds: np.ndarray
    feedback: np.ndarray | None = None
    calibrated_from: str = ""
    advice = (
        "This sensor's comparisons have no times, because each one sees the whole frame, and not "
        "one sample. Use sensing_matrix and thresholds_for."
    )

    @classmethod
    def from_weights(cls, settings: Settings, weights: Weights) -> "Bank":
        if "hardware" in weights:
            return cls(**weights["hardware"], calibrated_from=settings.calibrated_from)
        phi, thresholds, feedback = learned_arrays(settings, weights)
        units = Range.from_weights(weights["units"])
        if feedback is not None:
            feedback = feedback * units.scale
        return cls(phi, thresholds * units.scale + exact_product(phi, units.mean), feedback)

    def measure(self, frames: np.ndarray) -> np.ndarray:
        return self.rounded(frames) @ self.phi.T

    def rounded(self, frames: np.ndarray) -> np.ndarray:
        """The frames as they reach the comparators."""
        return frames

    def term_sizes(self, frames: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """The sum of the sizes of each comparator's terms, (batch, m), with `centre` taken off."""
        terms = np.abs(frames - centre) @ np.abs(self.phi).T
        terms += np.abs(self.thresholds - self.phi @ centre)
        return terms if self.feedback is None else terms + np.abs(self.feedback).sum(axis=1)

    def compare(self, frames: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        margins = self.measure(frames) - self.thresholds
        if noise is not None:
            margins += noise
        if self.feedback is None:
            return margins >= 0
        signs = np.empty(margins.shape)
        for start, end in pairwise((*self.stage_starts, len(self.phi))):
            shift = signs[:, :start] @ self.feedback[start:end, :start].T
            signs[:, start:end] = np.where(margins[:, start:end] >= shift, 1, -1)
        return signs > 0

    def thresholds_for(self, bits: np.ndarray) -> np.ndarray:
        if self.feedback is None:
            return np.tile(self.thresholds, (len(bits), 1))
        return self.thresholds + (bits * 2.0 - 1) @ self.feedback.T

    def fixed_arrays(self) -> dict[str, np.ndarray]:
        tables = {"phi": self.phi, "thresholds": self.thresholds}
        return tables if self.feedback is None else tables | {"feedback": self.feedback}

    @cached_property
    def stage_starts(self) -> tuple[int, ...]:
        """The fewest stages in which no comparator waits for one of its own stage."""
        starts = [0]
        if self.feedback is not None:
            for index, row in enumerate(self.feedback):
                if row[starts[-1] :].any():
                    starts.append(index)
        return tuple(starts)

    @cached_property
    def fingerprint(self) -> str:
        if self.calibrated_from:
            return self.calibrated_from
        digest = hashlib.sha256(np.array(self.phi.shape, "<i8").tobytes())
        for array in (self.phi, self.thresholds, self.feedback):
            if array is not None and array.any():
                digest.update((array + 0.0).astype("<f8").tobytes())  # + 0.0 turns -0.0 into 0.0
        return digest.hexdigest()[:32]


def learned_arrays(
    settings: Settings, weights: Weights
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Φ, b and any G as gradients move them, for unit rows and signals of unit variance."""
    encoder = {name: array.astype(np.float64) for name, array in weights["encoder"].items()}
    feedback = encoder.get("feedback")
    if feedback is not None:  # a comparator hears only those of earlier stages
        stage = np.searchsorted(settings.stage_starts, np.arange(settings.bits), side="right")
        feedback = feedback * (stage[:, None] > stage)
    return encoder["sensing_matrix"], encoder["thresholds"], feedback
