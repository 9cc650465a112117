"""Results that are derived from weights, and follow them."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import keras
import tensorflow as tf

T = TypeVar("T")


class WeightCache:
    """Remakes values whenever the weights differ from those that they were made from.

    Keras does not announce a change of weights, and anything can make one: `fit`,
    `set_weights` or the user's own loop. So their bytes are compared on every use.
    """

    def __init__(self, weights: Sequence[keras.Variable]) -> None:
        self._variables = [weight.value for weight in weights]
        self._read: Callable[[], list[tf.Tensor]] | None = None
        self._entry: tuple[list[bytes], dict[str, Any]] | None = None

    def get(self, name: str, make: Callable[[], T]) -> T:
        if self._read is None:
            # One call for all: reading them one by one takes longer than decoding a frame.
            read = tf.function(lambda: list(map(tf.identity, self._variables)), autograph=False)
            self._read = read.get_concrete_function()
        now, entry = [memoryview(tensor) for tensor in self._read()], self._entry
        # `startswith` compares with a view without copying it.
        if entry is None or not all(map(bytes.startswith, entry[0], now)):
            entry = self._entry = [bytes(view) for view in now], {}
        if name not in entry[1]:
            entry[1][name] = make()
        return entry[1][name]
