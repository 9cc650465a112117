"""The paced rule as TensorFlow functions, equal to `sensors.paced.rule` bit for bit.

As in `tracking`, all is float32 and exact: each value is a whole number below 2²⁴ times a power
of two, or so large that it is clipped next. The rule falls into three recurrences, for the scale,
the time and the threshold. An encoder runs them together. A decoder knows the bits, so it runs one
after the other, and does what lies between them on all comparisons at once.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.layers.graphs.scanning import State, clip, scan
from keras_onebit.sensors.counts import HIGHEST, LOWEST
from keras_onebit.sensors.paced import rule
from keras_onebit.sensors.paced.rule import CONTEXTS, MEMORY, OPENING, Clock


def _floats(values: Any) -> np.ndarray:
    return np.array(values, np.float32)


def levels(counts: tf.Tensor, clock: Clock) -> tf.Tensor:
    """Frames (batch, n) at every tick, (batch, total)."""
    padded = tf.concat([counts[:, :1], counts, counts[:, -1:], counts[:, -1:]], axis=1)
    fours = tf.stack([padded[:, first : first + clock.length] for first in range(4)], axis=-1)
    return tf.reshape(tf.matmul(tf.reshape(fours, (-1, 4)), clock.weights()), (-1, clock.total))


def follow(signs: tf.Tensor, clock: Clock, tables: Mapping[str, Any]) -> tuple[tf.Tensor, ...]:
    """The thresholds and the steps in counts, and the times in ticks, of ±1 signs (batch, m)."""
    own, signs = _Rule(tables, clock), tf.transpose(tf.stop_gradient(signs))
    zero = tf.zeros(tf.shape(signs[0]))
    thresholds = [zero]
    for i, sign in enumerate(tf.unstack(signs[:OPENING])):
        thresholds.append(own.open(thresholds[-1], sign, i))
    changes, later = 0.5 - 0.5 * signs[1:] * signs[:-1], signs[OPENING:]
    contexts = sum(changes[OPENING - 1 - age :][: len(own.due)] * 2.0**age for age in range(MEMORY))

    places = _run(own.scale, own.first_scale(zero), [contexts], [own.rates])
    row, step = tf.floor(places), own.step(places - tf.floor(places))
    jump, push, inertia, quicken, hold = own.columns(row)
    first = zero, zero + float(OPENING)
    ends = _run(own.time, first, [quicken, hold + own.biases], [own.gains, own.due, own.limits])
    times = tf.concat([first[1][None], tf.floor(ends)], axis=0)
    inverses = own.inverse(tf.concat([zero[None], (ends - tf.floor(ends))[:-1]], axis=0))
    pulls = own.pulls(times[1:] - times[:-1], inverses, inertia, jump, push, step * later)
    moved = _run(own.threshold, (thresholds[-1], zero), pulls, [])

    early = np.arange(OPENING, dtype=np.float32)[:, None]
    parts = (
        tf.floor(tf.concat([tf.stack(thresholds), moved[:-1]], axis=0) * 0.25),
        tf.concat([step[:1]] * OPENING + [step], axis=0) * 0.25,
        tf.concat([zero + early, times[:-1]], axis=0),
    )
    return tuple(map(tf.transpose, parts))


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

    def remember(history: tf.Tensor, sign: tf.Tensor) -> tf.Tensor:
        """Twice the context, with the newest bit added."""
        return tf.gather(_HISTORIES, tf.cast(history * 2.0 + tf.nn.relu(sign), tf.int32))

    def advance(state: State, noise: tf.Tensor, *constants: tf.Tensor) -> tuple[State, tf.Tensor]:
        (history, inverse), (rate, bias, *budget) = state[6:], constants
        sign = compare(state[3], state[4], noise)
        history = remember(history, sign)
        scaled, place = own.scale(state[:2], tf.floor(history * 0.5), rate)
        jump, push, inertia, quicken, hold = own.columns(tf.floor(place))
        timed, end = own.time(state[2:4], quicken, hold + bias, *budget)
        kick = own.step(place - tf.floor(place)) * sign
        pulls = own.pulls(timed[1] - state[3], inverse, inertia, jump, push, kick)
        moved, _ = own.threshold(state[4:6], *pulls)
        return (*scaled, *timed, *moved, history, own.inverse(end - timed[1])), sign

    threshold, history, signs = zero, zero, []
    for i in range(OPENING):
        signs.append(compare(zero + float(i), threshold, noise[i]))
        threshold, history = own.open(threshold, signs[-1], i), remember(history, signs[-1])
    first = *own.first_scale(zero), zero, zero + float(OPENING), threshold, zero, history, zero
    constants = [own.rates, own.biases, own.gains, own.due, own.limits]
    later = _run(advance, first, [noise[OPENING:]], constants)
    return tf.transpose(tf.concat([tf.stack(signs), later], axis=0))


_HISTORIES = _floats(
    [
        (h + (bit ^ h & 1) - (h & 1)) % CONTEXTS * 2 + bit
        for h in range(2 * CONTEXTS)
        for bit in (0, 1)
    ]
)


class _Rule:
    """The recurrences. Each takes its state and its inputs, and gives the next state and a result.

    A result is one number: a whole one, and in its fraction a place in `POWERS`.
    """

    def __init__(self, tables: Mapping[str, Any], clock: Clock) -> None:
        tables = {name: tf.stop_gradient(tf.cast(t, tf.float32)) for name, t in tables.items()}
        self._opening, self._rows = tables["opening"] * 4.0, tf.unstack(tables["rows"], axis=1)
        self._scale, self._mean, zoom, centre, keep = tf.unstack(tables["constants"])
        self._zoom, self._centre, self._keep = zoom / 2**16, centre / 256, keep / 256
        self._growths = self._rows[rule.GROWTH] * 64.0
        # What varies from one comparison to the next, (m - OPENING, 1).
        i, budget, stage = np.array([(i, *both) for run, *both in clock.segments() for i in run]).T
        self.rates = tf.gather(tables["rates"], stage)[:, None] / 2**11
        self.gains = tf.gather(tables["gains"], budget)[:, None] / 2**12
        self.biases = tf.gather(tables["biases"], budget)[:, None]
        self.due, self.limits = _floats(clock.schedule()[:, i, None])

    def open(self, threshold: tf.Tensor, sign: tf.Tensor, i: int) -> tf.Tensor:
        return clip(threshold + sign * self._opening[i], *rule.QUARTERS)

    def first_scale(self, zero: tf.Tensor) -> State:
        return zero + self._scale * 64.0, zero + self._mean * 64.0

    def scale(self, state: State, context: tf.Tensor, rate: tf.Tensor) -> tuple[State, tf.Tensor]:
        """The state is 64 s and μ. The result is the row, with the step."""
        excess = state[0] - state[1]
        band = tf.floor(clip(excess * self._zoom + self._centre, 0.0, rule.BANDS - 1.0))
        row = band * float(CONTEXTS) + context
        growth = tf.gather(self._growths, tf.cast(row, tf.int32))
        scale = clip(state[0] + growth, 0.0, 64.0 * (rule.SCALES - 1))
        return (scale, state[1] + tf.floor(excess * rate)), row + scale * 2.0**-15

    def time(self, state: State, *inputs: tf.Tensor) -> tuple[State, tf.Tensor]:
        """The state is p and t. The result is the next time, with the wait's place plus one."""
        (pace, time), (quicken, offset, gain, due, limit) = state, inputs
        pace = tf.floor(pace * self._keep) + quicken
        code = clip(pace + offset - tf.floor((time - due) * gain), 0.0, rule.WAITS - 1.0)
        wait = tf.gather(_WAITS, tf.cast(code, tf.int32))
        end = tf.minimum(time + wait, limit + (wait - tf.floor(wait)))
        return (pace, tf.floor(end)), end

    def threshold(self, state: State, *pulls: tf.Tensor) -> tuple[State, tf.Tensor]:
        """The state is T and d. The result is the next T."""
        carry, push, jump = pulls
        move = clip(tf.floor(carry * state[1] + push), LOWEST, HIGHEST)
        threshold = clip(state[0] + move + jump, *rule.QUARTERS)
        return (threshold, move), threshold

    def pulls(self, wait: tf.Tensor, inverse: tf.Tensor, *others: tf.Tensor) -> list[tf.Tensor]:
        inertia, jump, push, kick = others
        carry = tf.floor(tf.minimum(wait * inverse, 1023.0) * inertia * (1 / 256))
        return [carry * (1 / 64), push * kick * (1 / 64), tf.floor(jump * kick * (1 / 64))]

    def columns(self, row: tf.Tensor) -> list[tf.Tensor]:
        """All but the growth, which `scale` has used."""
        row = tf.cast(row, tf.int32)
        return [tf.gather(column, row) for column in self._rows[rule.JUMP :]]

    def step(self, fraction: tf.Tensor) -> tf.Tensor:
        return tf.gather(_floats(rule.POWERS), tf.cast(fraction * 64.0, tf.int32))

    def inverse(self, fraction: tf.Tensor) -> tf.Tensor:
        return tf.gather(_floats([0, *rule.INVERSES]), tf.cast(fraction * 64.0, tf.int32))


_WAITS = _floats([rule.POWERS[u // 8] + (u // 8 + 1) / 64 for u in range(rule.WAITS)])


def _run(
    advance: Callable[..., tuple[State, tf.Tensor]],
    state: State,
    inputs: list[tf.Tensor],
    constants: list[Any],
) -> tf.Tensor:
    """Scan `advance(state, *inputs, *constants)`, with inputs (m, batch) and constants (m, 1)."""

    def turn(state: State, *pieces: tf.Tensor) -> tuple[State, tf.Tensor]:
        results = []
        for given in zip(*map(tf.unstack, pieces), strict=True):
            state, result = advance(state, *given)
            results.append(result)
        return state, tf.stack(results)

    return scan(turn, state, *inputs, *map(tf.convert_to_tensor, constants))
