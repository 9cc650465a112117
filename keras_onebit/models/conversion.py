"""Graphs to TFLite. The package calls TensorFlow's converter nowhere else."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import tensorflow as tf

from keras_onebit.codec.cache import convert_apart
from keras_onebit.codec.engine import FOR_FEW_ROWS
from keras_onebit.codec.stored import StoredModel
from keras_onebit.errors import OneBitError
from keras_onebit.native_logs import silenced

_PROCESS = os.getpid()


def to_tflite(function: Callable[..., tf.Tensor], specs: Sequence[tf.TensorSpec]) -> bytes:
    """Convert a function that reads no variable."""
    if not hasattr(tf, "lite"):
        raise OneBitError(
            f"TensorFlow {tf.__version__} has no tf.lite, which converts every decoder. "
            "Install keras-onebit again, so that pip picks a version that has it."
        )
    graph = tf.function(function, autograph=False).get_concrete_function(*specs)
    # With a trackable object the converter would go through a SavedModel on disk, and take longer.
    with silenced():
        return tf.lite.TFLiteConverter.from_concrete_functions([graph]).convert()


def convert_decoder(graphs: Callable[[], list[Any]], stored: StoredModel) -> bytes:
    """The decoder as a codec runs it, from a model's `codec_graphs` and its present weights."""
    stored.check_finite()
    if os.getpid() != _PROCESS:  # TensorFlow's threads do not survive a fork
        return convert_apart(stored)
    return FOR_FEW_ROWS.join(to_tflite(function, specs) for function, specs in graphs())
