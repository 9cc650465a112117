"""Imported before anything that needs Keras, to refuse a backend that the layers cannot use."""

import os

from keras_onebit.errors import OneBitError


def _refuse(backend: str) -> OneBitError:
    return OneBitError(
        f"keras-onebit needs Keras's TensorFlow backend, and Keras is set to {backend}. "
        "Set KERAS_BACKEND=tensorflow before Keras is imported."
    )


try:
    import keras
except (ImportError, ValueError) as error:
    chosen = os.environ.get("KERAS_BACKEND") or getattr(error, "name", None) or ""
    if chosen in ("jax", "torch", "numpy", "openvino"):
        raise _refuse(chosen) from error
    raise
if keras.backend.backend() != "tensorflow":
    raise _refuse(keras.backend.backend())
