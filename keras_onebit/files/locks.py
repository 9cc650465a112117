"""Locks that keep others from a receiver's output and from its port.

An output's lock is on a hidden file beside it. On an SMB share or on Windows, a lock on the
output itself would keep others from reading it. The system frees a lock when its process ends,
so a hidden file that a crash has left stops nobody.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

from keras_onebit.errors import OneBitError

_PATIENCE_SECONDS = 0.2  # `check_not_being_written` holds a lock for a moment


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Tell others that a receiver is writing `path`, or refuse if another one is."""
    hidden = _hidden_file(path)
    with ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(hidden, timeout=_PATIENCE_SECONDS))
        except filelock.Timeout:
            raise OneBitError(_being_written(path)) from None
        except OSError:  # A place where no lock can be had is no reason to lose a recording.
            check_not_being_written(path)
        try:
            yield
        finally:
            with suppress(OSError):  # On Windows the library removes it, once it is closed.
                hidden.unlink()


def check_not_being_written(path: Path) -> None:
    """Refuse a file that a receiver is writing. This creates nothing."""
    hidden = _hidden_file(path)
    # NFS locks only what is open for writing, and another user's file can only be read.
    mode = "r+b" if os.access(hidden, os.W_OK) else "rb"
    with suppress(OSError), hidden.open(mode) as file:
        lock(file.fileno(), _being_written(path))


def lock(descriptor: int, refusal: str) -> None:
    """Hold what is open until it is closed, or raise `refusal` if another process does."""
    with suppress(OSError):  # It cannot be locked, so nobody else has locked it.
        if not filelock.lock_descriptor(descriptor, blocking=False):
            raise OneBitError(refusal)


def _hidden_file(path: Path) -> Path:
    folder, name = os.path.split(os.path.realpath(path))
    return Path(folder, f".{name}.lock")


def _being_written(path: Path) -> str:
    return f"A receiver is writing {path}. Stop it, or choose another output."
