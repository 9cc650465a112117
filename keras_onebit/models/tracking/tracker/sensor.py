"""One comparator whose threshold follows the signal."""

from functools import cached_property

import numpy as np

from keras_onebit.models.tracking.interpolation import (
    PHASES,
    WEIGHT_BITS,
    levels_of,
    phases,
    taps,
    weighted_sums,
)
from keras_onebit.models.tracking.rules import RuleSensor
from keras_onebit.models.tracking.tracker.rule import FORMS, MEMORY, Trace, run_rule
from keras_onebit.signals.ranges import Range

# Just beyond the opening's reach, the next step makes up the rest and the error stays small.
_MARGIN = 1.15
# A movement can throw one or two frames of any recording that far.
_FRAMES_IN_A_ROW = 3
_SAMPLES_A_FRAME = 32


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
    advice = (
        "This sensor has no fixed thresholds or feedback: they follow the signal. "
        "Use thresholds_for(bits)."
    )

    @cached_property
    def _taps(self) -> tuple[np.ndarray, np.ndarray]:
        return taps(self.length, self.bits)

    def fixed_arrays(self) -> dict[str, np.ndarray]:
        """The interpolation as a dense matrix. The tracker itself never needs it."""
        indices, weights = self._taps
        phi = np.zeros((self.bits, self.length))
        np.add.at(phi, (np.arange(self.bits)[:, None], indices), weights / (1 << WEIGHT_BITS))
        return {"phi": phi}

    def measure(self, frames: np.ndarray) -> np.ndarray:
        """What the comparator sees, after the frames were rounded to counts."""
        return self.counts.to_values(self._sums(frames).T / (1 << WEIGHT_BITS))

    def _sense(self, frames: np.ndarray, noise: np.ndarray | None) -> tuple[Trace, np.ndarray]:
        in_counts = None if noise is None else noise.T / self.counts.unit
        trace = self._run(levels_of(self._sums(frames), in_counts))
        return trace, np.broadcast_to(phases(self.length, self.bits) / PHASES, trace.bits.shape)

    def _flaws(self, frames: np.ndarray, trained: Range) -> dict[str, np.ndarray]:
        own = baseline_flaw(frames, self._opening, trained.levels)
        return super()._flaws(frames, trained) | own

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


def baseline_flaw(
    frames: np.ndarray, opening: np.ndarray, trained: tuple[float, float]
) -> dict[str, np.ndarray]:
    """The warning, and the frames that stay on a level beyond the opening and the training data.

    Args:
        opening: the first thresholds, (2, few), when all bits are clear and when all are set.
        trained: the lowest and highest level that a training frame can have had.
    """
    low, high = opening[:, 0] + _MARGIN * (opening[:, -1] - opening[:, 0])
    low, high = min(low, trained[0]), max(high, trained[1])
    samples = frames[:, :: max(1, frames.shape[1] // _SAMPLES_A_FRAME)]
    levels = np.median(samples, axis=1)
    # Where the signal is too large as a whole, subtracting its baseline would not help.
    is_off = ((levels < low) | (levels > high)) & (np.ptp(samples, axis=1) < high - low)
    run = min(_FRAMES_IN_A_ROW, len(frames))
    is_off &= np.convolve(is_off, np.ones(run), "valid").max() == run
    message = (
        f"The input's baseline lies outside {low:.3g} to {high:.3g}, which this tracker cannot "
        "reach at once, so each such frame will start with a false spike. Subtract the "
        "baseline, or use a SAR model or a paced sensor: for ECG, pretrained:ecg-paced-1 and "
        "pretrained:ecg-paced-2 take baselines up to ±10 mV."
    )
    return {message: is_off}
