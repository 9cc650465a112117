"""Ctrl-C, which TensorFlow's native code can swallow or turn into another error."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def interruptible() -> Iterator[Callable[[], None]]:
    """End the block with `KeyboardInterrupt` after Ctrl-C. Call the yielded check now and then."""
    pressed = threading.Event()

    def check() -> None:
        if pressed.is_set():
            raise KeyboardInterrupt from None

    def handle(*_: object) -> None:
        pressed.set()
        check()

    # A handler that the program has set itself stays in charge.
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, handle)
    try:
        yield check
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        check()
