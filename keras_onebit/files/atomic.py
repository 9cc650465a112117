"""Outputs that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from keras_onebit.errors import OneBitError


@contextmanager
def staged(target: str | os.PathLike[str], merge: bool = False) -> Iterator[Path]:
    """Yield a hidden path beside `target`, and rename it to `target` if the block succeeds.

    The block makes a file or a folder there. The path keeps the target's suffix, because
    libraries choose their format by it. An `OSError` from writing names `target`, and a failure
    leaves no new folder behind.

    With `merge`, a folder at `target` stays, since it may be somebody's working folder or a mount
    point. Its files of the same names are replaced.
    """
    target = Path(target)
    if target.is_dir() and not merge:
        raise OneBitError(f"{target} is a folder. Give the name of a file.")
    new_folders = [folder for folder in target.parents if not folder.exists()]
    home = target if target.is_dir() else target.parent
    draft = home / f".partial-{secrets.token_hex(6)}{target.suffix}"
    try:
        draft.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        for path in filter(Path.is_file, [draft, *draft.rglob("*")]):
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        (_merge if merge and target.is_dir() else os.replace)(draft, target)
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
        for folder in new_folders:
            with suppress(OSError):  # it holds the target, unless that failed
                folder.rmdir()


def _merge(source: Path, target: Path) -> None:
    for file in sorted(filter(Path.is_file, source.rglob("*"))):
        place = target / file.relative_to(source)
        place.parent.mkdir(parents=True, exist_ok=True)
        os.replace(file, place)


def nearest_existing(path: Path) -> Path:
    """`path`, or the closest of its parents that exists."""
    return next(entry for entry in (path, *path.parents) if os.path.lexists(entry))
