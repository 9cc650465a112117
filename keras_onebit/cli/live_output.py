"""The receiver's output, written in place so that others can follow it and a crash keeps it."""

import io
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

import numpy as np

from keras_onebit.cli.console import reader_has_left
from keras_onebit.cli.transfer import note
from keras_onebit.errors import OneBitError
from keras_onebit.files import locks, writers
from keras_onebit.files.header import Header

_SAMPLES_A_WRITE = 1024


@contextmanager
def claimed(path: Path | None, overwrite: bool) -> Iterator[tuple[io.FileIO, Path | None]]:
    """The open output and its name, which is another if `path` is taken. None is standard output.

    An older file stays as it is until `write`, and a new one goes again if nothing is written.
    """
    if path is None:
        sys.stdout.flush()
        with io.FileIO(1, "w", closefd=False) as raw:
            yield raw, None
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        # The lock on the given name lasts until the chosen one exists, so no two choose alike.
        with ExitStack() as choosing:
            choosing.enter_context(locks.writing(path))
            if overwrite or not path.exists() or not path.stat().st_size:
                stack.enter_context(choosing.pop_all())
            else:
                taken, path = path, _next_free(path)
                stack.enter_context(locks.writing(path))
                note(f"{taken} exists, so this run is written to {path}.")
            raw = stack.enter_context(_opened(path))
        yield raw, path


def _next_free(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(name for name in names if not os.path.lexists(name))


@contextmanager
def _opened(path: Path) -> Iterator[io.FileIO]:
    is_new = not path.exists()
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)
    except PermissionError as error:
        raise OneBitError(f"{path} may not be written. Change -o.") from error
    with io.FileIO(descriptor, "w") as raw:
        try:
            yield raw
        finally:
            if is_new and not os.fstat(descriptor).st_size:
                raw.close()  # Windows removes no open file
                path.resolve().unlink(missing_ok=True)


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
