"""What the sensors share that are one comparator with a rule in integer tables."""

import hashlib
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from keras_onebit.arrays import real_array
from keras_onebit.errors import OneBitError
from keras_onebit.sensors.counts import Counts
from keras_onebit.sensors.interpolation import WEIGHT_BITS
from keras_onebit.sensors.losing import LOST, has_lost
from keras_onebit.sensors.sensor import Layout, Sensor, Weights

Tables = Mapping[str, np.ndarray]


class Table(NamedTuple):
    """The shape and the type of a table, and the range of its entries or of each column."""

    shape: tuple[int, ...]
    kind: str
    lowest: Any
    highest: Any


def nearest(forms: Mapping[str, Table], tables: Tables) -> dict[str, np.ndarray]:
    """The valid tables nearest to these real numbers. They may have leading axes."""
    return {
        name: np.rint(tables[name]).clip(form.lowest, form.highest).astype(form.kind)
        for name, form in forms.items()
    }


class RuleSensor(Sensor):
    """Compares a frame of `length` samples `bits` times. Frames do not depend on each other."""

    #: The tables, in the order in which the fingerprint takes them.
    FORMS: ClassVar[Mapping[str, Table]]
    #: Starts the fingerprint. A bank's starts with its number of bits, which 8 letters exceed.
    TAG: ClassVar[bytes]
    #: The first of a frame, which search for its level.
    OPENING_COMPARISONS: ClassVar[int]

    def __init__(self, length: int, bits: int, counts: Counts, tables: Tables) -> None:
        self.length, self.bits, self.counts = length, bits, counts
        # The rule steps through all frames of a batch at once, and needs many to be fast.
        self.fast_batch = min(2**21 // max(length, bits), 1024)
        shapes = {name: np.shape(table) for name, table in tables.items()}
        if shapes != (right := {name: form.shape for name, form in self.FORMS.items()}):
            raise OneBitError(f"The sensor's tables must have the shapes {right}; got {shapes}.")
        self._tables = nearest(self.FORMS, {name: real_array(name, tables[name]) for name in right})
        for name, table in self._tables.items():
            if not np.array_equal(table, tables[name]):
                raise OneBitError(
                    f"The sensor's table {name!r} must hold whole numbers within its range. "
                    "The model is damaged: train it again."
                )
            table.flags.writeable = False

    @classmethod
    def from_weights(cls, layout: Layout, weights: Weights) -> Self:
        tables = dict(weights["encoder"])
        counts = Counts(*tables.pop("counts").tolist())
        return cls(layout.length, layout.bits, counts, tables)

    def tables(self) -> dict[str, np.ndarray]:
        return dict(self._tables)

    def full_scale(self) -> tuple[float, float]:
        return self.counts.full_scale()

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(self.TAG)
        digest.update(np.array([self.length, self.bits], "<i8").tobytes())
        digest.update(np.array([self.counts.unit, self.counts.zero + 0.0], "<f8").tobytes())
        for table in self._tables.values():
            digest.update(table.astype("<i2").tobytes())
        return digest.hexdigest()[:32]

    @abstractmethod
    def _sense(self, frames: np.ndarray, noise: np.ndarray | None) -> tuple[Any, np.ndarray]:
        """The rule's trace of `frames`, and the comparisons' times in samples."""

    def compare(self, frames: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        return np.ascontiguousarray(self._sense(frames, noise)[0].bits)

    def compare_and_watch(
        self, frames: np.ndarray, levels: tuple[float, float], deviation: float
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        trace, times = self._sense(frames, None)
        later = slice(self.OPENING_COMPARISONS, None)
        in_counts = (frames - self.counts.zero) / self.counts.unit
        thresholds = trace.thresholds[:, later]
        is_lost = has_lost(in_counts, times[:, later], thresholds, deviation / self.counts.unit)
        return np.ascontiguousarray(trace.bits), {LOST: is_lost}

    @abstractmethod
    def follow(self, bits: np.ndarray) -> Any:
        """The rule's trace of `bits`. Its `thresholds` are in counts, (batch, m)."""

    def comparisons(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        bits = np.unpackbits(rows, axis=1, count=self.bits).view(bool)
        times = self.times_for(bits) + np.arange(len(bits))[:, None] * self.length
        return times.ravel(), self.thresholds_for(bits).ravel(), bits.ravel()

    def thresholds_for(self, bits: np.ndarray) -> np.ndarray:
        """Halfway between the interpolated sum that ties with a threshold and the one below it."""
        return self.counts.to_values(self.follow(bits).thresholds - 0.5 / (1 << WEIGHT_BITS))
