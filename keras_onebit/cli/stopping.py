"""What Ctrl-C, a kill and a hang-up do to a command."""

import os
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from keras_onebit.training.interrupts import interruptible

#: A service manager sends the first, and a terminal that goes away the second.
KILLS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
INTERRUPTED = 128 + signal.SIGINT
_PATIENCE_SECONDS = 2.0
# The first look, and the time between looks, which is longer than one can take.
_WATCH_SECONDS = 0.1, 2.5 * _PATIENCE_SECONDS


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


@contextmanager
def while_working() -> Iterator[None]:
    """Ctrl-C or a kill unwinds the command as an error does, which removes its unfinished outputs.

    It ends as what it is, even if a library that was loading made another error of it.
    """
    kills: list[int] = []

    def unwind(number: int) -> None:
        kills.append(number)
        if not isinstance(sys.exception(), SystemExit):  # a second kill must not stop the tidying
            _leave_stuck_readers()
            raise SystemExit(128 + number)

    # A worker that waits for its cluster runs no Python handler, and could not be killed at all.
    with handled([] if os.environ.get("TF_CONFIG") else KILLS, unwind), interruptible():
        try:
            yield
        finally:
            if kills:
                raise SystemExit(128 + kills[0])


@contextmanager
def stuck_readers_watched() -> Iterator[Callable[[], None]]:
    """Once the yielded function is called, no write waits for long on a pipe that nobody reads."""
    if sys.platform == "win32":  # where no signal interrupts a write
        yield lambda: None
        return
    with handled([signal.SIGALRM], lambda _: _leave_stuck_readers()):
        timers: list[tuple[float, float]] = []
        try:
            yield lambda: timers.append(signal.setitimer(signal.ITIMER_REAL, *_WATCH_SECONDS))
        finally:
            if timers:
                signal.setitimer(signal.ITIMER_REAL, *timers[0])


def _leave_stuck_readers() -> None:
    """Send standard output and error nowhere if they take no more. A blocked write then ends."""
    if sys.platform == "win32":
        return
    stuck = [each for each in (1, 2) if not select.select([], [each], [], _PATIENCE_SECONDS)[1]]
    with open(os.devnull, "wb") as nowhere:
        for descriptor in stuck:
            os.dup2(nowhere.fileno(), descriptor)
    if stuck == [1]:
        os.write(2, b"warning: Nobody reads standard output, so the rest of it is dropped.\n")
