"""How the package tells users about their input."""

import warnings


class OneBitError(ValueError):
    """Bad input. The message names the cause and the remedy; commands print it and exit with 2."""


class OneBitWarning(UserWarning):
    """Input that can be used, but probably not with the result that the user expects."""


def warn(message: str) -> None:
    """Issue a `OneBitWarning`. Commands print each distinct message once."""
    warnings.warn(message, OneBitWarning, stacklevel=3)
