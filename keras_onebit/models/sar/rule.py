"""The rule of `core.c` on arrays, a row for each frame. The C has the comments on its steps.

NumPy runs it where the C is not compiled, and TensorFlow in the exports. So it takes int32 arrays
of either library, and the few functions that differ between them from `Arrays`.

One batch may also hold stored frames that have no guard, as in `unguarded.c`. Only those have a
price, an allowance or a bound.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from keras_onebit.models.sar import frames as layout
from keras_onebit.models.sar import tables as t

ORDER = 12
#: No threshold, or no outer end.
NONE = 1 << 30
#: No sample sends more, whatever the tables and the answers are: one for its side, 15 up the
#: ladder, 9 of the longest step across the range, and 21 to bisect that.
MOST_COMPARISONS = 46
#: Where a sample's search is. It is cut if the frame has no room for it.
SEEKING, CHECKING, CHECKED, ALARMED, CUT = range(5)
_MISS, _MISS_BEFORE, _DRIFT, SLOPE, _TREND, PULL, _LEVEL = range(7)
POWERS = 2 ** np.arange(31, dtype=np.int32)
_STAGES = np.arange(ORDER, dtype=np.int32)


class Arrays(NamedTuple):
    """A library's functions. Those that have an axis work along the last."""

    where: Callable[..., Any]
    minimum: Callable[..., Any]
    maximum: Callable[..., Any]
    take: Callable[..., Any]
    stack: Callable[..., Any]
    concat: Callable[..., Any]
    sum: Callable[..., Any]
    cumsum: Callable[..., Any]
    matmul: Callable[..., Any]
    number: Callable[..., Any]  # truth values as 0 and 1


class Memory(NamedTuple):
    """The frame, and the samples before this one."""

    opening: Any
    count: Any
    limit: Any
    allowance: Any
    time: Any
    estimate: Any
    height: Any
    is_above: Any
    has_changed: Any
    wait: Any
    fast: Any
    middle: Any
    slow: Any
    unit: Any
    log_unit: Any
    log_scale: Any
    log_deviation: Any
    price: Any
    changes: Any
    depth: Any
    opens: Any
    unrest: Any
    peak: Any
    moves: Any
    sums: Any
    differences: Any
    reflections: Any
    backward: Any


class Plan(NamedTuple):
    """What is fixed before a sample's first comparison."""

    prediction: Any
    log_scale: Any
    price: Any
    reach: Any
    is_guarded: Any
    in_cells: Any
    outputs: Any


class Search(NamedTuple):
    """What a sample's comparisons change. While `CHECKING`, the threshold is the guess."""

    threshold: Any
    phase: Any
    count: Any
    origin: Any
    side: Any
    log_side: Any
    inner: Any
    outer: Any
    used: Any
    rung: Any


