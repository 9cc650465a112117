"""How a graph steps through a frame's comparisons, in loops that suit LiteRT."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

State = tuple[Any, ...]
_Step = Callable[..., tuple[Any, ...]]
_Turn = Callable[..., tuple[State, tf.Tensor]]

_UNROLLED = 8
_TURNS = 12


def clip(values: tf.Tensor, low: Any, high: Any) -> tf.Tensor:
    return tf.minimum(tf.maximum(values, low), high)


def scan(
    step: _Step, state: State, *inputs: Any, join: Callable[..., Any] = lambda rows: rows
) -> tf.Tensor:
    """The results of `state, *results = step(state, *row)`, for each row of the `inputs`.

    The first input is (m, batch), and so is what `join` makes of the results. The others may be
    (m, 1). LiteRT copies all of a loop's results at every turn, so short loops are nested.
    """

    def unrolled(state: State, *pieces: tf.Tensor) -> tuple[State, tf.Tensor]:
        rows = []
        for row in zip(*map(tf.unstack, pieces), strict=True):
            state, *results = step(state, *row)
            rows.append(results)
        return state, join(*map(tf.stack, zip(*rows, strict=True)))

    turn: _Turn = unrolled
    length = inputs[0].shape[0]
    size, turns = min(length, _UNROLLED), -(-length // _UNROLLED)
    levels = int(np.ceil(np.log(turns) / np.log(_TURNS)))
    for left in range(levels, 0, -1):
        count = int(np.ceil(turns ** (1 / left)))
        turn, size, turns = repeated(turn, size, count), size * count, -(-turns // count)
    spare = np.full(size - length, length - 1, np.int32)
    padded = (tf.concat([rows, tf.gather(rows, spare)], axis=0) for rows in inputs)
    return turn(state, *padded)[1][:length]


def scan_pairs(step: _Step, state: State, *inputs: Any, limit: int) -> tuple[tf.Tensor, tf.Tensor]:
    """For a step that has two results, whole numbers that have at most 24 bits together.

    They share one float32, since a second result would cost LiteRT a copy at every turn. The second
    is its fraction: it is not negative, and `limit` is a power of two above it.
    """
    packed = scan(step, state, *inputs, join=lambda first, second: first + second * (1 / limit))
    firsts = tf.floor(packed)
    return firsts, (packed - firsts) * float(limit)


def repeated(turn: _Turn, size: int, count: int) -> _Turn:
    """`count` turns of `size` rows. Results join the back of the queue that the inputs leave."""

    def loop(state: State, queue: tf.Tensor, *others: tf.Tensor) -> tuple[State, tf.Tensor]:
        blocks = [tf.reshape(rows, (count, size, -1)) for rows in others]

        def body(done: tf.Tensor, state: State, queue: tf.Tensor) -> tuple[Any, ...]:
            head, rest = tf.split(queue, [size, size * (count - 1)])
            after, results = turn(state, head, *(tf.gather(rows, done) for rows in blocks))
            moved = after, tf.concat([rest, results], axis=0)
            shaped = tf.nest.map_structure(_with_shape_of, moved, (state, queue))
            return done + 1, *shaped

        return tf.while_loop(lambda done, *_: done < count, body, (0, state, queue))[1:]

    return loop


def _with_shape_of(new: tf.Tensor, old: tf.Tensor) -> tf.Tensor:
    return new if new.shape == old.shape else tf.ensure_shape(new, old.shape)
