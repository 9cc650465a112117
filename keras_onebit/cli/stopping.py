"""What Ctrl-C, a kill and a hang-up do to a command."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

#: A service manager sends the first, and a terminal that goes away the second.
KILLS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
INTERRUPTED = 128 + signal.SIGINT


@contextmanager
def handled(numbers: Iterable[int], handler: Callable[[int], None]) -> Iterator[None]:
    """Call `handler` on these signals inside the block. One that `nohup` ignores stays ignored."""
    before = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    before[number] = signal.signal(number, lambda number, _: handler(number))
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def while_importing() -> AbstractContextManager[None]:
    """Ctrl-C ends the process at once, since libraries turn it into errors of their own."""

    def leave(_: int) -> None:
        with suppress(OSError):
            os.write(2, b"\nInterrupted.\n")
        os._exit(INTERRUPTED)

    return handled([signal.SIGINT], leave)


def while_working() -> AbstractContextManager[None]:
    """A kill unwinds the command as an error does, which removes its unfinished outputs."""

    def unwind(number: int) -> None:
        if not isinstance(sys.exception(), SystemExit):  # a second kill must not stop the tidying
            raise SystemExit(128 + number)

    # A worker that waits for its cluster runs no Python handler, and could not be killed at all.
    return handled([] if os.environ.get("TF_CONFIG") else KILLS, unwind)
