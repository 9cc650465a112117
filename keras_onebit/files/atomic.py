"""Outputs that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from keras_onebit.errors import OneBitError


@contextmanager
def staged(target: str | os.PathLike[str], merge: bool = False) -> Iterator[Path]:
    """Yield a hidden path beside `target`, and rename it to `target` if the block succeeds.

    The block makes a file or a folder there. The path keeps the target's suffix, because
    libraries choose their format by it. An `OSError` from writing names `target`.

    An empty folder at `target` is filled and not replaced. It may be somebody's working folder or
    a mount point, and Windows cannot rename onto one. With `merge`, so is a folder that holds
    files: those of the same names are replaced, and the others stay.
    """
    target = Path(target)
    if not merge and target.is_dir() and any(target.iterdir()):
        raise OneBitError(f"{target} is a folder that holds files. Choose another output name.")
    target.parent.mkdir(parents=True, exist_ok=True)
    home = target if target.is_dir() else target.parent
    draft = home / f".partial-{secrets.token_hex(6)}{target.suffix}"
    try:
        yield draft
        if draft.is_file():
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        if merge and target.is_dir():
            _merge(draft, target)
        elif home == target and draft.is_dir():
            _move_contents(draft, target)
        elif home == target:
            raise OneBitError(f"{target} is a folder. Give the name of a file.")
        else:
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


def _merge(source: Path, target: Path) -> None:
    for file in sorted(filter(Path.is_file, source.rglob("*"))):
        place = target / file.relative_to(source)
        place.parent.mkdir(parents=True, exist_ok=True)
        os.replace(file, place)


def _move_contents(source: Path, target: Path) -> None:
    """Move all entries, or none."""
    names = sorted(os.listdir(source))
    try:
        for name in names:
            os.replace(source / name, target / name)
    except BaseException:
        for name in set(names) - set(os.listdir(source)):
            os.replace(target / name, source / name)
        raise


def nearest_existing(path: Path) -> Path:
    """`path`, or the closest of its parents that exists."""
    return next(entry for entry in (path, *path.parents) if os.path.lexists(entry))
