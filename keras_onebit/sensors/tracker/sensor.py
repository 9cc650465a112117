"""One comparator whose threshold follows the signal."""

from functools import cached_property

import numpy as np

from keras_onebit.sensors.interpolation import (
    PHASES,
    WEIGHT_BITS,
    levels_of,
    phases,
    taps,
    weighted_sums,
)
from keras_onebit.sensors.rules import RuleSensor
from keras_onebit.sensors.tracker.baseline import baseline_flaw
from keras_onebit.sensors.tracker.rule import FORMS, MEMORY, Trace, run_rule


class Tracker(RuleSensor):
    """Compares a frame of `length` samples `bits` times, at even intervals, by an integer rule.

    Each frame starts with the threshold T, its velocity v and its baseline b at 0, the scale s at
    127 and the context c at 1. With y the weighted sum of counts that `taps` gives, a comparison is

        bit = y ≥ 256 T
        h = T − b
        c = 2 c + bit
        if c < 32:  row = c                     (the first four, which find the level)
        else:       row = 32 + 32 ⌊s / 32⌋ + 16 (h > rise) + c mod 16;   c = 16 + c mod 16
        growth, jump, push, inertia, spring, drift = rows[row]
        s = clip(s + growth, 0, 127)
        step = steps[⌊s / 2⌋]
        v = clip16(⌊(8 (inertia v + push step) − spring h) / 512⌋)
        b = b + ⌊drift h / 256⌋
        T = clip16(T + v + ⌊jump step / 64⌋)

    The spring pulls the threshold back to the baseline, as a heartbeat returns to it. With no
    drift it pulls towards zero, and is the leak by which a decoder forgets a flipped bit.

    `rows` is int8 with `drift ≥ 0`, and `steps ≥ 1` and `rise ≥ 0` are int16. So b stays between
    its last value and T, and no intermediate value reaches 2²⁷. `delta_tables` gives untrained
    tables, and `fit_tracker` trained ones.
    """

    FORMS, TAG, OPENING_COMPARISONS = FORMS, b"tracker1", MEMORY

    @cached_property
    def _taps(self) -> tuple[np.ndarray, np.ndarray]:
        return taps(self.length, self.bits)

    @cached_property
    def phi(self) -> np.ndarray:  # type: ignore[override]
        """The interpolation as a dense matrix. The tracker itself never needs it."""
        indices, weights = self._taps
        phi = np.zeros((self.bits, self.length))
        np.add.at(phi, (np.arange(self.bits)[:, None], indices), weights / (1 << WEIGHT_BITS))
        return phi

    def measure(self, frames: np.ndarray) -> np.ndarray:
        """What the comparator sees, after the frames were rounded to counts."""
        return self.counts.to_values(self._sums(frames).T / (1 << WEIGHT_BITS))

    def _sense(self, frames: np.ndarray, noise: np.ndarray | None) -> tuple[Trace, np.ndarray]:
        in_counts = None if noise is None else noise.T / self.counts.unit
        trace = self._run(levels_of(self._sums(frames), in_counts))
        return trace, np.broadcast_to(phases(self.length, self.bits) / PHASES, trace.bits.shape)

    def compare_and_watch(
        self, frames: np.ndarray, levels: tuple[float, float], deviation: float
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        bits, flaws = super().compare_and_watch(frames, levels, deviation)
        return bits, baseline_flaw(frames, self._opening, levels) | flaws

    @cached_property
    def _opening(self) -> np.ndarray:
        return self.thresholds_for(np.repeat([[False], [True]], MEMORY + 1, axis=1))

    def times_for(self, bits: np.ndarray) -> np.ndarray:
        return np.tile(phases(self.length, self.bits) / PHASES, (len(bits), 1))

    def _sums(self, frames: np.ndarray) -> np.ndarray:
        return weighted_sums(self.counts.from_values(frames), *self._taps)

    def follow(self, bits: np.ndarray) -> Trace:
        return self._run(np.ascontiguousarray(bits.T > 0))

    def _run(self, given: np.ndarray) -> Trace:
        return Trace(*(part[:, 0].T for part in run_rule(self._tables, given[:, None])))
