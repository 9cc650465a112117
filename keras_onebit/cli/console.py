"""Standard error, kept for the command's own progress and warnings."""

import os
import sys
import warnings

from keras_onebit.errors import OneBitWarning
from keras_onebit.native_logs import silenced


def report_warnings() -> None:
    """Print each of our warnings once, as one line, and none of other libraries."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if isinstance(message, OneBitWarning) and str(message) not in seen:
            seen.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    warnings.simplefilter("always", OneBitWarning)
    warnings.showwarning = show


def load_tensorflow() -> None:
    """Import TensorFlow without its start-up log. Call it before importing a module that does."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ["KERAS_BACKEND"] = "tensorflow"
    with silenced():
        import tensorflow as tf

        tf.config.list_physical_devices()
    tf.get_logger().setLevel("ERROR")
