"""Sizes past which input is refused before anything is allocated."""

import numbers
import os
from collections.abc import Collection

from keras_onebit.errors import OneBitError

MAX_LENGTH = 8_192
MAX_BITS = 65_536
MAX_LAYERS = 1_000
MAX_STAGES = 256
MAX_STEPS = 10**7
MAX_BATCH = 2**16
MAX_SEED = 2**31 - 1
MAX_MATRIX_ENTRIES = 2**27
MAX_OPERATOR = 2**26  # rows or columns of a Φ that is only applied
MAX_PRIOR_LENGTH = 2_048
MAX_COLOURS = 4  # planes of a picture
MAX_PIXELS, MAX_SIDE = 2**27, 2**15  # of a picture
MAX_BLOCK = 32  # pixels on the side of a picture's block
MAX_LOADED_SAMPLES = 2**29  # in a file that cannot be read in pieces


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int, or say why it is not a whole number from `low` to `high`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        if low <= int(value) <= high:
            return int(value)
        value = int(value)
    raise OneBitError(f"{name} must be a whole number from {low} to {high}; got {value!r}.")


def cores() -> int:
    """Those that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise OneBitError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")
    return value
