"""Values that wait for a second reading: in memory while they are few, or in a temporary file."""

import os
import tempfile
import threading
import weakref
from contextlib import suppress

import numpy as np

from keras_onebit.errors import OneBitError

_BYTES_IN_MEMORY = 2**23
_VALUE_BYTES = 8


class Spool:
    """Float64 values, which are read back by their place. The file goes with this object."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()
        self.size = 0
        weakref.finalize(self, _discard, self._file)

    def append(self, values: np.ndarray) -> int:
        """Add the values in C order, and return the place of the first."""
        with self._lock:
            place = self.size
            try:
                self._file.seek(place * _VALUE_BYTES)
                self._file.write(np.asarray(values, np.float64).tobytes())
                self._file.flush()
            except OSError as error:
                raise OneBitError(
                    f"The temporary folder {tempfile.tempdir or ''} cannot hold the samples "
                    f"({error.strerror}).\nFree some room there, or set TMPDIR to another folder."
                ) from error
            self.size += values.size
        return place

    def read(self, place: int, count: int) -> np.ndarray:
        with self._lock:
            self._file.seek(place * _VALUE_BYTES)
            return np.frombuffer(self._file.read(count * _VALUE_BYTES))


_SHARED: weakref.WeakValueDictionary[int, Spool] = weakref.WeakValueDictionary()


def shared_spool() -> Spool:
    """One for all that are open in this process, since it may have only so many open files."""
    return _SHARED.setdefault(os.getpid(), Spool())


def _discard(file: tempfile.SpooledTemporaryFile) -> None:
    with suppress(OSError):  # On a full disk, closing tries the failed write again.
        file.close()
