"""The tracker as TensorFlow functions, equal to `rule.run_rule` bit for bit.

Everything is float32, which LiteRT runs far faster than integers. It is exact all the same: each
value is a whole number below 2²⁴ times a power of two, or so large that it is clipped next.
The tables may be tensors or variables of any numeric type. No gradient passes through the rule.

NumPy has a form of its own, because a fit would have to multiply out the tables of every rule that
it tries, and would be slower for it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.models.scanning import State, clip, scan, scan_pairs
from keras_onebit.models.tracking.interpolation import WEIGHT_BITS
from keras_onebit.models.tracking.network import interpolate
from keras_onebit.models.tracking.tracker.rule import (
    BAND,
    HISTORIES,
    OPENING_CONTEXTS,
    SCALES,
    USUAL,
)
from keras_onebit.sensors.counts import HIGHEST, LOWEST


def follow(signs: tf.Tensor, tables: Mapping[str, Any]) -> tuple[tf.Tensor, tf.Tensor]:
    """The thresholds in counts, and the steps relative to a usual one, of ±1 signs (batch, m)."""
    rule, signs = _Rule(tables), tf.transpose(tf.stop_gradient(signs))

    def step(state: State, sign: tf.Tensor) -> tuple[State, tf.Tensor, tf.Tensor]:
        after, scale = rule.advance(state, sign)
        return after, state[0], scale

    thresholds, scales = scan_pairs(step, rule.start(signs[0]), signs, limit=SCALES)
    steps = tf.gather(rule.steps / rule.steps[2 * USUAL], tf.cast(scales, tf.int32))
    return tf.transpose(thresholds), tf.transpose(steps)


def fire(
    counts: tf.Tensor, bits: int, tables: Mapping[str, Any], noise: tf.Tensor | None = None
) -> tf.Tensor:
    """The ±1 signs (batch, m) of whole counts (batch, n). `noise` (batch, m) is in counts."""
    rule = _Rule(tables)
    levels = interpolate(tf.cast(counts, tf.float32), bits)
    if noise is not None:
        levels += tf.round(noise * 2.0**WEIGHT_BITS) * 2.0**-WEIGHT_BITS
    levels = tf.floor(tf.transpose(tf.stop_gradient(levels)))

    def step(state: State, level: tf.Tensor) -> tuple[State, tf.Tensor]:
        sign = clip((level - state[0]) * 2.0 + 1.0, -1.0, 1.0)
        return rule.advance(state, sign)[0], sign

    return tf.transpose(scan(step, rule.start(levels[0]), levels))


class _Rule:
    """The tables, multiplied out so that one look-up serves a comparison.

    There is an entry for each scale and context, for the new bit and for whether h > rise.
    """

    def __init__(self, tables: Mapping[str, Any]) -> None:
        rows, steps, rise = (
            tf.stop_gradient(tf.cast(tables[name], tf.float32))
            for name in ("rows", "steps", "rise")
        )
        self._rise = rise[0]
        self.steps = tf.gather(steps, np.arange(SCALES) // 2)
        scale, context, bit, high = np.indices((SCALES, OPENING_CONTEXTS, 2, 2)).reshape(4, -1)
        context = 2 * context + bit
        is_opening, history = context < OPENING_CONTEXTS, context % HISTORIES
        later = OPENING_CONTEXTS + scale // BAND * BAND + HISTORIES * high + history
        row = np.where(is_opening, context, later)
        growth, jump, push, inertia, spring, drift = tf.unstack(tf.gather(rows, row), axis=1)
        scale = clip(growth + scale.astype(np.float32), 0.0, SCALES - 1.0)
        step = tf.gather(self.steps, tf.cast(scale, tf.int32))
        context = np.where(is_opening, context, HISTORIES + history).astype(np.float32)
        columns = [
            self._place(scale, context),
            scale,
            tf.floor(jump * step / 64),
            push * step / 64,
            inertia / 64,
            spring / 512,
            drift / 256,
        ]
        self._table = tf.stack(columns, axis=1)

    def start(self, like: tf.Tensor) -> State:
        """The threshold, its velocity, its baseline, and the place in the table."""
        zero = tf.zeros(tf.shape(like))
        return zero, zero, zero, zero + self._place(SCALES - 1, 1)

    def advance(self, state: State, sign: tf.Tensor) -> tuple[State, tf.Tensor]:
        """The next state, and the scale."""
        threshold, velocity, baseline, place = state
        height = threshold - baseline
        index = tf.cast(place + sign + clip(height, self._rise, self._rise + 1), tf.int32)
        place, scale, jump, push, inertia, spring, drift = tf.unstack(
            tf.transpose(tf.gather(self._table, index))
        )
        velocity = clip(tf.floor(inertia * velocity + push - spring * height), LOWEST, HIGHEST)
        threshold = clip(threshold + velocity + jump, LOWEST, HIGHEST)
        return (threshold, velocity, baseline + tf.floor(drift * height), place), scale

    def _place(self, scale: Any, context: Any) -> tf.Tensor:
        """An entry's index, less the sign and the clipped height that `advance` adds."""
        return 4 * (scale * OPENING_CONTEXTS + context) + 1 - self._rise
