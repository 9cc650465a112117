"""The paced rule as TensorFlow functions, equal to `rule.run_rule` bit for bit.

As in the tracker's graph, all is float32 and exact. The rule falls into three recurrences, for the
scale, the time and the threshold. An encoder runs them together. A decoder knows the bits, so it
runs one after the other, and does what lies between them on all comparisons at once.

NumPy has a form of its own, because it is slower to run the recurrences as functions.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.models.scanning import State, clip, scan, scan_pairs
from keras_onebit.models.tracking.paced import rule
from keras_onebit.models.tracking.paced.rule import CONTEXTS, MEMORY, OPENING_COMPARISONS, Clock
from keras_onebit.sensors.counts import HIGHEST, LOWEST

#: The size of each scale or wait, and the inverse of each wait.
_POWERS, _INVERSES = (each.repeat(8).astype(np.float32) for each in (rule.POWERS, rule.INVERSES))


def levels(counts: tf.Tensor, clock: Clock) -> tf.Tensor:
    """Frames (batch, n) at every tick, (batch, total)."""
    padded = tf.concat([counts[:, :1], counts, counts[:, -1:], counts[:, -1:]], axis=1)
    fours = tf.stack([padded[:, first : first + clock.length] for first in range(4)], axis=-1)
    return tf.reshape(tf.matmul(tf.reshape(fours, (-1, 4)), clock.weights()), (-1, clock.total))


def follow(signs: tf.Tensor, clock: Clock, tables: Mapping[str, Any]) -> tuple[tf.Tensor, ...]:
    """The thresholds and the steps in counts, and the times in ticks, of ±1 signs (batch, m)."""
    own, signs = _Rule(tables, clock), tf.transpose(tf.stop_gradient(signs))
    zero = tf.zeros(tf.shape(signs[0]))
    opening_thresholds = [zero]
    for i, sign in enumerate(tf.unstack(signs[:OPENING_COMPARISONS])):
        opening_thresholds.append(own.open(opening_thresholds[-1], sign, i))

    later_signs = signs[OPENING_COMPARISONS:]
    changes = _changes(signs[1:], signs[:-1])
    contexts = sum(
        changes[OPENING_COMPARISONS - 1 - age :][: len(own.due)] * 2.0**age for age in range(MEMORY)
    )
    rows, scales = scan_pairs(own.scale, own.first_scale(zero), contexts, own.rates, limit=512)
    steps = _look_up(_POWERS, scales)
    jump, push, inertia, quicken, hold = own.columns(rows)

    # The longest frame has 2¹⁶ ticks, which just leaves room for the codes.
    first_time = zero + float(OPENING_COMPARISONS)
    inputs = quicken, hold + own.biases, own.gains, own.due, own.limits
    next_times, codes = scan_pairs(own.time, (zero, first_time), *inputs, limit=rule.WAITS)
    times = tf.concat([first_time[None], next_times], axis=0)
    inverses = tf.concat([zero[None], _look_up(_INVERSES, codes[:-1])], axis=0)

    waits = times[1:] - times[:-1]
    pulls = own.pulls(waits, inverses, inertia, jump, push, kick=steps * later_signs)
    next_thresholds = scan(own.threshold, (opening_thresholds[-1], zero), *pulls)

    # The rule counts in quarters, and the opening has no steps or waits of its own.
    thresholds = tf.concat([tf.stack(opening_thresholds), next_thresholds[:-1]], axis=0)
    steps = tf.concat([steps[:1]] * OPENING_COMPARISONS + [steps], axis=0)
    opening_times = zero + np.arange(OPENING_COMPARISONS, dtype=np.float32)[:, None]
    times = tf.concat([opening_times, times[:-1]], axis=0)
    return (
        tf.transpose(tf.floor(thresholds * 0.25)),
        tf.transpose(steps * 0.25),
        tf.transpose(times),
    )


def fire(
    counts: tf.Tensor, clock: Clock, tables: Mapping[str, Any], noise: tf.Tensor | None = None
) -> tf.Tensor:
    """The ±1 signs (batch, m) of whole counts (batch, n). `noise` (batch, m) is in counts."""
    own, fine = _Rule(tables, clock), tf.reshape(levels(counts, clock), (-1,))
    starts = tf.range(tf.shape(counts)[0]) * clock.total
    zero = tf.zeros(tf.shape(starts))
    noise = zero + np.zeros((clock.bits, 1), np.float32) if noise is None else tf.transpose(noise)

    def compare(time: tf.Tensor, threshold: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        level = tf.floor(tf.gather(fine, starts + tf.cast(time, tf.int32)) + noise)
        return clip((level - tf.floor(threshold * 0.25)) * 2.0 + 1.0, -1.0, 1.0)

    def remember(context: tf.Tensor, sign: tf.Tensor, last: tf.Tensor) -> tf.Tensor:
        context = context * 2.0 + _changes(sign, last)
        return context - tf.floor(context * (1 / CONTEXTS)) * float(CONTEXTS)

    def advance(state: State, noise: tf.Tensor, *constants: tf.Tensor) -> tuple[State, tf.Tensor]:
        scale, mean, pace, time, threshold, move, context, last, inverse = state
        rate, bias, gain, due, limit = constants
        sign = compare(time, threshold, noise)
        context = remember(context, sign, last)

        (_, mean), row, scale = own.scale((scale, mean), context, rate)
        jump, push, inertia, quicken, hold = own.columns(row)

        (pace, _), next_time, code = own.time((pace, time), quicken, hold + bias, gain, due, limit)
        kick = _look_up(_POWERS, scale) * sign
        pulls = own.pulls(next_time - time, inverse, inertia, jump, push, kick)
        (_, move), threshold = own.threshold((threshold, move), *pulls)
        inverse = _look_up(_INVERSES, code)
        return (scale, mean, pace, next_time, threshold, move, context, sign, inverse), sign

    threshold, context, signs = zero, zero, []
    for i in range(OPENING_COMPARISONS):
        signs.append(compare(zero + float(i), threshold, noise[i]))
        threshold = own.open(threshold, signs[-1], i)
    for last, sign in pairwise(signs[-MEMORY:]):
        context = remember(context, sign, last)
    scale, mean = own.first_scale(zero)
    pace = move = inverse = zero
    time = zero + float(OPENING_COMPARISONS)
    first = scale, mean, pace, time, threshold, move, context, signs[-1], inverse
    constants = [own.rates, own.biases, own.gains, own.due, own.limits]
    later = scan(advance, first, noise[OPENING_COMPARISONS:], *constants)
    return tf.transpose(tf.concat([tf.stack(signs), later], axis=0))


def _changes(signs: tf.Tensor, before: tf.Tensor) -> tf.Tensor:
    return 0.5 - 0.5 * signs * before


class _Rule:
    """The recurrences. Each takes its state and inputs, and gives the next state and results."""

    def __init__(self, tables: Mapping[str, Any], clock: Clock) -> None:
        tables = {name: tf.stop_gradient(tf.cast(t, tf.float32)) for name, t in tables.items()}
        self._opening, self._rows = tables["opening"] * 4.0, tf.unstack(tables["rows"], axis=1)
        self._scale, self._mean, zoom, centre, keep = tf.unstack(tables["constants"])
        self._zoom, self._centre, self._keep = zoom / 2**16, centre / 256, keep / 256
        # What varies from one comparison to the next, (m - OPENING_COMPARISONS, 1).
        i, budget, stage = np.array([(i, *both) for run, *both in clock.segments() for i in run]).T
        self.rates = tf.gather(tables["rates"], stage)[:, None] / 2**11
        self.gains = tf.gather(tables["gains"], budget)[:, None] / 2**12
        self.biases = tf.gather(tables["biases"], budget)[:, None]
        self.due, self.limits = clock.schedule()[:, i, None].astype(np.float32)

    def open(self, threshold: tf.Tensor, sign: tf.Tensor, i: int) -> tf.Tensor:
        return clip(threshold + sign * self._opening[i], *rule.QUARTERS)

    def first_scale(self, zero: tf.Tensor) -> State:
        return zero + self._scale, zero + self._mean * 64.0

    def scale(self, state: State, context: tf.Tensor, rate: tf.Tensor) -> tuple[Any, ...]:
        """The state is s and μ. The results are the row, and the next s."""
        scale, mean = state
        excess = scale * 64.0 - mean
        band = tf.floor(clip(excess * self._zoom + self._centre, 0.0, rule.BANDS - 1.0))
        row = band * float(CONTEXTS) + context
        scale = clip(scale + _look_up(self._rows[rule.GROWTH], row), 0.0, rule.SCALES - 1.0)
        return (scale, mean + tf.floor(excess * rate)), row, scale

    def time(
        self,
        state: State,
        quicken: tf.Tensor,
        offset: tf.Tensor,
        gain: tf.Tensor,
        due: tf.Tensor,
        limit: tf.Tensor,
    ) -> tuple[Any, ...]:
        """The state is p and t. The results are the next t, and the wait's code u."""
        pace, time = state
        pace = tf.floor(pace * self._keep) + quicken
        code = clip(pace + offset - tf.floor((time - due) * gain), 0.0, rule.WAITS - 1.0)
        time = tf.minimum(time + _look_up(_POWERS, code), limit)
        return (pace, time), time, code

    def threshold(
        self, state: State, carry: tf.Tensor, push: tf.Tensor, jump: tf.Tensor
    ) -> tuple[State, tf.Tensor]:
        """The state is T and d. The result is the next T."""
        threshold, move = state
        move = clip(tf.floor(carry * move + push), LOWEST, HIGHEST)
        threshold = clip(threshold + move + jump, *rule.QUARTERS)
        return (threshold, move), threshold

    def pulls(
        self,
        wait: tf.Tensor,
        inverse: tf.Tensor,
        inertia: tf.Tensor,
        jump: tf.Tensor,
        push: tf.Tensor,
        kick: tf.Tensor,
    ) -> list[tf.Tensor]:
        """What `threshold` takes."""
        carry = tf.floor(tf.minimum(wait * inverse, 1023.0) * inertia * (1 / 256))
        return [carry * (1 / 64), push * kick * (1 / 64), tf.floor(jump * kick * (1 / 64))]

    def columns(self, row: tf.Tensor) -> list[tf.Tensor]:
        """All but the growth, which `scale` has used."""
        row = tf.cast(row, tf.int32)
        return [tf.gather(column, row) for column in self._rows[rule.JUMP :]]


def _look_up(table: Any, indices: tf.Tensor) -> tf.Tensor:
    return tf.gather(table, tf.cast(indices, tf.int32))
