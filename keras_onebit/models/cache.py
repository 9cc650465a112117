"""Results that are derived from weights, and follow them."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import keras
import tensorflow as tf

T = TypeVar("T")


class WeightCache(Generic[T]):
    """Remakes a value whenever the weights differ from those it was made from.

    Keras does not announce a change of weights, and anything can make one: `fit`,
    `set_weights` or the user's own loop. So their bytes are compared on every use.
    """

    def __init__(self) -> None:
        self._entry: tuple[list[bytes], T] | None = None

    def get(self, weights: Sequence[keras.Variable], make: Callable[[], T]) -> T:
        state = [bytes(memoryview(tf.convert_to_tensor(weight.value))) for weight in weights]
        entry = self._entry
        if entry is None or entry[0] != state:
            entry = self._entry = (state, make())
        return entry[1]
