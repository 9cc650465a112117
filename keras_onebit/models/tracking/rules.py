"""What the sensors share that are one comparator with a rule in integer tables."""

import hashlib
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from keras_onebit.arrays import real_array
from keras_onebit.errors import OneBitError
from keras_onebit.models.tracking.interpolation import WEIGHT_BITS
from keras_onebit.sensors.counts import Counts
from keras_onebit.sensors.sensor import FixedRateSensor
from keras_onebit.signals.ranges import Range

Tables = Mapping[str, np.ndarray]

LOST = (
    "The sensor lost the signal there, as it does after a flat stretch or at a spike, so it will "
    "decode far off. Use a SAR model, such as pretrained:universal, or a model with more bits."
)
# The least distance that counts: in deviations of the training data, as a share of the frame's
# span, and in mean steps between its samples. The last spares a signal that is rough throughout,
# where thresholds always lag and the decoder makes up for that.
_DEVIATIONS, _SHARE_OF_SPAN, _STEPS = 1.6, 0.15, 7.0
_SAMPLES_AT_ONCE = 2**16  # which stay in the cache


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


class RuleSensor(FixedRateSensor):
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

    def tables(self) -> dict[str, np.ndarray]:
        return dict(self._tables)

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
        self, frames: np.ndarray, trained: Range
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        trace, times = self._sense(frames, None)
        later, unit = slice(self.OPENING_COMPARISONS, None), self.counts.unit
        in_counts, thresholds = (frames - self.counts.zero) / unit, trace.thresholds[:, later]
        is_lost = has_lost(in_counts, times[:, later], thresholds, trained.scale / unit)
        flaws = self._flaws(frames, trained)
        for is_flawed in flaws.values():  # which says why the signal was lost
            is_lost &= ~is_flawed
        return np.ascontiguousarray(trace.bits), flaws | {LOST: is_lost}

    def _flaws(self, frames: np.ndarray, trained: Range) -> dict[str, np.ndarray]:
        return trained.flaws(frames, self.counts.full_scale())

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


def has_lost(
    frames: np.ndarray, times: np.ndarray, thresholds: np.ndarray, deviation: float
) -> np.ndarray:
    """For each frame, whether a sample lies far from the thresholds around its time.

    `times` and `thresholds` (batch, m) are those of the comparisons after the opening. During the
    opening a sensor still searches, so its samples are not judged. The thresholds and the training
    data's `deviation` are in the frames' unit.
    """
    is_lost = np.zeros(len(frames), bool)
    if thresholds.shape[1] < 2:
        return is_lost
    step = max(1, _SAMPLES_AT_ONCE // frames.shape[1])
    for some in (slice(start, start + step) for start in range(0, len(frames), step)):
        # A rule's trace lies comparison by comparison, and is slow to read frame by frame.
        t, h = (np.ascontiguousarray(each[some].copy("K"), float) for each in (times, thresholds))
        x = frames[some]
        limits = np.maximum(_SHARE_OF_SPAN * np.ptp(x, axis=1), _DEVIATIONS * deviation)
        limits = np.maximum(limits, _STEPS * np.abs(np.diff(x)).mean(axis=1))
        distances = x - _at_samples(t, h, x.shape[1])
        distances[np.arange(x.shape[1]) < t[:, :1]] = 0
        # A threshold that has overshot is no loss, so the signal may be anywhere up to the next.
        far = np.flatnonzero(np.abs(distances).max(axis=1) > limits)
        if len(far):
            following = np.column_stack([h[far, 1:], h[far, -1]])
            others = x[far] - _at_samples(t[far], following, x.shape[1])
            outside = np.maximum(
                np.minimum(distances[far], others), -np.maximum(distances[far], others)
            )
            is_lost[some][far] = outside.max(axis=1) > limits[far]
    return is_lost


def _at_samples(times: np.ndarray, values: np.ndarray, length: int) -> np.ndarray:
    samples = np.arange(length, dtype=float)
    return np.array([np.interp(samples, *row) for row in zip(times, values, strict=True)])
