"""Muting of libraries that write straight to the process's standard error."""

import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

#: Held while the process's descriptors are changed, or a decoder is made. A fork waits for it,
#: or the child would inherit a muted standard error, or a lock that nobody releases.
EXCLUSIVE = threading.RLock()

_LOG_LINE = re.compile(
    rb"^(?:[IWE]\d{4} |INFO: Created|INFO:tensorflow:|WARNING: All log|WARNING:(?:absl|tensorflow):"
    rb"|[-\d]{10} [:.\d]+: [IWE] ).*\n",
    re.MULTILINE,
)

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=EXCLUSIVE.acquire,
        after_in_parent=EXCLUSIVE.release,
        after_in_child=EXCLUSIVE.release,
    )


@contextmanager
def silenced() -> Iterator[None]:
    """Keep logs off file descriptor 2 inside the block. What other threads write comes after it."""
    with EXCLUSIVE, ExitStack() as stack:
        with suppress(OSError):  # standard error is closed, or no file can be made
            stack.enter_context(_held_back())
        yield


@contextmanager
def _held_back() -> Iterator[None]:
    shared = threading.active_count() > 1
    with open(os.dup(2), "wb", buffering=0) as original, tempfile.TemporaryFile() as log:
        _flush()
        os.dup2(log.fileno(), 2)
        try:
            yield
        finally:
            _flush()
            os.dup2(original.fileno(), 2)
            if shared:
                log.seek(0)
                with suppress(OSError):
                    original.write(_LOG_LINE.sub(b"", log.read()))


def _flush() -> None:
    with suppress(AttributeError, OSError, ValueError):  # it is None, or closed
        sys.stderr.flush()
