"""One comparator that chooses both its threshold and the wait before its next comparison."""

import numpy as np

from keras_onebit.models.tracking.paced.rule import (
    FORMS,
    OPENING_COMPARISONS,
    Clock,
    Trace,
    run_rule,
)
from keras_onebit.models.tracking.rules import RuleSensor


class Paced(RuleSensor):
    """Spends a frame's comparisons where the signal moves. The decoder replays the times.

    Time t counts the ticks of `Clock`, and the threshold T quarters of a count. Both start at 0.
    With y(t) the counts interpolated as for a tracker, comparison i gives

        bit = y(t) ≥ ⌊T / 4⌋,   r = 2 bit − 1

    The first twelve find the level: `T = clip(T + 4 r opening[i])` and `t = t + 1`. After them the
    scale s starts at `first_scale`, its slow mean μ at `64 first_mean`, and the pace p, the move d
    and the last wait's inverse q at 0. Each of the last five bits sets a bit of the context c if
    it differs from the one before it. Then

        e = 64 s − μ,   μ = μ + ⌊e rate / 2¹¹⌋
        band = clip(⌊(zoom e + 256 centre) / 2¹⁶⌋, 0, 7)
        growth, jump, push, inertia, pace, wait = rows[32 band + c]
        s = clip(s + growth, 0, 447),   k = r POWERS[⌊s / 8⌋]
        p = ⌊keep p / 256⌋ + pace
        u = clip(p + wait + bias − ⌊gain (t − ⌊i stride / 2¹²⌋) / 2¹²⌋, 0, 255)
        w = min(POWERS[⌊u / 8⌋], i + 1 + spare − t),   t = t + w
        d = clip16(⌊(⌊inertia min(w q, 1023) / 256⌋ d + push k) / 64⌋),   q = INVERSES[⌊u / 8⌋]
        T = clip(T + d + ⌊jump k / 64⌋)

    The band sees the step only relative to its mean, and the context only changes of the bits. So
    the rule treats a signal alike at any gain, level and sign. `gain` and `bias` keep the budget:
    they shorten the waits when time runs ahead of the comparisons, and are those of the octave of
    the number of comparisons left. No intermediate value exceeds 2³⁰ + 2²³.
    """

    FORMS, TAG, OPENING_COMPARISONS = FORMS, b"paced\0\0\1", OPENING_COMPARISONS
    advice = (
        "A paced sensor has no fixed sensing matrix, and no fixed thresholds or feedback, because "
        "its times follow the signal. Use times_for(bits) and thresholds_for(bits)."
    )

    @property
    def clock(self) -> Clock:
        return Clock(self.length, self.bits)

    def measure(self, frames: np.ndarray) -> np.ndarray:
        levels = self._levels(frames)
        times = run_rule(self._tables, self.clock, levels).times.T
        return self.counts.to_values(np.take_along_axis(levels, times, axis=1))

    def deviation(self, frames: np.ndarray) -> np.ndarray:
        """That of the signal, since the comparisons crowd on its peaks."""
        return np.full(self.bits, frames.std())

    def _sense(self, frames: np.ndarray, noise: np.ndarray | None) -> tuple[Trace, np.ndarray]:
        noise = None if noise is None else noise.T / self.counts.unit
        trace = run_rule(self._tables, self.clock, self._levels(frames), noise=noise)
        return Trace(*(part.T for part in trace)), trace.times.T / self.clock.ticks

    def times_for(self, bits: np.ndarray) -> np.ndarray:
        return self.follow(bits).times / self.clock.ticks

    def follow(self, bits: np.ndarray) -> Trace:
        """The trace of `bits`, with each part as (batch, m)."""
        trace = run_rule(self._tables, self.clock, np.ascontiguousarray(bits.T > 0))
        return Trace(*(part.T for part in trace))

    def _levels(self, frames: np.ndarray) -> np.ndarray:
        return self.clock.levels(self.counts.from_values(frames))
