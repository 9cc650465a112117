"""Ctrl-C, which native code can swallow or turn into another error."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _Handler:
    def __init__(self) -> None:
        self._was_pressed = False

    def __call__(self, *_: object) -> None:
        self._was_pressed = True
        self.check()

    def check(self) -> None:
        if self._was_pressed:
            raise KeyboardInterrupt from None


@contextmanager
def interruptible() -> Iterator[Callable[[], None]]:
    """End the block with `KeyboardInterrupt` after Ctrl-C. Call the yielded check now and then."""
    before = signal.getsignal(signal.SIGINT)
    is_main = threading.current_thread() is threading.main_thread()
    handler = before if is_main and isinstance(before, _Handler) else _Handler()
    # A handler that the program has set itself stays in charge.
    installs = is_main and before is signal.default_int_handler
    if installs:
        signal.signal(signal.SIGINT, handler)
    try:
        yield handler.check
    finally:
        if installs:
            signal.signal(signal.SIGINT, before)
        if not isinstance(sys.exception(), KeyboardInterrupt):  # which may carry a message
            handler.check()
