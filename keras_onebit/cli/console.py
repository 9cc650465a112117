"""The terminal: results on standard output, and only our own warnings on standard error."""

import errno
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from keras_onebit.cli.stopping import while_importing
from keras_onebit.errors import ContradictionWarning, OneBitWarning
from keras_onebit.native_logs import silenced


def open_closed_streams() -> None:
    """Or an output file would get their descriptor, and the libraries' logs with it."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115


def reader_has_left(error: OSError) -> bool:
    """Whether a write failed on a closed pipe, for which Windows has no error of its own."""
    is_unnamed_on_windows = sys.platform == "win32" and error.filename is None
    return error.errno == errno.EPIPE or (is_unnamed_on_windows and error.errno == errno.EINVAL)


@contextmanager
def reported_warnings() -> Iterator[None]:
    """Print each of our warnings once, as one line, and none of other libraries."""
    seen: set[str] = set()
    counts = [0, 0]  # of contradicted frames: the first that was told, and all

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if isinstance(message, ContradictionWarning):
            counts[1] += message.args[0]
            if counts[0]:
                return
            counts[0] = counts[1]
        if isinstance(message, OneBitWarning) and str(message) not in seen:
            seen.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", OneBitWarning)
        warnings.showwarning = show
        yield
    if counts[1] > counts[0]:
        show(OneBitWarning(f"In all, {counts[1]:,} frames contradict far too many of their bits."))


def print_text(text: str) -> None:
    """Print users' names too, whatever the terminal's encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def load_tensorflow() -> None:
    """Import TensorFlow without its start-up log. Call it before importing a module that does."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ["KERAS_BACKEND"] = "tensorflow"
    with while_importing(), silenced():
        import tensorflow as tf

        tf.config.list_physical_devices()
    tf.get_logger().setLevel("ERROR")
