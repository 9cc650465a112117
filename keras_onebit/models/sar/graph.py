"""The SAR sensor's rule as a graph, for the exports. It is `rule.py`, in loops."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import tensorflow as tf

from keras_onebit.models.sar import frames as layout
from keras_onebit.models.sar.alarms import WORD_BITS, Alarms, Reader, Writer
from keras_onebit.models.sar.rule import (
    MOST_COMPARISONS,
    NONE,
    POWERS,
    Arrays,
    Memory,
    Rule,
    Search,
)
from keras_onebit.models.sar.running import DECODER_ROWS
from keras_onebit.models.sar.sensor import LENGTH_STEP
from keras_onebit.models.sar.tables import Tables
from keras_onebit.models.scanning import clip, repeated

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
#: What a set bit adds to each of a sample's two words, after so many comparisons.
_LOW_WORD = np.pad(POWERS[:_WORD], (0, _WORD + 1))
_HIGH_WORD = np.pad(POWERS[:_WORD], (_WORD, 1))
_State = tuple[Memory, Alarms]

#: The least resolution, and the first that is too coarse.
RESOLUTIONS = float(_OCTAVES[0]), 2 * float(_OCTAVES[-1])


class Replay(NamedTuple):
    openings: tf.Tensor  # (batch,)
    trace: tf.Tensor  # (batch, `DECODER_ROWS`, n)
    is_held: tf.Tensor  # (batch, n), and false after the last sample of a frame that ended early


def openings_for(resolutions: tf.Tensor) -> tf.Tensor:
    """As `frames.code_for`, for float32 (batch,) within `RESOLUTIONS`."""
    octaves = tf.reduce_sum(tf.cast(resolutions[:, None] >= _OCTAVES[1:], tf.int32), axis=1)
    digits = resolutions * tf.gather(layout.CODES_AN_OCTAVE / _OCTAVES, octaves)
    codes = (octaves - 1) * layout.CODES_AN_OCTAVE + tf.cast(digits, tf.int32)
    return layout.opening(codes)


def encode(tables: Tables, frames: tf.Tensor, openings: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """float32 (batch, n) to the values of the frames' bytes, int32 (batch, largest bytes).

    No frame ends early. The second result says which are full, and their bytes mean nothing.
    """
    length = frames.shape[1]
    rule, bits = Rule(_TENSORFLOW, tables, length), layout.largest_bits(length)
    writer, zero = Writer(rule), rule.zeros(openings)

    def sense(state: _State, level: tf.Tensor) -> tuple[_State, list[tf.Tensor]]:
        """Gathers the sample's comparisons in two words, and notes where they and its alarm go."""
        memory, alarms = state
        plan, search = rule.plan(memory, rule.think(rule.observe(memory)))

        def compare(search: Search, low: tf.Tensor, high: tf.Tensor) -> tuple[Any, ...]:
            answers = writer.answers(plan, search, level, level)
            bit = tf.maximum(answers, 0)
            low += bit * tf.gather(_LOW_WORD, search.used)
            high += bit * tf.gather(_HIGH_WORD, search.used)
            return rule.answer(memory, plan, search, answers), low, high

        words = rule.zeros(memory.count), rule.zeros(memory.time)
        search, low, high = tf.while_loop(_is_searching, compare, (search, *words))
        place, alarms = writer.after_sample(alarms, search)
        notes = [search.count - search.used, low, high, alarms.back, place]
        return (rule.settle(memory, plan, search), alarms), notes

    state = rule.open(openings, zero + bits), writer.open(zero + bits)
    (memory, alarms), notes = _scan(sense, state, tf.transpose(_to_levels(frames, openings)), 5)
    fronts, lows, highs, backs, places = tf.unstack(notes, 5, axis=-1)
    last_place, closed = writer.place(alarms)
    gap = closed.back - memory.count  # by which the alarms move up to the comparisons
    body = (
        _as_bytes(lows, fronts, _WORD, bits)
        + _as_bytes(highs, fronts + _WORD, _WORD, bits)
        + _as_bytes(places, backs - gap, WORD_BITS, bits)
        + _as_bytes(last_place[None], memory.count[None], WORD_BITS, bits)
        + _as_bytes(zero[None] + 1, bits - gap[None], 1, bits)
    )
    start = tf.stack(layout.first_bytes(openings, zero + length), axis=1)
    values = tf.concat([start, body[:, layout.OPENING_BITS // 8 :]], axis=1)
    return values, writer.is_full(memory, alarms)


def follow(tables: Tables, rows: tf.Tensor, length: int) -> Replay:
    """Replays uint8 rows of any width, with a guard or without."""
    rule = Rule(_TENSORFLOW, tables, length)
    values = tf.pad(tf.cast(rows, tf.int32), [(0, 0), (0, layout.OPENING_BITS // 8)])
    count, width = tf.shape(values)[0], tf.shape(values)[1]
    flat, firsts = tf.reshape(values, (-1,)), tf.range(count) * width
    last = tf.reduce_max(tf.minimum(values, 1) * tf.range(width), axis=1)
    is_unset = tf.gather(flat, firsts + last)[:, None] % (2 * _BIT_VALUES[1:]) == 0
    ends = 8 * last + 7 - tf.reduce_sum(tf.cast(is_unset, tf.int32), axis=1)

    openings = layout.openings_of(values, tf.where)
    samples = tf.where(layout.is_guarded(openings), layout.samples_of(values), length)

    def bits_at(places: tf.Tensor) -> tf.Tensor:
        byte = tf.gather(flat, firsts[:, None] + places // 8)
        return byte // tf.gather(_BIT_VALUES, places % 8) % 2

    reader = Reader(rule, bits_at)

    def replay(state: _State, samples_left: tf.Tensor) -> tuple[_State, list[tf.Tensor]]:
        memory, alarms = rule.end(state[0], samples_left == 0), state[1]
        plan, search = rule.plan(memory, rule.think(rule.observe(memory)))

        def read(search: Search) -> tuple[Search]:
            return (rule.answer(memory, plan, search, reader.answers(search, alarms)),)

        (search,) = tf.while_loop(_is_searching, read, (search,))
        after = rule.settle(memory, plan, search)
        return (after, reader.after_sample(alarms, search)), rule.trace(memory, plan, search, after)

    times = np.arange(length, dtype=np.int32)
    state = rule.open(openings, ends), reader.open(ends)
    (memory, alarms), trace = _scan(replay, state, samples - times[:, None], DECODER_ROWS)
    is_held = times < reader.held(memory, alarms, samples)[:, None]
    return Replay(openings, tf.transpose(trace, (1, 2, 0)), is_held)


def corrected(replay: Replay, correction: tf.Tensor) -> tf.Tensor:
    """As `sensor.corrected`, in float32."""
    change, reach = layout.TICKS * correction, float(layout.USUAL_REACH)
    is_guarded = layout.is_guarded(replay.openings)[:, None]
    change = tf.where(is_guarded, clip(change, -reach, reach), change)
    digits, power = _tick(replay.openings)
    tick = tf.cast(digits, tf.float32) * power
    frames = (tf.cast(replay.trace[:, 0], tf.float32) + change) * tick
    return tf.where(replay.is_held, frames, np.float32(np.nan))


def _as_bytes(words: tf.Tensor, starts: tf.Tensor, size: int, bits: int) -> tf.Tensor:
    """Frames of so many `bits`, which are zero but for `words` (any, batch) of `size` bits.

    Each word's lowest bit goes to its place in `starts`. Its leading zeros may lie anywhere.
    """
    count, width = tf.shape(words)[1], bits // 8
    places = clip(starts[..., None] + np.arange(size, dtype=np.int32), 0, bits - 1)
    values = words[..., None] // POWERS[:size] % 2 * tf.gather(_BIT_VALUES, places % 8)
    indices = places // 8 + tf.range(count)[:, None] * width
    flat = tf.scatter_nd(tf.reshape(indices, (-1, 1)), tf.reshape(values, (-1,)), [count * width])
    return tf.reshape(flat, (-1, width))


def _is_searching(search: Search, *_: Any) -> tf.Tensor:
    return tf.reduce_min(search.threshold) < NONE


def _tick(openings: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """A tick is a whole number times a power of two. Both are (batch, 1)."""
    codes, steps = openings[:, None] % layout.CODES, layout.CODES_AN_OCTAVE
    return steps + codes % steps, tf.gather(_OCTAVES / (steps * layout.TICKS), codes // steps)


def _to_levels(frames: tf.Tensor, openings: tf.Tensor) -> tf.Tensor:
    """As `frames.to_levels`. The dividend has up to 36 bits, so it is divided in two parts."""
    digits, power = _tick(openings)
    whole = tf.floor(clip(frames * (1 / power), -(2.0**36), 2.0**36))
    upper = tf.floor(whole * 2.0**-16)
    lower, upper = tf.cast(whole - upper * 2.0**16, tf.int32), tf.cast(upper, tf.int32)
    levels = upper // digits * 2**16 + (upper % digits * 2**16 + lower) // digits
    return clip(levels, -layout.RANGE, layout.RANGE - 1)


def _scan(
    step: Callable[[_State, tf.Tensor], Any], state: _State, inputs: tf.Tensor, results: int
) -> tuple[_State, tf.Tensor]:
    """The last state, and `step`'s results for each row of `inputs`, as (n, batch, results)."""

    def one(state: _State, queue: tf.Tensor) -> tuple[_State, tf.Tensor]:
        state, columns = step(state, queue[0, :, 0])
        return state, tf.stack(columns, axis=-1)[None]

    inner = repeated(one, 1, LENGTH_STEP)
    outer = repeated(inner, LENGTH_STEP, inputs.shape[0] // LENGTH_STEP)
    return cast(tuple[_State, tf.Tensor], outer(state, tf.stack([inputs] * results, axis=-1)))
