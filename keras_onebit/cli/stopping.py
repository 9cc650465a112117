"""What Ctrl-C, a kill and a hang-up do to a command."""

import os
import select
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from keras_onebit.training.interrupts import handled, interruptible

#: A service manager sends the first, and a terminal that goes away the second.
_KILLS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
#: On Windows no signal interrupts a write.
_ALARMS = [] if sys.platform == "win32" else [signal.SIGALRM]
INTERRUPTED = 128 + signal.SIGINT
_PATIENCE_SECONDS = 2.0
# The first look, and the time between looks, which is longer than one can take.
_WATCH_SECONDS = 0.1, 2.5 * _PATIENCE_SECONDS


def while_importing() -> AbstractContextManager[None]:
    """Ctrl-C ends the process at once, since libraries turn it into errors of their own."""

    def leave(*_: object) -> None:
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

    def unwind(number: int, _frame: object) -> None:
        kills.append(number)
        if not isinstance(sys.exception(), SystemExit):  # a second kill must not stop the tidying
            _leave_stuck_readers()
            raise SystemExit(128 + number)

    # A worker that waits for its cluster runs no Python handler, and could not be killed at all.
    with handled([] if os.environ.get("TF_CONFIG") else _KILLS, unwind), interruptible():
        try:
            yield
        finally:
            if kills:
                raise SystemExit(128 + kills[0])


@contextmanager
def while_receiving() -> Iterator[list[float]]:
    """Only note the time of each Ctrl-C, kill or hang-up, so that none interrupts a write.

    After the first, no write waits for long on a pipe that nobody reads.
    """
    times: list[float] = []
    timers: list[tuple[float, float]] = []

    def note(*_: object) -> None:
        times.append(time.monotonic())
        if times[-1] - times[0] > _PATIENCE_SECONDS:  # the user will not wait for the rest
            raise KeyboardInterrupt
        if _ALARMS:
            timers.append(signal.setitimer(signal.ITIMER_REAL, *_WATCH_SECONDS))

    with handled(_ALARMS, lambda *_: _leave_stuck_readers()):
        try:
            with handled([signal.SIGINT, *_KILLS], note):
                yield times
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
