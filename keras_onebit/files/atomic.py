"""Outputs that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from keras_onebit.errors import OneBitError


@contextmanager
def staged(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden path beside `target`, and rename it to `target` if the block succeeds.

    The block makes a file or a folder there. The path keeps the target's suffix, because
    libraries choose their format by it. An `OSError` from writing names `target`.
    """
    target = Path(target)
    if target.is_dir() and any(target.iterdir()):
        raise OneBitError(f"{target} is a folder that holds files. Choose another output name.")
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".partial-{secrets.token_hex(6)}{target.suffix}")
    try:
        yield draft
        if draft.is_file():
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        # A failed write names no file, and a failed open one that the user never chose.
        failed = Path(str(error.filename or draft)).absolute()
        if isinstance(error, ConnectionError) or not failed.is_relative_to(draft.absolute()):
            raise
        reason = os.strerror(error.errno) if error.errno else str(error)
        name = target / failed.relative_to(draft.absolute())
        raise OSError(error.errno, reason, str(name)) from error
    finally:
        if os.path.isdir(draft):
            shutil.rmtree(draft)
        elif os.path.lexists(draft):
            draft.unlink()


def nearest_existing(path: Path) -> Path:
    """`path`, or the closest of its parents that exists."""
    return next(entry for entry in (path, *path.parents) if os.path.lexists(entry))
