"""One comparator whose threshold follows the signal."""

import hashlib
from functools import cached_property

import numpy as np

from keras_onebit import limits
from keras_onebit.sensors.counts import Counts
from keras_onebit.sensors.interpolation import WEIGHT_BITS, levels_of, taps, weighted_sums
from keras_onebit.sensors.sensor import Layout, Sensor, Weights
from keras_onebit.sensors.tracker_rule import SHAPES, USUAL, Tables, Trace, checked_tables, run_rule


class Tracker(Sensor):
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

    def __init__(self, length: int, bits: int, counts: Counts, tables: Tables) -> None:
        self.length = limits.whole_number("length", length, 2, limits.MAX_LENGTH)
        self.bits = limits.whole_number("bits", bits, 1, limits.MAX_BITS)
        self.counts = counts
        self._tables = checked_tables(tables)
        self._taps = taps(self.length, self.bits)

    @classmethod
    def from_weights(cls, layout: Layout, weights: Weights) -> "Tracker":
        counts, *arrays = weights["encoder"]
        tables = dict(zip(SHAPES, arrays, strict=True))
        return cls(layout.length, layout.bits, Counts(*counts.tolist()), tables)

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

    def compare(self, frames: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        in_counts = None if noise is None else noise.T / self.counts.unit
        return np.ascontiguousarray(self._run(levels_of(self._sums(frames), in_counts)).bits)

    def thresholds_for(self, bits: np.ndarray) -> np.ndarray:
        return threshold_values(self._follow(bits).thresholds, self.counts)

    def steps_for(self, bits: np.ndarray) -> np.ndarray:
        """The step that each bit chose, so it depends on that bit too."""
        return self._follow(bits).steps / self._tables["steps"][USUAL]

    def tables(self) -> dict[str, np.ndarray]:
        return dict(self._tables)

    def full_scale(self) -> tuple[float, float]:
        return self.counts.full_scale()

    @cached_property
    def fingerprint(self) -> str:
        # A bank's hash starts with its number of bits, which these eight bytes are far above.
        digest = hashlib.sha256(b"tracker1")
        digest.update(np.array([self.length, self.bits], "<i8").tobytes())
        digest.update(np.array([self.counts.unit, self.counts.zero + 0.0], "<f8").tobytes())
        for name in ("rows", "steps", "rise"):
            digest.update(self._tables[name].astype("<i2").tobytes())
        return digest.hexdigest()[:32]

    def _sums(self, frames: np.ndarray) -> np.ndarray:
        return weighted_sums(self.counts.from_values(frames), *self._taps)

    def _follow(self, bits: np.ndarray) -> Trace:
        return self._run(np.ascontiguousarray(bits.T > 0))

    def _run(self, given: np.ndarray) -> Trace:
        return Trace(*(part[:, 0].T for part in run_rule(self._tables, given[:, None])))


def threshold_values(thresholds: np.ndarray, counts: Counts) -> np.ndarray:
    """Thresholds in the user's units: halfway between the sum that ties and the one below it."""
    return counts.to_values(thresholds - 0.5 / (1 << WEIGHT_BITS))
