"""How the package tells users about their input."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class OneBitError(ValueError):
    """Bad input. The message names the cause and the remedy; commands print it and exit with 2."""


class OneBitWarning(UserWarning):
    """Input that can be used, but probably not with the result that the user expects."""


class FlawWarning(OneBitWarning):
    """Some frames of an input will not come back well."""


class ContradictionWarning(OneBitWarning):
    """It holds the count of frames, so that a command can add up those of a long file."""

    def __str__(self) -> str:
        return (
            f"In {self.args[0]:,} frame(s) the decoded signal contradicts far more bits than this "
            "model expects. The bits may be flipped, noisy or another encoder's, or the signal "
            "unlike the training data. Protect the link, or train with --flip or --noise. For a "
            "real bank of comparators, try 'onebit calibrate'."
        )


@contextmanager
def quietly(kind: type[OneBitWarning] = OneBitWarning) -> Iterator[None]:
    """For work on frames that the user never gave, about which a warning would only mislead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kind)
        yield


def warn(message: str) -> None:
    """Issue a `OneBitWarning`. Commands print each distinct message once."""
    warnings.warn(message, OneBitWarning, stacklevel=3)
