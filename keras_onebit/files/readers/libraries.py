"""The boundary with the libraries that parse each format."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from keras_onebit.errors import OneBitError
from keras_onebit.limits import MAX_LOADED_SAMPLES


def require(package: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return import_module(package)
    except (ImportError, OSError) as error:
        raise OneBitError(
            f"{purpose} need the package {package} (part of keras-onebit[{extra}]). "
            f"Install it with: pip install {package}"
        ) from error


@contextmanager
def parsing(source: object, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one line that names the file."""
    try:
        yield
    except (OneBitError, Warning):
        raise
    except Exception as error:  # Parsers of foreign formats raise nearly every type there is.
        if isinstance(error, OSError) and error.filename:
            raise OneBitError(
                f"Cannot read {source}: {error.filename}: {error.strerror}."
            ) from error
        detail = " ".join(str(error).split())[:160].rstrip(".") or type(error).__name__
        raise OneBitError(
            f"{source} is not a readable {kind} ({detail}).\n"
            "It may be cut short or damaged: save or copy it again."
        ) from error


def check_loadable(source: object, samples: int) -> None:
    """Refuse a file that a library would load whole, if its header promises too much."""
    if samples > MAX_LOADED_SAMPLES:
        raise OneBitError(
            f"{source} holds {samples:,} values; the limit for this format is "
            f"{MAX_LOADED_SAMPLES:,}.\nSplit it, or save it as .npy or .wav, which have no limit."
        )