class Rule:
    def __init__(self, arrays: Arrays, tables: t.Tables, length: int) -> None:
        self.arrays, self.tables, self.length = arrays, tables, length

    def open(self, openings: Any, limits: Any) -> Memory:
        """`limits` are the places in the frames at which the comparisons must end."""
        xp, zero = self.arrays, self.zeros(openings)
        quarter = self.length * xp.take(POWERS, openings // layout.CODES % 4)
        is_guarded = layout.is_guarded(openings)
        unguarded_limits = xp.minimum(limits, 4 * quarter + layout.largest_bits(0) - 1)
        stages = xp.stack([zero] * ORDER)
        return Memory(*[zero] * len(Memory._fields))._replace(
            opening=openings,
            count=xp.where(is_guarded, layout.OPENING_BITS, zero + layout.UNGUARDED_OPENING_BITS),
            limit=xp.where(is_guarded, limits, unguarded_limits),
            allowance=xp.where(is_guarded, NONE, layout.UNGUARDED_OPENING_BITS + quarter),
            fast=zero + 512,
            middle=zero + 512,
            unit=zero + 512,
            log_unit=zero + 9 * 32,
            slow=zero + 256 * 9 * 32,
            moves=xp.stack([zero] * 7),
            sums=stages,
            differences=stages,
            reflections=stages,
            backward=stages,
        )

    def end(self, m: Memory, has_ended: Any) -> Memory:
        """Frames that have ended get no further threshold."""
        return m._replace(limit=self.arrays.where(has_ended, m.count, m.limit))

    def zeros(self, counts: Any) -> Any:
        """One for each of some numbers that are not negative. TFLite's converter would fold a
        product with zero into a constant of the wrong shape.
        """
        return self.arrays.minimum(counts, 0)

    def observe(self, m: Memory) -> Any:
        xp, log_unit = self.arrays, m.log_unit
        inverse, divisor = 96 - 3 * (log_unit % 32) // 2, xp.take(POWERS, log_unit // 32)
        moves = m.moves * (inverse * (2 * m.is_above - 1))[:, None] // divisor[:, None]
        others = [
            (m.fast - m.middle) * inverse // divisor // 4,
            (m.slow // 256 - log_unit) // 2,
            (m.log_scale + 64 - log_unit) // 2,
            (m.log_deviation + 64 - log_unit) // 2,
            (m.peak // 32 - 64 - log_unit) // 2,
            self._clip(log_unit - m.price - 256, 6),
            xp.minimum(10 * m.wait, 62 + 2 * m.wait),
            m.has_changed * 64 - 32,
            m.changes // 16,
            16 * m.opens,
            m.depth // 8 - 48,
            m.unrest // 128 - 32,
            m.reflections[:, 0] // 512,
        ]
        return self._clip(xp.concat([moves, xp.stack(others)]), 7)

    def think(self, features: Any) -> Any:
        xp, hidden, output = self.arrays, self.tables["hidden"], self.tables["output"]
        units = xp.maximum(xp.matmul(features, hidden[1:]) + hidden[0], 0)
        return (xp.matmul(units, output[1:]) + output[0]) // 2**t.OUTPUT_SHIFT

    def plan(self, m: Memory, outputs: Any) -> tuple[Plan, Search]:
        xp, is_later, sign = self.arrays, m.time > 0, 2 * m.is_above - 1
        outputs = outputs * xp.number(is_later)[:, None]
        clipped, pull = self._clip(outputs, 8), m.moves[:, PULL]
        change = sign * clipped[:, t.SHIFT] * (m.unit // 4) + clipped[:, t.OF_PULL] * pull
        change += clipped[:, t.OF_SLOPE] * m.moves[:, SLOPE]
        prediction = self._clip(m.estimate - pull + (change + 64) // 128, 28)
        log_scale = xp.where(is_later, m.log_unit - 64 + clipped[:, t.SCALE], 12 * 32)
        price = 2 * xp.maximum(m.count - m.allowance, 0)
        guard = layout.guard_of(m.opening)
        is_guarded, is_tight = guard != layout.UNGUARDED, guard > layout.USUAL
        is_bounded = (m.opening >= layout.BOUNDED) & (price == 0) & ~is_guarded
        reach = xp.where(is_tight, layout.TIGHT_REACH, layout.USUAL_REACH)
        plan = Plan(prediction, log_scale, price, reach, is_guarded, is_tight | is_bounded, outputs)

        wishes = (log_scale + outputs[:, t.FIRST] - price > 132) | (m.wait == 31) | is_bounded
        compares = (wishes & ~is_tight) | ((log_scale > 135) & is_tight)
        origin, zero = prediction - 16 * sign * xp.number(is_bounded), self.zeros(m.count)
        threshold = xp.where((compares | is_guarded) & (m.count < m.limit), origin, NONE)
        phase = xp.where(is_guarded & ~compares, CHECKING, SEEKING)
        return plan, Search(
            threshold, phase, m.count, origin, zero, zero, zero, zero + NONE, zero, zero
        )

    def answer(self, m: Memory, plan: Plan, s: Search, answers: Any) -> Search:
        """An answer is 1 above the threshold or the guard, -1 below, and 0 inside the guard.

        Frames that have no threshold ignore theirs.
        """
        xp, outputs, is_active = self.arrays, plan.outputs, s.threshold != NONE
        is_check = is_active & (s.phase == CHECKING)
        is_alarm, holds = is_check & (answers != 0), is_check & (answers == 0)
        is_first = is_active & ~is_check & (s.used == 0)
        is_later = is_active & ~is_check & (s.used > 0)

        side = xp.where(is_first | is_alarm, answers, s.side)
        onward = side * (2 * m.is_above - 1)
        log_side = xp.where(is_first, plan.log_scale + onward * outputs[:, t.SKEW], s.log_side)
        distance, is_beyond = side * (s.threshold - s.origin), is_later & (answers == side)
        outer = xp.where(is_later & ~is_beyond, distance, s.outer)
        rung = xp.minimum(s.rung + xp.number(is_beyond & (outer == NONE)), len(t.LADDER) - 1)
        is_sent = is_active & ~holds
        s = Search(
            threshold=s.threshold,
            phase=xp.where(is_alarm, ALARMED, xp.where(holds, CHECKED, s.phase)),
            count=s.count + xp.number(is_sent),
            origin=xp.where(is_alarm, s.threshold, s.origin),
            side=side,
            log_side=xp.where(is_alarm, xp.maximum(plan.log_scale, 150), log_side),
            inner=xp.where(is_alarm, plan.reach, xp.where(is_beyond, distance, s.inner)),
            outer=outer,
            used=s.used + xp.number(is_sent),
            rung=xp.where(is_alarm, 3, rung),
        )
        second = xp.where(onward > 0, outputs[:, t.ONWARD], outputs[:, t.BACK])
        wish = plan.log_scale + xp.where(is_later, outputs[:, t.THIRD], second) - plan.price
        return self._search(plan, s, wish, is_sent & (s.count < m.limit))

    def _search(self, plan: Plan, s: Search, wish: Any, goes_on: Any) -> Search:
        xp, is_open, rung = self.arrays, s.outer == NONE, self._rung(s)
        wants_to_climb = (wish > 160) | (s.rung > 1) | plan.in_cells
        climbs = is_open & wants_to_climb & (s.side * s.origin + s.inner <= layout.RANGE)
        widest = xp.where(plan.in_cells, 32, self._power(6 * 32 + plan.price))
        bisects = ~is_open & (s.outer - s.inner > widest)
        checks = goes_on & is_open & ~wants_to_climb & plan.is_guarded

        log_step = xp.where(checks, rung[:, 1], rung[:, 0] + plan.outputs[:, t.STRIDE])
        step = xp.where(is_open, self._power(log_step), (s.outer - s.inner) // 2)
        step = xp.where(plan.in_cells, xp.maximum((step + 15) // 32 * 32, 32), step)
        has_threshold = checks | (goes_on & (climbs | bisects))
        return s._replace(
            threshold=xp.where(has_threshold, s.origin + s.side * (s.inner + step), NONE),
            phase=xp.where(checks, CHECKING, s.phase),
        )

    def settle(self, m: Memory, plan: Plan, s: Search) -> Memory:
        xp, is_compared, is_open = self.arrays, s.used > 0, s.outer == NONE
        rung, guard = self._rung(s), layout.guard_of(m.opening)
        distance = xp.where(is_open, s.inner + self._power(rung[:, 1]), (s.inner + s.outer) // 2)
        estimate = xp.where(is_compared, s.origin + s.side * distance, plan.prediction)
        estimate = xp.where(guard == layout.EXACT, (estimate + 15) // 32 * 32, estimate)
        width = xp.where(is_open, 0, s.outer - s.inner)
        log_deviation = xp.where(is_open, rung[:, 2], self._log(width // 4 + 1))
        log_deviation = xp.where(is_compared, log_deviation, plan.log_scale)
        log_deviation = xp.where(guard > layout.USUAL, 64, log_deviation)
        is_above = xp.where(is_compared, xp.number(s.side > 0), m.is_above)
        has_changed = xp.where(is_compared, xp.number(is_above != m.is_above), m.has_changed)
        changes = m.changes + (has_changed * 2048 - 1024 - m.changes) // 8
        opens = xp.minimum(m.opens + 1, 7) * xp.number(is_open)

        is_later = m.time > 0
        miss = xp.where(is_later, self._clip(estimate - plan.prediction, 20), 0)
        slope = xp.where(is_later, self._clip(estimate - m.estimate, 20), 0)
        deviation = xp.where(is_later, self._power(xp.minimum(log_deviation, 20 * 32)), 128)
        return self._remember(m, miss, slope, deviation)._replace(
            count=s.count,
            allowance=m.allowance + 3 * xp.take(POWERS, m.opening // layout.CODES % 4),
            time=m.time + 1,
            estimate=estimate,
            is_above=is_above,
            has_changed=has_changed,
            wait=xp.where(is_compared, 0, xp.minimum(m.wait + 1, 31)),
            log_scale=plan.log_scale,
            log_deviation=log_deviation,
            price=plan.price,
            changes=xp.where(is_compared, changes, m.changes),
            depth=m.depth + (256 * xp.minimum(s.used, 4) - m.depth) // 8,
            opens=xp.where(is_compared, opens, m.opens),
        )

    def trace(self, before: Memory, plan: Plan, s: Search, after: Memory) -> list[Any]:
        """A sample's entries in the rows of `running.Trace` that the decoder takes."""
        xp = self.arrays
        return [
            after.estimate,
            plan.prediction,
            plan.log_scale,
            after.log_deviation,
            s.used,
            s.side * xp.number(s.outer == NONE),
            before.reflections[:, 0],
            before.reflections[:, 1],
            xp.number((before.count < before.limit) & ~plan.in_cells),
        ]

    def _remember(self, m: Memory, miss: Any, slope: Any, deviation: Any) -> Memory:
        xp = self.arrays
        absolute = xp.maximum(miss, -miss)
        size = absolute + deviation + 3 * xp.maximum(absolute, deviation)
        damping = xp.minimum(xp.maximum(self._log(m.unit + size // 2 + 32) // 16 - 11, 4), 30)
        fast = m.fast + (size - m.fast) * 7 // 16
        middle = m.middle + (size - m.middle) // xp.where(m.time < 16, 4, 16)
        unit = (fast + middle) // 2 + 20
        log_unit = self._log(unit)
        log_unit += 12 * xp.maximum(xp.minimum(log_unit, 704) - 688, 0)
        slow = m.slow + (256 * log_unit - m.slow) // xp.where(m.time < 64, 16, 128)
        change = xp.maximum(256 * log_unit - slow, slow - 256 * log_unit)

        height = m.height + 16 * slope
        m, predicted = self._lattice(self._adapt(m), self._clip((height + 8) // 16, 15), damping)
        height = self._clip(height - height // 64, 18)
        drift, trend = m.moves[:, _DRIFT], m.moves[:, _TREND]
        moves = [
            miss,
            m.moves[:, _MISS],
            drift + (miss - drift) // 4,
            slope,
            trend + (m.moves[:, SLOPE] - trend) // 2,
            (height - predicted // 64 + 8) // 16,
            height // 128,
        ]
        return m._replace(
            height=height,
            fast=fast,
            middle=middle,
            slow=slow,
            unit=unit,
            log_unit=log_unit,
            unrest=m.unrest + (change - m.unrest) // 256,
            peak=xp.where(m.time < 16, 0, xp.maximum(m.peak - 3, 32 * log_unit)),
            moves=xp.stack(moves),
        )

    def _adapt(self, m: Memory) -> Memory:
        xp, turn = self.arrays, m.time % ORDER
        chosen = xp.number(turn[:, None] == _STAGES)
        sums, differences, reflection = (
            xp.sum(part * chosen) for part in (m.sums, m.differences, m.reflections)
        )
        whole = sums + differences + xp.where(turn < 2, 40, 600)
        digits, excess = self.digits(whole), xp.where(whole >= 2**29, 4, 1)
        divisor = xp.take(POWERS, xp.maximum(digits - 15, 0))
        step = (sums - differences) // divisor * 16384 - reflection * (whole // divisor)
        step //= xp.take(POWERS, xp.minimum(digits, 15))

        def faded(energy: Any) -> Any:
            return chosen * ((energy - energy // 16) // excess - energy)[:, None]

        return m._replace(
            sums=m.sums + faded(sums),
            differences=m.differences + faded(differences),
            reflections=m.reflections + chosen * step[:, None],
        )

    def _lattice(self, m: Memory, value: Any, damping: Any) -> tuple[Memory, Any]:
        """All stages at once: a stage's forward error is the value less the products before it."""
        xp, before, reflections = self.arrays, m.backward, m.reflections
        products = (reflections * before + 8192) // 16384
        forward = _wrapped(value[:, None] - xp.cumsum(products) + products)
        backward = _wrapped(before - (reflections * forward + 8192) // 16384)
        backward = xp.concat([value[:, None], backward[:, :-1]])
        half, divisor = (forward + before) // 2, xp.take(POWERS, damping)[:, None]
        m = m._replace(
            sums=m.sums + half * half // divisor,
            differences=m.differences + (half - before) * (half - before) // divisor,
            backward=backward,
        )
        return m, xp.sum(reflections * backward // 16)

    def _rung(self, s: Search) -> Any:
        return self.arrays.take(t.LADDER, s.rung) + s.log_side[:, None]

    def digits(self, values: Any) -> Any:
        """The binary digits of numbers that are not negative."""
        return self.arrays.sum(self.arrays.number(values[:, None] >= POWERS))

    def _clip(self, values: Any, bits: int) -> Any:
        return self.arrays.minimum(self.arrays.maximum(values, -(2**bits)), 2**bits - 1)

    def _log(self, values: Any) -> Any:
        octaves = self.digits(values) - 1
        return 32 * octaves + values * 32 // self.arrays.take(POWERS, octaves) - 32

    def _power(self, sizes: Any) -> Any:
        xp = self.arrays
        sizes = xp.minimum(xp.maximum(sizes, 0), 26 * 32 - 1)
        return (32 + sizes % 32) * xp.take(POWERS, sizes // 32) // 32


def _wrapped(values: Any) -> Any:
    """As a conversion to int16 leaves them."""
    return (values + 32768) % 65536 - 32768
