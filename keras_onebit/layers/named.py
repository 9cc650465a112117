"""The bases of all our layers, whose weights are stored under their names."""

import re
from collections.abc import Mapping
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit.errors import OneBitError

# Keras counts the weights that were given no name, through the whole process.
_UNNAMED = re.compile(r"variable(_\d+)?")


class NamedWeights(keras.layers.Layer):
    """Stores each weight under its name, where Keras would store it under its position.

    Attributes:
        part: in a model from `build_model`, which of its parts this layer is. It stands before
            each stored name, as in `encoder.counts`, so a reader needs none of Keras's own paths.
    """

    part = "layer"

    def add_weight(self, *arguments: Any, **options: Any) -> keras.Variable:
        weight = super().add_weight(*arguments, **options)
        # `tf.train.Checkpoint` sees a weight only as an attribute, and not in a dict.
        setattr(self, f"_tracked_weight_{len(self.named_weights())}", weight)
        return weight

    def add_array(self, name: str, value: np.ndarray, **options: Any) -> keras.Variable:
        """A weight that starts at `value`."""
        return self.add_weight(
            name=name,
            shape=value.shape,
            initializer=lambda shape, dtype: tf.constant(value, dtype),
            **options,
        )

    def named_weights(self) -> dict[str, keras.Variable]:
        """The layer's own weights, without those of its sublayers, in Keras's order."""
        by_position: dict[str, keras.Variable] = {}
        super().save_own_variables(by_position)
        named = {}
        for position, weight in by_position.items():
            has_own_name = not _UNNAMED.fullmatch(weight.name) and weight.name not in named
            named[weight.name if has_own_name else f"weight_{position}"] = weight
        return named

    def arrays(self) -> dict[str, np.ndarray]:
        """A copy of those weights."""
        return {name: np.asarray(weight.numpy()) for name, weight in self.named_weights().items()}

    def save_own_variables(self, store: Any) -> None:
        for name, weight in self.named_weights().items():
            store[f"{self.part}.{name}"] = weight

    def load_own_variables(self, store: Any) -> None:
        # Keras's store has keys, but cannot be iterated over.
        keys = list(store.keys())
        self.assign_named({key.split(".", 1)[-1]: store[key] for key in keys})

    def assign_named(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Set all weights. Before version 4 of the model's format, their names were 0, 1, 2, ..."""
        weights = self.named_weights()
        if all(name.isdecimal() for name in arrays):
            weights = {str(position): weight for position, weight in enumerate(weights.values())}
        if set(arrays) != set(weights):
            raise OneBitError(
                f"{type(self).__name__} has the weights {sorted(weights)}, and the file has "
                f"{sorted(arrays)}. Build the model as it was when the file was saved."
            )
        for name, weight in weights.items():
            weight.assign(arrays[name])


class FullPrecision(NamedWeights):
    """Computes in its weights' type under a mixed policy too, and casts only its output.

    The iterations' guards against division by zero, and their sums of squares, do not fit float16.
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"autocast": False})

    def add_weight(self, *arguments: Any, **options: Any) -> keras.Variable:
        return super().add_weight(*arguments, **{"autocast": False} | options)
