"""The receiver's output, written in place so that others can follow it and a crash keeps it."""

import io
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from keras_onebit.cli.console import reader_has_left
from keras_onebit.errors import OneBitError
from keras_onebit.files import locks, writers
from keras_onebit.files.header import Header

_SAMPLES_A_WRITE = 1024


@contextmanager
def claimed(path: Path | None) -> Iterator[io.FileIO]:
    """Standard output for None. An older file stays as it is until `write`, and a new one goes
    again if nothing is written.
    """
    if path is None:
        sys.stdout.flush()
        with io.FileIO(1, "w", closefd=False) as raw:
            yield raw
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    is_new = not path.exists()
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)
    except PermissionError as error:
        raise OneBitError(f"{path} may not be written. Change -o.") from error
    with io.FileIO(descriptor, "w") as raw, locks.writing(path):
        try:
            yield raw
        finally:
            if is_new and not os.fstat(descriptor).st_size:
                raw.close()  # Windows removes no open file
                path.unlink(missing_ok=True)


def write(raw: io.FileIO, path: Path | None, header: Header, blocks: Iterator[np.ndarray]) -> None:
    """Write `blocks` (samples, channels) to what `claimed` gave for `path`."""
    writer = writers.WRITERS[path.suffix.lower() if path else ".csv"]
    name = str(path or "Standard output")
    step = max(1, _SAMPLES_A_WRITE // header.length) * header.length
    if path:
        raw.truncate(0)
    before = os.fstat(raw.fileno())
    whole = before.st_size

    def parts() -> Iterator[np.ndarray]:
        nonlocal whole
        for block in blocks:
            for start in range(0, len(block), step):
                yield block[start : start + step].reshape(-1)
                whole = os.fstat(raw.fileno()).st_size  # the writer has flushed that part

    try:
        with open(raw.fileno(), "wb", closefd=False) as file:
            writer(file, header, parts(), Path(name).name)
    except OSError as error:
        if path is None and reader_has_left(error):
            return
        if stat.S_ISREG(before.st_mode):  # A full disk has taken a part of the last write.
            with suppress(OSError):
                raw.truncate(whole)
        raise OSError(error.errno, error.strerror, name) from error
