"""Graphs to TFLite. The package calls TensorFlow's converter nowhere else."""

import os
from collections.abc import Callable, Sequence

import tensorflow as tf

from keras_onebit import ops
from keras_onebit.codec.cache import convert_apart
from keras_onebit.codec.engine import FOR_FEW_ROWS
from keras_onebit.codec.stored import StoredModel
from keras_onebit.errors import OneBitError
from keras_onebit.models.graph import ModelGraph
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


def convert_decoder(model: ModelGraph, stored: StoredModel) -> bytes:
    """The decoder as a codec runs it. `stored` holds the present weights of `model`."""
    stored.check_finite()
    if os.getpid() != _PROCESS:  # TensorFlow's threads do not survive a fork
        return convert_apart(stored)
    tensors, bits = model.decoder_tensors(), stored.settings.bits

    def convert(few: bool) -> bytes:
        def decode(packed: tf.Tensor, depth: tf.Tensor, sparsity: tf.Tensor) -> tf.Tensor:
            signs = ops.unpack_signs(packed, bits)
            return model.codec_output(tensors, signs, depth, sparsity, few)

        scalar = tf.TensorSpec((), tf.int32)
        return to_tflite(decode, [tf.TensorSpec((None, -(-bits // 8)), tf.uint8), scalar, scalar])

    # A branch in one graph would cost large batches a tenth of their speed.
    sorts = stored.settings.row.decoder.needs_sparsity
    return convert(False) + (FOR_FEW_ROWS + convert(True) if sorts else b"")
