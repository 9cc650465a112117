"""A bank that a processor without floating point computes exactly."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from keras_onebit.models.bank.sensor import Bank, learned_arrays
from keras_onebit.sensors.counts import Counts
from keras_onebit.sensors.matrices import exact_product
from keras_onebit.sensors.sensor import Weights
from keras_onebit.settings import Settings
from keras_onebit.signals.ranges import Range

LARGEST_ENTRY = 127
#: This many neighbours in a row of the feedback are int8 numbers times one power of two.
BLOCK = 8
#: The largest entry of a block that each shift but the last can hold.
SHIFT_LIMITS = LARGEST_ENTRY * 2.0 ** np.arange(23)


def int8_of(rows: np.ndarray) -> np.ndarray:
    peaks = np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-30)
    return np.rint(rows * LARGEST_ENTRY / peaks)


#: Real rows to whole numbers, by the setting `matrix`.
ROUNDINGS = {"int8": int8_of, "sign": lambda rows: np.where(rows >= 0, 1.0, -1.0)}


def feedback_blocks(feedback: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest `entries * 2 ** shifts`, as (m, blocks, BLOCK) and (m, blocks, 1)."""
    padded = np.pad(feedback, [(0, 0), (0, -len(feedback) % BLOCK)])
    blocks = padded.reshape(len(feedback), -1, BLOCK)
    shifts = np.searchsorted(SHIFT_LIMITS, np.abs(blocks).max(axis=2, keepdims=True))
    return np.rint(blocks / 2.0**shifts).clip(-LARGEST_ENTRY, LARGEST_ENTRY), shifts


@dataclass(frozen=True, eq=False, kw_only=True)
class IntegerBank(Bank):
    """Rounds its frames to `counts`, and gives them to `whole`, whose arrays hold whole numbers.

    A sum that equals its threshold there sets the bit. The arrays of the `Bank` are the same
    comparators in the user's units, with thresholds half a count lower, which no sum can equal.
    """

    counts: Counts
    whole: Bank

    @classmethod
    def from_whole(cls, counts: Counts, whole: Bank) -> "IntegerBank":
        thresholds = (whole.thresholds - 0.5) * counts.unit + whole.phi.sum(axis=1) * counts.zero
        feedback = None if whole.feedback is None else whole.feedback * counts.unit
        return cls(whole.phi, thresholds, feedback, counts=counts, whole=whole)

    @classmethod
    def from_weights(cls, settings: Settings, weights: Weights) -> "IntegerBank":
        """From the real weights that gradients move."""
        rows, offsets, feedback = learned_arrays(settings, weights)
        counts = Counts(*weights["encoder"]["counts"].tolist())
        units = Range.from_weights(weights["units"])
        phi = ROUNDINGS[settings.matrix](rows)
        gains = np.sqrt(np.square(phi).sum(axis=1).clip(min=1)) * (units.scale / counts.unit)
        centre = exact_product(phi, (units.mean - counts.zero) / counts.unit)
        if feedback is not None:
            entries, shifts = feedback_blocks(feedback * gains[:, None])
            feedback = (entries * 2.0**shifts).reshape(settings.bits, -1)[:, : settings.bits]
        return cls.from_whole(counts, Bank(phi, np.ceil(offsets * gains + centre), feedback))

    def rounded(self, frames: np.ndarray) -> np.ndarray:
        return self.counts.to_values(self.counts.from_values(frames))

    def compare(self, frames: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        # Float64 holds these sums exactly, in any order, and multiplies far faster than integers.
        counts = self.counts.from_values(frames).astype(np.float64)
        return self.whole.compare(counts, None if noise is None else noise / self.counts.unit + 0.5)

    def compare_and_watch(
        self, frames: np.ndarray, trained: Range
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        return self.compare(frames), trained.flaws(frames, self.counts.full_scale())

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(b"integer1" + bytes.fromhex(self.whole.fingerprint))
        digest.update(np.array([self.counts.unit, self.counts.zero + 0.0], "<f8").tobytes())
        return digest.hexdigest()[:32]
