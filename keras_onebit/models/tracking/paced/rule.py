"""The paced sensor's tables, and its rule in NumPy. `Paced` gives the equations."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from keras_onebit.models.tracking.interpolation import WEIGHT_BITS, taps
from keras_onebit.models.tracking.rules import Table, Tables
from keras_onebit.sensors.counts import HIGHEST, LOWEST

#: The columns of the table `rows`.
GROWTH, JUMP, PUSH, INERTIA, PACE, WAIT = range(6)
#: The comparisons that search for the level, one tick apart.
OPENING_COMPARISONS = 12
#: A row is chosen by whether each of the last bits changed, and by the band of the scale.
MEMORY, BANDS = 5, 8
CONTEXTS = 1 << MEMORY
#: Scales and waits are logarithms, in 32nds of an octave. `POWERS[s // 8]` is the size of s.
SCALES, WAITS = 448, 256
POWERS = np.rint(2 ** (np.arange(SCALES // 8) / 4)).astype(np.int32)
INVERSES = 255 // POWERS[: WAITS // 8]
#: The threshold is kept in quarters of a count, so that quiet signals get fine steps.
QUARTERS = 4 * LOWEST, 4 * HIGHEST
#: `_N[k]` is k. In the rule's loop, a Python integer would cost as much as the operation on it.
_N = [np.array(k, np.int32) for k in range(CONTEXTS)]

FORMS = {
    "rows": Table((BANDS * CONTEXTS, 6), "int8", -128, 127),
    "opening": Table((OPENING_COMPARISONS,), "int16", 0, HIGHEST),
    # first_scale, first_mean, zoom, centre and keep
    "constants": Table((5,), "int16", 0, [SCALES - 1, SCALES - 1, 255, 2047, 240]),
    "gains": Table((16,), "int16", 0, 2**14),
    "biases": Table((16,), "int16", -1024, 1023),
    "rates": Table((4,), "int16", 0, 255),
}


@dataclass(frozen=True)
class Clock:
    """The ticks of a frame of `length` samples that has `bits` comparisons."""

    length: int
    bits: int

    @property
    def ticks(self) -> int:
        """Ticks a sample: 8, or fewer where the comparisons are rare."""
        return 1 << min(max((16 * self.bits // self.length).bit_length() - 1, 0), 3)

    @property
    def total(self) -> int:
        return self.length * self.ticks

    @property
    def stride(self) -> int:
        """The average wait, in 4,096ths of a tick."""
        return (self.total << 12) // self.bits

    @property
    def spare(self) -> int:
        """Comparison i is no later than `i + spare`, so the last still meets the last sample."""
        return self.total - self.ticks - (self.bits - 1)

    def schedule(self) -> np.ndarray:
        """(2, m): the tick at which each comparison is due, and the latest for the one after it."""
        i = np.arange(self.bits, dtype=np.int64)
        return np.array([i * self.stride >> 12, i + 1 + self.spare], np.int32)

    def segments(self) -> Iterator[tuple[range, int, int]]:
        """Runs of comparisons after the opening, with their entry of `gains` and of `rates`."""

        def entries(i: int) -> tuple[int, int]:
            return (self.bits - 1 - i).bit_length(), min((i >> 5).bit_length(), 3)

        for both, members in groupby(range(OPENING_COMPARISONS, self.bits), entries):
            run = list(members)
            yield range(run[0], run[-1] + 1), *both

    def weights(self) -> np.ndarray:
        """(4, ticks): what the four samples around each tick count for."""
        return (taps(1, self.ticks)[1].T / (1 << WEIGHT_BITS)).astype(np.float32)

    def levels(self, counts: np.ndarray) -> np.ndarray:
        """Frames (batch, n) at every tick, (batch, total). Float32 holds these sums exactly."""
        padded = np.pad(counts.astype(np.float32), [(0, 0), (1, 2)], mode="edge")
        fours = np.ascontiguousarray(sliding_window_view(padded, counts.shape[1], axis=1))
        return (fours.transpose(0, 2, 1) @ self.weights()).reshape(len(counts), self.total)


class Trace(NamedTuple):
    """What happened at each comparison, (m, lanes). Thresholds are in counts, times in ticks."""

    bits: np.ndarray
    thresholds: np.ndarray
    times: np.ndarray
    kicks: np.ndarray  # the step, in quarters of a count, with the sign of the bit


def run_rule(
    tables: Tables,
    clock: Clock,
    given: np.ndarray,
    *,
    noise: np.ndarray | None = None,
    lanes: tuple[np.ndarray, np.ndarray] | None = None,
) -> Trace:
    """Run the rule on many frames side by side.

    Args:
        given: the bits that were sent (m, batch), or the `Clock.levels` to compare.
        noise: (m, lanes), in counts.
        lanes: for rules that are stacked along the tables' first axis, the rule and the frame of
            each lane. By default one rule runs on each frame.
    """
    replays = given.dtype == bool
    frames = np.arange(given.shape[1] if replays else given.shape[0])
    rule, frames = lanes or (np.zeros_like(frames), frames)
    shape = clock.bits, len(rule)
    trace = Trace(
        bits=np.empty(shape, bool),
        thresholds=np.empty(shape, np.int32),
        times=np.empty(shape, np.int32),
        kicks=np.empty(shape, np.int32),
    )
    rows = tables["rows"].reshape(-1, 6).T.astype(np.int32, order="C")

    # NumPy is quickest on whole arrays of one shape and type.
    def for_each_lane(name: str) -> np.ndarray:
        return np.atleast_2d(tables[name])[rule].T.astype(np.int32, order="C")

    def full(value: int | np.ndarray) -> np.ndarray:
        return np.full(len(rule), value, np.int32)

    opening, rates = for_each_lane("opening"), for_each_lane("rates")
    gains, biases = for_each_lane("gains"), for_each_lane("biases")
    zero, top_ratio = full(0), full(1023)
    top_band, top_scale = full(BANDS - 1), full(SCALES - 1)
    lowest, highest = full(LOWEST), full(HIGHEST)
    bottom, top = map(full, QUARTERS)
    steps, waits = POWERS.repeat(8), np.stack([POWERS[: len(INVERSES)], INVERSES]).repeat(8, 1)
    first_row, first_tick = full(rule * BANDS * CONTEXTS), frames * clock.total
    scale, mean, zoom, centre, keep = for_each_lane("constants")
    mean, centre, levels = mean << 6, centre << 8, given.reshape(-1)
    threshold = move = inverse = pace = time = history = zero
    due, latest = clock.schedule()

    def compare(i: int) -> np.ndarray:
        trace.times[i] = time
        compared, bit = np.right_shift(threshold, _N[2], out=trace.thresholds[i]), trace.bits[i]
        if replays:
            bit[:] = given[i]
        else:
            level = levels.take(first_tick + time, mode="wrap")
            level = level if noise is None else level + noise[i]
            np.greater_equal(level, compared.astype(np.float32), out=bit)
        return bit.astype(np.int32)

    for i in range(OPENING_COMPARISONS):
        history = history + history + (bit := compare(i))
        trace.kicks[i] = (2 * bit - 1) * 4 * opening[i]
        threshold, time = (threshold + trace.kicks[i]).clip(*QUARTERS), time + 1
    for run, budget, stage in clock.segments():
        gain, bias, rate = gains[budget], biases[budget], rates[stage]
        for i in run:
            history = history + history + (bit := compare(i))
            excess = (scale << _N[6]) - mean
            mean = mean + (excess * rate >> _N[11])
            band = np.minimum(np.maximum((excess * zoom + centre) >> _N[16], zero), top_band)
            context = (history ^ history >> _N[1]) & _N[CONTEXTS - 1]
            row = (band << _N[MEMORY]) + context + first_row
            growth, jump, push, inertia, quicken, hold = rows.take(row, 1, mode="wrap")
            scale = np.minimum(np.maximum(scale + growth, zero), top_scale)
            kick = np.multiply(steps.take(scale), bit + bit - _N[1], out=trace.kicks[i])

            pace = (pace * keep >> _N[8]) + quicken
            code = pace + hold + bias - ((time - due[i, ...]) * gain >> _N[12])
            wait, next_inverse = waits.take(code, 1, mode="clip")
            wait = np.minimum(wait, latest[i, ...] - time)
            carry = np.minimum(wait * inverse, top_ratio) * inertia >> _N[8]
            time, inverse = time + wait, next_inverse

            move = np.minimum(np.maximum((carry * move + push * kick) >> _N[6], lowest), highest)
            threshold = threshold + move + (jump * kick >> _N[6])
            threshold = np.minimum(np.maximum(threshold, bottom), top)
    return trace
