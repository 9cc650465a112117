"""Locks that keep two receivers from one output or one port."""

import errno
import os
import sys

from keras_onebit.errors import OneBitError

# On Windows nobody can read a locked byte, so it lies beyond the end of any output.
_LOCKED_BYTE = 2**42


def lock(descriptor: int, refusal: str) -> None:
    """Hold the file until it is closed or the process ends, or raise `refusal` if another does."""
    try:
        if sys.platform == "win32":
            import msvcrt

            os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
            try:
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            finally:
                os.lseek(descriptor, 0, os.SEEK_SET)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Any other error comes from a file system with no locks, which is no reason to stop.
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise OneBitError(refusal) from None
