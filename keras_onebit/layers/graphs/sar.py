"""The SAR sensor's rule as a graph, for the exports. It is `sensors.sar.rule`, in loops."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.sensors.sar import frames as layout
from keras_onebit.sensors.sar.rule import MOST_COMPARISONS, NONE, Arrays, Memory, Rule, Search
from keras_onebit.sensors.sar.running import DECODER_ROWS
from keras_onebit.sensors.sar.sensor import LENGTH_STEP
from keras_onebit.sensors.sar.tables import Tables

_TENSORFLOW = Arrays(
    where=tf.where,
    minimum=tf.minimum,
    maximum=tf.maximum,
    take=tf.gather,
    stack=partial(tf.stack, axis=-1),
    concat=partial(tf.concat, axis=-1),
    sum=partial(tf.reduce_sum, axis=-1),
    cumsum=partial(tf.cumsum, axis=-1),
    # TFLite multiplies no matrices of int32.
    matmul=lambda rows, matrix: tf.reduce_sum(rows[:, None] * tf.transpose(matrix), axis=-1),
    number=partial(tf.cast, dtype=tf.int32),
)
_OCTAVES = layout.resolution_of(np.arange(0, layout.CODES, layout.CODES_AN_OCTAVE)).astype(
    np.float32
)
_BIT_VALUES = 2 ** np.arange(7, -1, -1, dtype=np.int32)
_WORD = MOST_COMPARISONS // 2

#: The least resolution, and the first that is too coarse.
RESOLUTIONS = float(_OCTAVES[0]), 2 * float(_OCTAVES[-1])


def openings_for(resolutions: tf.Tensor) -> tf.Tensor:
    """As `frames.code_for`, for float32 (batch,) within `RESOLUTIONS`."""
    octaves = tf.reduce_sum(tf.cast(resolutions[:, None] >= _OCTAVES[1:], tf.int32), axis=1)
    digits = resolutions * tf.gather(layout.CODES_AN_OCTAVE / _OCTAVES, octaves)
    codes = (octaves - 1) * layout.CODES_AN_OCTAVE + tf.cast(digits, tf.int32)
    return layout.opening(codes)


def encode(tables: Tables, frames: tf.Tensor, openings: tf.Tensor) -> tf.Tensor:
    """float32 (batch, n) to the values of the frames' bytes, int32 (batch, largest bytes)."""
    length, count = frames.shape[1], tf.shape(frames)[0]
    rule, bits = Rule(_TENSORFLOW, tables, length), layout.largest_bits(length)
    levels = tf.transpose(_to_levels(frames, openings))

    def sense(memory: Memory, level: tf.Tensor) -> tuple[Memory, list[tf.Tensor]]:
        """Notes where the sample's bits start, and gathers them in two words, the first lowest."""
        plan, search = rule.plan(memory, rule.think(rule.observe(memory)))

        def compare(search: Search, low: tf.Tensor, high: tf.Tensor) -> tuple[Any, ...]:
            bit = tf.cast(level >= search.threshold, tf.int32)
            value = bit * tf.gather(2 ** np.arange(_WORD, dtype=np.int32), search.used % _WORD)
            in_low = value * tf.cast(search.used < _WORD, tf.int32)
            return rule.narrow(memory, plan, search, bit), low + in_low, high + value - in_low

        words = rule.zeros(memory.count), rule.zeros(memory.time)
        search, low, high = tf.while_loop(_is_searching, compare, (search, *words))
        return rule.settle(memory, plan, search), [search.count - search.used, low, high]

    memory, notes = _scan(sense, rule.open(openings, rule.zeros(openings) + bits), levels, 3)
    powers = 2 ** np.arange(_WORD, dtype=np.int32)
    ones = tf.concat([notes[:, :, word, None] // powers % 2 for word in (1, 2)], axis=-1)
    firsts = tf.range(count) * bits
    places = (notes[:, :, 0] + firsts)[..., None] + np.arange(2 * _WORD, dtype=np.int32)
    # Places past a sample's last bit get zeros, and may lie past the end of the last frame.
    places = tf.concat([tf.reshape(places, (-1,)), firsts + memory.count], axis=0)
    ones = tf.concat([tf.reshape(ones, (-1,)), rule.zeros(firsts) + 1], axis=0)
    places = tf.minimum(places, count * bits - 1)
    values = ones * tf.gather(_BIT_VALUES, places % 8)
    body = tf.scatter_nd(places[:, None] // 8, values, [count * (bits // 8)])
    body = tf.reshape(body, (-1, bits // 8))[:, layout.OPENING_BITS // 8 :]
    return tf.concat([tf.stack([openings // 256, openings % 256], axis=1), body], axis=1)


def follow(tables: Tables, rows: tf.Tensor, length: int) -> tuple[tf.Tensor, tf.Tensor]:
    """uint8 rows of any width to the decoder's trace, and to each frame's tick (batch, 1)."""
    rule = Rule(_TENSORFLOW, tables, length)
    values = tf.pad(tf.cast(rows, tf.int32), [(0, 0), (0, 3)])
    count, width = tf.shape(values)[0], tf.shape(values)[1]
    openings, firsts = values[:, 0] * 256 + values[:, 1], tf.range(count) * width
    flat = tf.reshape(values, (-1,))
    last = tf.reduce_max(tf.minimum(values, 1) * tf.range(width), axis=1)
    is_unset = tf.gather(flat, firsts + last)[:, None] % (2 * _BIT_VALUES[1:]) == 0
    ends = 8 * last + 7 - tf.reduce_sum(tf.cast(is_unset, tf.int32), axis=1)

    def replay(memory: Memory, _: tf.Tensor) -> tuple[Memory, list[tf.Tensor]]:
        plan, search = rule.plan(memory, rule.think(rule.observe(memory)))

        def read(search: Search) -> tuple[Search]:
            byte = tf.gather(flat, firsts + search.count // 8)
            bit = byte // tf.gather(_BIT_VALUES, search.count % 8) % 2
            return (rule.narrow(memory, plan, search, bit),)

        (search,) = tf.while_loop(_is_searching, read, (search,))
        after = rule.settle(memory, plan, search)
        return after, rule.trace(memory, plan, search, after)[:DECODER_ROWS]

    times = np.arange(length, dtype=np.int32)[:, None] + firsts
    trace = _scan(replay, rule.open(openings, ends), times, DECODER_ROWS)[1]
    digits, power = _tick(openings)
    return tf.transpose(trace, (1, 2, 0)), tf.cast(digits, tf.float32) * power


def _is_searching(search: Search, *_: Any) -> tf.Tensor:
    return tf.reduce_min(search.threshold) < NONE


def _tick(openings: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """A tick is a whole number times a power of two. Both are (batch, 1)."""
    codes, steps = openings[:, None] % layout.CODES, layout.CODES_AN_OCTAVE
    return steps + codes % steps, tf.gather(_OCTAVES / (steps * layout.TICKS), codes // steps)


def _to_levels(frames: tf.Tensor, openings: tf.Tensor) -> tf.Tensor:
    """As `frames.to_levels`. The dividend has up to 36 bits, so it is divided in two parts."""
    digits, power = _tick(openings)
    whole = tf.floor(tf.minimum(tf.maximum(frames * (1 / power), -(2.0**36)), 2.0**36))
    upper = tf.floor(whole * 2.0**-16)
    lower, upper = tf.cast(whole - upper * 2.0**16, tf.int32), tf.cast(upper, tf.int32)
    levels = upper // digits * 2**16 + (upper % digits * 2**16 + lower) // digits
    return tf.minimum(tf.maximum(levels, -layout.RANGE), layout.RANGE - 1)


def _scan(
    step: Callable[[Memory, tf.Tensor], Any], memory: Memory, inputs: tf.Tensor, results: int
) -> tuple[Memory, tf.Tensor]:
    """The last memory, and `step`'s results for each row of `inputs`, as (n, batch, results).

    LiteRT copies all of a loop's results at every turn, so two short loops are nested. In each,
    results join the back of the queue that the inputs leave.
    """

    def one(memory: Memory, queue: tf.Tensor) -> tuple[Memory, tf.Tensor]:
        memory, columns = step(memory, queue[0, :, 0])
        return memory, tf.stack(columns, axis=-1)[None]

    def repeated(turn: Any, size: int, count: int) -> Any:
        def body(done: tf.Tensor, memory: Memory, queue: tf.Tensor) -> tuple[Any, ...]:
            after, rows = turn(memory, queue[:size])
            after = Memory(
                *(tf.ensure_shape(a, b.shape) for a, b in zip(after, memory, strict=True))
            )
            return done + 1, after, tf.ensure_shape(tf.concat([queue[size:], rows], 0), queue.shape)

        return lambda *state: tf.while_loop(lambda done, *_: done < count, body, (0, *state))[1:]

    inner = repeated(one, 1, LENGTH_STEP)
    outer = repeated(inner, LENGTH_STEP, inputs.shape[0] // LENGTH_STEP)
    return outer(memory, tf.stack([inputs] * results, axis=-1))
