"""How a graph steps through a frame's comparisons, in loops that suit LiteRT."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

State = tuple[Any, ...]
_Turn = Callable[..., tuple[State, tf.Tensor]]

_UNROLLED = 8
_TURNS = 12


def clip(values: tf.Tensor, low: Any, high: Any) -> tf.Tensor:
    return tf.minimum(tf.maximum(values, low), high)


def pack(whole: tf.Tensor, part: tf.Tensor, limit: float) -> tf.Tensor:
    """Two whole numbers in one float32, with `part / limit` as its fraction.

    A scan has one result for each row, and each further one would cost LiteRT a copy at every turn.
    `limit` is a power of two above any `part`, so nothing is rounded.
    """
    return whole + part * (1 / limit)


def unpack(packed: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The whole number, and the fraction."""
    whole = tf.floor(packed)
    return whole, packed - whole


def scan(turn: _Turn, state: State, *inputs: tf.Tensor) -> tf.Tensor:
    """What `turn(state, *inputs)` makes of the inputs' rows, taken a few at a time.

    The result has the shape of the first input, (m, batch). LiteRT copies all of a loop's results
    at every turn, so short loops are nested.
    """
    length = inputs[0].shape[0]
    size, turns = min(length, _UNROLLED), -(-length // _UNROLLED)
    levels = int(np.ceil(np.log(turns) / np.log(_TURNS)))
    for left in range(levels, 0, -1):
        count = int(np.ceil(turns ** (1 / left)))
        turn, size, turns = repeated(turn, size, count), size * count, -(-turns // count)
    spare = np.full(size - length, length - 1, np.int32)
    padded = (tf.concat([rows, tf.gather(rows, spare)], axis=0) for rows in inputs)
    return turn(state, *padded)[1][:length]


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
