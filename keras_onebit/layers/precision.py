"""The base of the public layers."""

from typing import Any

import keras

from keras_onebit.layers.named import NamedWeights


class FullPrecision(NamedWeights):
    """Computes in its weights' type under a mixed policy too, and casts only its output.

    The iterations' guards against division by zero, and their sums of squares, do not fit float16.
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"autocast": False})

    def add_weight(self, *arguments: Any, **options: Any) -> keras.Variable:
        return super().add_weight(*arguments, **{"autocast": False} | options)
