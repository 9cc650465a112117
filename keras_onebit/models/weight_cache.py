"""A result that is derived from weights, and follows them."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import keras
import tensorflow as tf

T = TypeVar("T")


class WeightCache(Generic[T]):
    """Remakes a value whenever the weights differ from those that it was made from.

    Keras does not announce a change of weights, and anything can make one: `fit`,
    `set_weights` or the user's own loop. So their bytes are compared on every use.
    """

    def __init__(self, weights: Sequence[keras.Variable]) -> None:
        # Of a mirrored variable, one copy will do.
        self._variables = [getattr(w.value, "values", [w.value])[0] for w in weights]
        self._entry: tuple[list[bytes], T] | None = None

    def get(self, make: Callable[[], T]) -> T:
        # Any other way to read the variables takes longer than decoding a frame.
        read, entry = tf.raw_ops.ReadVariableOp, self._entry
        now = [memoryview(read(resource=v.handle, dtype=v.dtype)) for v in self._variables]
        # `startswith` compares with a view without copying it.
        if entry is None or not all(map(bytes.startswith, entry[0], now)):
            entry = self._entry = [bytes(view) for view in now], make()
        return entry[1]
