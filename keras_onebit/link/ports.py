"""The receiver's input: a file, a pipe or a serial port."""

import os
import select
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from keras_onebit.errors import OneBitError
from keras_onebit.files.locks import lock
from keras_onebit.readers.libraries import require

_READ_BYTES = 2**16  # all that a pipe holds
_POLL_SECONDS = 0.1

#: Gives what has arrived: None if nothing came within a moment, and no bytes at the end.
Read = Callable[[], bytes | None]


def opened(path: str | None, baud: int | None) -> AbstractContextManager[Read]:
    """`path` is None for standard input. It is text, as `Path` changes Windows's port names."""
    return _with_pyserial(path, baud) if path and baud else _as_a_file(path)


@contextmanager
def _as_a_file(path: str | None) -> Iterator[Read]:
    with _claimed(path) as descriptor:

        def read() -> bytes | None:
            # Windows can only select sockets. There a stop takes effect with the next byte.
            if os.name == "nt" or select.select([descriptor], [], [], _POLL_SECONDS)[0]:
                with suppress(BlockingIOError):
                    return os.read(descriptor, _READ_BYTES)
            return None

        yield read


@contextmanager
def _with_pyserial(path: str, baud: int) -> Iterator[Read]:
    serial = require("serial", "--baud")
    with ExitStack() as stack:
        if sys.platform != "win32":  # pyserial does not put a port's settings back
            stack.enter_context(_claimed(path, must_be_a_port=True))
        try:
            port = stack.enter_context(serial.Serial(path, baud, timeout=_POLL_SECONDS))
        except (OSError, ValueError) as error:
            raise OneBitError(
                f"{path} cannot be opened at {baud} baud ({error}).\n"
                "Check the name and the rate, and that no other program has the port."
            ) from error
        yield lambda: port.read(max(1, port.in_waiting)) or None


@contextmanager
def _claimed(path: str | None, must_be_a_port: bool = False) -> Iterator[int]:
    """Its descriptor, which no other receiver gets, since each would read a part of the bytes."""
    name, descriptor = path or "Standard input", _descriptor(path) if path else 0
    with ExitStack() as stack:
        if path:
            stack.callback(os.close, descriptor)
        if must_be_a_port and not os.isatty(descriptor):
            raise OneBitError(f"{name} is not a serial port. Leave --baud out.")
        if sys.platform != "win32":  # which opens no port twice
            is_port = os.isatty(descriptor) and not _is_the_console(descriptor)
            if is_port or stat.S_ISFIFO(os.fstat(descriptor).st_mode):
                lock(descriptor, f"{name} is being read by another receiver. Stop that one first.")
            if is_port:
                stack.enter_context(_raw(descriptor))
        yield descriptor


def _descriptor(path: str) -> int:
    """A port must not become a service's terminal, or unplugging it would hang the service up."""
    flags = os.O_RDONLY | getattr(os, "O_BINARY", 0) | getattr(os, "O_NOCTTY", 0)
    if Path(path).is_char_device():  # or opening would wait for a modem's carrier
        flags |= getattr(os, "O_NONBLOCK", 0)
    return os.open(path, flags)


@contextmanager
def _raw(descriptor: int) -> Iterator[None]:
    """By default a port waits for whole lines, changes some bytes, and echoes all to the device."""
    import termios

    before = termios.tcgetattr(descriptor)
    _, _, control, _, *speeds, keys = termios.tcgetattr(descriptor)
    if control & termios.CSIZE != termios.CS8:
        control = control & ~(termios.CSIZE | termios.PARENB) | termios.CS8
    control |= termios.CREAD | termios.CLOCAL
    keys[termios.VMIN], keys[termios.VTIME] = 1, 0
    try:
        termios.tcsetattr(descriptor, termios.TCSANOW, [0, 0, control, 0, *speeds, keys])
        yield
    finally:
        with suppress(termios.error):  # it has been unplugged
            termios.tcsetattr(descriptor, termios.TCSANOW, before)


def _is_the_console(descriptor: int) -> bool:
    """The user's own terminal has to stay as it is, or Ctrl-C would no longer work."""
    return any(os.path.sameopenfile(descriptor, output) for output in (1, 2))
