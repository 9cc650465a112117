import signal
from contextlib import suppress

import pytest

from keras_onebit.training.interrupts import interruptible


@pytest.fixture
def usual_handler():
    """A job in the background starts with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_that_became_another_error_is_still_ctrl_c(usual_handler):
    with pytest.raises(KeyboardInterrupt), interruptible():
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        raise SystemError
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
