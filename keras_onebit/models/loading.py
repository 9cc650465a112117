"""Opening a saved model without running anything that the file names."""

import os
from typing import Any

from keras_onebit.codec.stored import StoredModel, damaged, read_model
from keras_onebit.models.building import model_class


def load_model(path: str | os.PathLike[str]) -> Any:
    """Open a `.keras` file of this package, the folder of a run, or `pretrained:NAME`.

    Only numbers and plain settings are read: no class or function is looked up by a name
    from the file.
    """
    return restored(read_model(path), path)


def restored(stored: StoredModel, name: object = "The model's file") -> Any:
    model = model_class(stored.settings).without_weights(stored)
    parts = model.parts()
    if set(stored.weights) != set(parts):
        raise damaged(name)
    try:
        for part, layer in parts.items():
            layer.assign_named(stored.weights[part])
    except ValueError as error:
        raise damaged(name) from error
    return model


def converted(stored: StoredModel) -> bytes:
    """The decoder as a codec runs it."""
    return restored(stored).codec().engine().content
