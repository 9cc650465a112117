"""The tracker as TensorFlow functions, equal to `sensors.tracker.rule` bit for bit.

Everything is float32, which LiteRT runs far faster than integers. It is exact all the same: each
value is a whole number below 2²⁴ times a power of two, or so large that it is clipped next.
The tables may be tensors or variables of any numeric type. No gradient passes through the rule.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.models.scanning import State, clip, pack, scan, unpack
from keras_onebit.models.tracking.interpolation import WEIGHT_BITS
from keras_onebit.models.tracking.network import interpolate
from keras_onebit.models.tracking.tracker.rule import (
    BAND,
    HISTORIES,
    MEMORY,
    OPENING_CONTEXTS,
    SCALES,
    USUAL,
)
from keras_onebit.sensors.counts import HIGHEST, LOWEST


def follow(signs: tf.Tensor, tables: Mapping[str, Any]) -> tuple[tf.Tensor, tf.Tensor]:
    """The thresholds in counts, and the steps relative to a usual one, of ±1 signs (batch, m)."""
    rule, length = _Rule(tables), signs.shape[1]
    bits = tf.pad(tf.nn.relu(tf.transpose(tf.stop_gradient(signs))), [[MEMORY - 1, 0], [0, 0]])
    contexts = 2.0 ** np.minimum(np.arange(1, length + 1, dtype=np.float32), MEMORY + 1)[:, None]
    for age in range(MEMORY):
        contexts = bits[MEMORY - 1 - age :][:length] * 2.0**age + contexts

    def turn(state: State, contexts: tf.Tensor) -> tuple[State, tf.Tensor]:
        thresholds, places = [], []
        for context in tf.unstack(contexts):
            thresholds.append(state[0])
            state, _ = rule.advance(state, context)
            places.append(state[-1])
        return state, pack(tf.stack(thresholds), tf.stack(places), rule.PLACES)

    thresholds, fractions = unpack(scan(turn, rule.start(contexts[0]), contexts * 2.0 - rule.rise))
    scales = tf.cast(fractions * float(SCALES), tf.int32)
    steps = tf.gather(rule.steps / rule.steps[2 * USUAL], scales)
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

    def turn(state: State, levels: tf.Tensor) -> tuple[State, tf.Tensor]:
        signs = []
        for level in tf.unstack(levels):
            signs.append(clip((level - state[0]) * 2.0 + 1.0, -1.0, 1.0))
            moved, context = rule.advance(state[:-1], state[-1] + signs[-1])
            state = (*moved, context)
        return state, tf.stack(signs)

    start = rule.start(levels[0])
    return tf.transpose(scan(turn, (*start, start[0] + (5.0 - rule.rise)), levels))


class _Rule:
    """The tables, multiplied out for every scale, so that one look-up serves a comparison.

    The look-up's index is `place + 2 context + (h > rise)`, where the place stands for the scale.
    """

    STRIDE = 128
    PLACES = SCALES * STRIDE

    def __init__(self, tables: Mapping[str, Any]) -> None:
        rows, steps, rise = (
            tf.stop_gradient(tf.cast(tables[name], tf.float32))
            for name in ("rows", "steps", "rise")
        )
        self.rise = rise[0]
        self.steps = tf.gather(steps, np.arange(SCALES) // 2)
        scale, context, high = np.indices((SCALES, self.STRIDE // 2, 2)).reshape(3, -1)
        history = context % HISTORIES
        later = OPENING_CONTEXTS + scale // BAND * BAND + HISTORIES * high + history
        row = np.where(context < OPENING_CONTEXTS, context, later)
        growth, jump, push, inertia, spring, drift = tf.unstack(tf.gather(rows, row), axis=1)
        scale = clip(growth + scale.astype(np.float32), 0.0, SCALES - 1.0)
        step = tf.gather(self.steps, tf.cast(scale, tf.int32))
        next_context = np.where(
            context < HISTORIES, 2 * context, OPENING_CONTEXTS + 2 * history % HISTORIES
        )
        columns = [
            scale * self.STRIDE,
            tf.floor(jump * step / 64),
            push * step / 64,
            inertia / 64,
            spring / 512,
            drift / 256,
            (2 * next_context + 1).astype(np.float32) - self.rise,
        ]
        self._table = tf.stack(columns, axis=1)

    def start(self, like: tf.Tensor) -> State:
        """The threshold, its velocity, its baseline, and the place."""
        zero = tf.zeros(tf.shape(like))
        return zero, zero, zero, zero + float(self.PLACES - self.STRIDE)

    def advance(self, state: State, context: tf.Tensor) -> tuple[State, tf.Tensor]:
        """Takes `2 context − rise`. Also gives the next one, less the next sign."""
        threshold, velocity, baseline, place = state
        height = threshold - baseline
        index = tf.cast(place + context + clip(height, self.rise, self.rise + 1), tf.int32)
        place, jump, push, inertia, spring, drift, context = tf.unstack(
            tf.transpose(tf.gather(self._table, index))
        )
        velocity = clip(tf.floor(inertia * velocity + push - spring * height), LOWEST, HIGHEST)
        threshold = clip(threshold + velocity + jump, LOWEST, HIGHEST)
        return (threshold, velocity, baseline + tf.floor(drift * height), place), context
