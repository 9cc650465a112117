"""The rule of `core.c` on arrays, a row for each frame. The C has the comments on its steps.

NumPy runs it where the C is not compiled, and TensorFlow in the exports. So it takes int32 arrays
of either library, and the few functions that differ between them from `Arrays`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from keras_onebit.sensors.sar import tables as t
from keras_onebit.sensors.sar.frames import BOUNDED, CODES, OPENING_BITS, RANGE, largest_bits

ORDER = 12
#: No threshold, or no outer end.
NONE = 1 << 30
#: No sample takes more comparisons.
MOST_COMPARISONS = 52
_MISS, _MISS_BEFORE, _DRIFT, _SLOPE, _TREND, _PULL, _LEVEL = range(7)
_POWERS = 2 ** np.arange(31, dtype=np.int32)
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
    origin: Any
    log_scale: Any
    price: Any
    is_bounded: Any
    outputs: Any


class Search(NamedTuple):
    """What a sample's comparisons change."""

    threshold: Any
    count: Any
    side: Any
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
        quarter = self.length * xp.take(_POWERS, openings // CODES % 4)
        stages = xp.stack([zero] * ORDER)
        return Memory(*[zero] * len(Memory._fields))._replace(
            opening=openings,
            count=zero + OPENING_BITS,
            limit=xp.minimum(limits, 4 * quarter + largest_bits(0) - 1),
            allowance=OPENING_BITS + quarter,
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

    def zeros(self, counts: Any) -> Any:
        """One for each of some numbers that are not negative. TFLite's converter would fold a
        product with zero into a constant of the wrong shape.
        """
        return self.arrays.minimum(counts, 0)

    def observe(self, m: Memory) -> Any:
        xp, log_unit = self.arrays, m.log_unit
        inverse, divisor = 96 - 3 * (log_unit % 32) // 2, xp.take(_POWERS, log_unit // 32)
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
        clipped, pull = self._clip(outputs, 8), m.moves[:, _PULL]
        change = sign * clipped[:, t.SHIFT] * (m.unit // 4) + clipped[:, t.OF_PULL] * pull
        change += clipped[:, t.OF_SLOPE] * m.moves[:, _SLOPE]
        prediction = self._clip(m.estimate - pull + (change + 64) // 128, 28)
        log_scale = xp.where(is_later, m.log_unit - 64 + clipped[:, t.SCALE], 12 * 32)
        price = 2 * xp.maximum(m.count - m.allowance, 0)
        is_bounded = (m.opening >= BOUNDED) & (price == 0)
        origin = prediction - 16 * sign * xp.number(is_bounded)
        compares = (log_scale + outputs[:, t.FIRST] - price > 132) | (m.wait == 31) | is_bounded
        threshold, zero = (
            xp.where(compares & (m.count < m.limit), origin, NONE),
            self.zeros(m.count),
        )
        return (
            Plan(prediction, origin, log_scale, price, is_bounded, outputs),
            Search(threshold, m.count, zero, zero, zero + NONE, zero, zero),
        )

    def narrow(self, m: Memory, plan: Plan, s: Search, bits: Any) -> Search:
        """Frames that have no threshold ignore their bit."""
        xp, is_active, answer = self.arrays, s.threshold != NONE, 2 * bits - 1
        is_later = is_active & (s.used > 0)
        side = xp.where(is_active & (s.used == 0), answer, s.side)
        distance = side * (s.threshold - plan.origin)
        is_beyond = is_later & (answer == side)
        inner = xp.where(is_beyond, distance, s.inner)
        outer = xp.where(is_later & (answer != side), distance, s.outer)
        is_open, outputs = outer == NONE, plan.outputs
        rung = xp.minimum(s.rung + xp.number(is_beyond & is_open), len(t.LADDER) - 1)
        count, used = s.count + xp.number(is_active), s.used + xp.number(is_active)

        is_onward = side == 2 * m.is_above - 1
        second = xp.where(is_onward, outputs[:, t.ONWARD], outputs[:, t.BACK])
        wish = plan.log_scale + xp.where(is_later, outputs[:, t.THIRD], second) - plan.price
        climbs = ((wish > 160) | (rung > 1) | plan.is_bounded) & is_open
        climbs &= side * plan.origin + inner <= RANGE
        widest = xp.where(plan.is_bounded, 32, self._power(6 * 32 + plan.price))
        bisects = (outer - inner > widest) & ~is_open
        log_step = self._rung(m, plan, side, rung)[:, 0] + outputs[:, t.STRIDE]
        step = xp.where(is_open, self._power(log_step), (outer - inner) // 2)
        step = xp.where(plan.is_bounded, xp.maximum((step + 15) // 32 * 32, 32), step)
        compares = is_active & (climbs | bisects) & (count < m.limit)
        threshold = xp.where(compares, plan.origin + side * (inner + step), NONE)
        return Search(threshold, count, side, inner, outer, used, rung)

    def settle(self, m: Memory, plan: Plan, s: Search) -> Memory:
        xp, is_compared, is_open = self.arrays, s.used > 0, s.outer == NONE
        rung = self._rung(m, plan, s.side, s.rung)
        distance = xp.where(is_open, s.inner + self._power(rung[:, 1]), (s.inner + s.outer) // 2)
        estimate = xp.where(is_compared, plan.origin + s.side * distance, plan.prediction)
        width = xp.where(is_open, 0, s.outer - s.inner)
        log_deviation = xp.where(is_open, rung[:, 2], self._log(width // 4 + 1))
        log_deviation = xp.where(is_compared, log_deviation, plan.log_scale)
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
            allowance=m.allowance + 3 * xp.take(_POWERS, m.opening // CODES % 4),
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
        """A sample's entries of `running.Trace`."""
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
            xp.number((before.count < before.limit) & ~plan.is_bounded),
            before.unit * (2 * before.is_above - 1),
            before.moves[:, _PULL],
            before.moves[:, _SLOPE],
            s.rung,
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
            trend + (m.moves[:, _SLOPE] - trend) // 2,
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
        digits, excess = self._digits(whole), xp.where(whole >= 2**29, 4, 1)
        divisor = xp.take(_POWERS, xp.maximum(digits - 15, 0))
        step = (sums - differences) // divisor * 16384 - reflection * (whole // divisor)
        step //= xp.take(_POWERS, xp.minimum(digits, 15))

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
        half, divisor = (forward + before) // 2, xp.take(_POWERS, damping)[:, None]
        m = m._replace(
            sums=m.sums + half * half // divisor,
            differences=m.differences + (half - before) * (half - before) // divisor,
            backward=backward,
        )
        return m, xp.sum(reflections * backward // 16)

    def _rung(self, m: Memory, plan: Plan, side: Any, rung: Any) -> Any:
        log_side = plan.log_scale + side * (2 * m.is_above - 1) * plan.outputs[:, t.SKEW]
        return self.arrays.take(t.LADDER, rung) + log_side[:, None]

    def _clip(self, values: Any, bits: int) -> Any:
        return self.arrays.minimum(self.arrays.maximum(values, -(2**bits)), 2**bits - 1)

    def _digits(self, values: Any) -> Any:
        return self.arrays.sum(self.arrays.number(values[:, None] >= _POWERS))

    def _log(self, values: Any) -> Any:
        octaves = self._digits(values) - 1
        return 32 * octaves + values * 32 // self.arrays.take(_POWERS, octaves) - 32

    def _power(self, sizes: Any) -> Any:
        xp = self.arrays
        sizes = xp.minimum(xp.maximum(sizes, 0), 26 * 32 - 1)
        return (32 + sizes % 32) * xp.take(_POWERS, sizes // 32) // 32


def _wrapped(values: Any) -> Any:
    """As a conversion to int16 leaves them."""
    return (values + 32768) % 65536 - 32768
