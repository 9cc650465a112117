"""Handlers of signals, and Ctrl-C, which native code can swallow or turn into another error."""

import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager


@contextmanager
def handled(numbers: Iterable[int], handler: Callable[[int, object], None]) -> Iterator[None]:
    """Call `handler` on these signals inside the block. One that `nohup` ignores stays ignored."""
    before = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    before[number] = signal.signal(number, handler)
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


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
    numbers = [signal.SIGINT] if before is signal.default_int_handler else []
    try:
        with handled(numbers, handler):
            yield handler.check
    finally:
        if not isinstance(sys.exception(), KeyboardInterrupt):  # which may carry a message
            handler.check()
