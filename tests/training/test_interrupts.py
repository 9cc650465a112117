import signal
from contextlib import suppress

import pytest

from keras_onebit.training.interrupts import interruptible


def test_ctrl_c_that_became_another_error_is_still_ctrl_c():
    with pytest.raises(KeyboardInterrupt), interruptible():
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        raise SystemError
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
