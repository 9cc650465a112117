"""The paced rule as TensorFlow functions, equal to `sensors.paced.rule` bit for bit.

As in `tracker_rule`, all is float32 and exact: each value is a whole number below 2²⁴ times a power
of two, or so large that it is clipped next. The rule falls into three recurrences, for the scale,
the time and the threshold. An encoder runs them together. A decoder knows the bits, so it runs one
after the other, and does what lies between them on all comparisons at once.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.models.scanning import State, clip, pack, scan, unpack
from keras_onebit.models.tracking.paced import rule
from keras_onebit.models.tracking.paced.rule import CONTEXTS, MEMORY, OPENING_COMPARISONS, Clock
from keras_onebit.sensors.counts import HIGHEST, LOWEST

# Above any 64 s. The fraction is then s / 512, and so its 64ths are s // 8.
_SCALE_LIMIT = 2**15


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
    opening_thresholds = [zero]
    for i, sign in enumerate(tf.unstack(signs[:OPENING_COMPARISONS])):
        opening_thresholds.append(own.open(opening_thresholds[-1], sign, i))

    later_signs = signs[OPENING_COMPARISONS:]
    changes = 0.5 - 0.5 * signs[1:] * signs[:-1]
    contexts = sum(
        changes[OPENING_COMPARISONS - 1 - age :][: len(own.due)] * 2.0**age for age in range(MEMORY)
    )
    rows, step_fractions = unpack(_run(own.scale, own.first_scale(zero), [contexts], [own.rates]))
    steps = own.step(step_fractions)
    jump, push, inertia, quicken, hold = own.columns(rows)

    first_time = zero + float(OPENING_COMPARISONS)
    budget = [own.gains, own.due, own.limits]
    next_times, wait_fractions = unpack(
        _run(own.time, (zero, first_time), [quicken, hold + own.biases], budget)
    )
    times = tf.concat([first_time[None], next_times], axis=0)
    inverses = own.inverse(tf.concat([zero[None], wait_fractions[:-1]], axis=0))

    waits = times[1:] - times[:-1]
    pulls = own.pulls(waits, inverses, inertia, jump, push, kick=steps * later_signs)
    next_thresholds = _run(own.threshold, (opening_thresholds[-1], zero), pulls, [])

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

    def remember(history: tf.Tensor, sign: tf.Tensor) -> tf.Tensor:
        """Twice the context, with the newest bit added."""
        return tf.gather(_HISTORIES, tf.cast(history * 2.0 + tf.nn.relu(sign), tf.int32))

    def advance(state: State, noise: tf.Tensor, *constants: tf.Tensor) -> tuple[State, tf.Tensor]:
        scale, mean, pace, time, threshold, move, history, inverse = state
        rate, bias, gain, due, limit = constants
        sign = compare(time, threshold, noise)
        history = remember(history, sign)

        (scale, mean), packed_row = own.scale((scale, mean), tf.floor(history * 0.5), rate)
        row, step_fraction = unpack(packed_row)
        jump, push, inertia, quicken, hold = own.columns(row)

        (pace, next_time), packed_time = own.time(
            (pace, time), quicken, hold + bias, gain, due, limit
        )
        kick = own.step(step_fraction) * sign
        pulls = own.pulls(next_time - time, inverse, inertia, jump, push, kick)
        (threshold, move), _ = own.threshold((threshold, move), *pulls)
        inverse = own.inverse(packed_time - next_time)
        return (scale, mean, pace, next_time, threshold, move, history, inverse), sign

    threshold, history, signs = zero, zero, []
    for i in range(OPENING_COMPARISONS):
        signs.append(compare(zero + float(i), threshold, noise[i]))
        threshold, history = own.open(threshold, signs[-1], i), remember(history, signs[-1])
    scale, mean = own.first_scale(zero)
    pace = move = inverse = zero
    first = scale, mean, pace, zero + float(OPENING_COMPARISONS), threshold, move, history, inverse
    constants = [own.rates, own.biases, own.gains, own.due, own.limits]
    later = _run(advance, first, [noise[OPENING_COMPARISONS:]], constants)
    return tf.transpose(tf.concat([tf.stack(signs), later], axis=0))


def _next_history(history: int, bit: int) -> int:
    """A history is twice the context, plus the newest bit."""
    context, last_bit = divmod(history, 2)
    context = (2 * context + (bit != last_bit)) % CONTEXTS
    return 2 * context + bit


_HISTORIES = _floats([_next_history(h, bit) for h in range(2 * CONTEXTS) for bit in (0, 1)])


class _Rule:
    """The recurrences. Each takes its state and its inputs, and gives the next state and a result.

    A result is one number, as `pack` makes it: a whole one, and in 64ths a place in `POWERS`.
    """

    def __init__(self, tables: Mapping[str, Any], clock: Clock) -> None:
        tables = {name: tf.stop_gradient(tf.cast(t, tf.float32)) for name, t in tables.items()}
        self._opening, self._rows = tables["opening"] * 4.0, tf.unstack(tables["rows"], axis=1)
        self._scale, self._mean, zoom, centre, keep = tf.unstack(tables["constants"])
        self._zoom, self._centre, self._keep = zoom / 2**16, centre / 256, keep / 256
        self._growths = self._rows[rule.GROWTH] * 64.0
        # What varies from one comparison to the next, (m - OPENING_COMPARISONS, 1).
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
        scale, mean = state
        excess = scale - mean
        band = tf.floor(clip(excess * self._zoom + self._centre, 0.0, rule.BANDS - 1.0))
        row = band * float(CONTEXTS) + context
        growth = tf.gather(self._growths, tf.cast(row, tf.int32))
        scale = clip(scale + growth, 0.0, 64.0 * (rule.SCALES - 1))
        return (scale, mean + tf.floor(excess * rate)), pack(row, scale, _SCALE_LIMIT)

    def time(
        self,
        state: State,
        quicken: tf.Tensor,
        offset: tf.Tensor,
        gain: tf.Tensor,
        due: tf.Tensor,
        limit: tf.Tensor,
    ) -> tuple[State, tf.Tensor]:
        """The state is p and t. The result is the next time, with the wait's place plus one."""
        pace, time = state
        pace = tf.floor(pace * self._keep) + quicken
        code = clip(pace + offset - tf.floor((time - due) * gain), 0.0, rule.WAITS - 1.0)
        wait = tf.gather(_WAITS, tf.cast(code, tf.int32))
        _, wait_fraction = unpack(wait)
        end = tf.minimum(time + wait, limit + wait_fraction)
        return (pace, tf.floor(end)), end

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

    def step(self, fraction: tf.Tensor) -> tf.Tensor:
        return tf.gather(_floats(rule.POWERS), tf.cast(fraction * 64.0, tf.int32))

    def inverse(self, fraction: tf.Tensor) -> tf.Tensor:
        return tf.gather(_floats([0, *rule.INVERSES]), tf.cast(fraction * 64.0, tf.int32))


# Each wait, packed with its place in `POWERS` plus one. Zero stands for no wait yet.
_WAITS = _floats([pack(rule.POWERS[u // 8], u // 8 + 1, 64) for u in range(rule.WAITS)])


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
