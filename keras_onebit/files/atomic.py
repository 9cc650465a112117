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
    libraries choose their format by it.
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
    finally:
        if draft.is_dir():
            shutil.rmtree(draft)
        else:
            draft.unlink(missing_ok=True)


def nearest_existing(path: Path) -> Path:
    """`path`, or the closest of its parents that exists."""
    return next(entry for entry in (path, *path.parents) if os.path.lexists(entry))
