"""Puts a checked export in place, so that nothing is replaced and no reader sees half a file."""

import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from keras_onebit.errors import warn
from keras_onebit.exporting.formats import MANIFEST_FILE, refuse_taken


def add_version(draft: Path, base: Path) -> Path:
    """Copy `draft` to the next free `base/<number>`, which TF Serving loads once it appears."""
    with _hidden_copy(draft, base, base) as copy:
        while True:
            latest = _latest_version(base)
            target = base / str(int(latest.name) + 1 if latest else 1)
            try:
                copy.rename(target)
                break
            except OSError:
                if not target.exists():  # otherwise another export took the number meanwhile
                    raise
    return target


def warn_of_another_encoder(base: Path, fingerprint: str) -> None:
    """Before a version appears, for a server then unloads the one that the devices need."""
    latest = _latest_version(base) if base.is_dir() else None
    if latest and _fingerprint(latest) not in (None, fingerprint):
        warn(
            f"The new version has another encoder than version {latest.name}, and decodes its bits "
            f"wrongly. TF Serving unloads version {latest.name} as soon as the new one appears, "
            "unless its config says: model_version_policy { all {} }"
        )


def add_files(draft: Path, folder: Path) -> None:
    """Copy the files of `draft` into `folder`. A new folder appears whole."""
    if not folder.exists():
        with _hidden_copy(draft, folder.parent, folder) as copy:
            copy.rename(folder)
        return
    # A folder that exists may be a mount point or somebody's working folder, so it has to stay.
    with _hidden_copy(draft, folder, folder) as copy:
        names = sorted(file.name for file in copy.iterdir())
        refuse_taken([folder / name for name in names])
        for name in names:
            (copy / name).rename(folder / name)


@contextmanager
def _hidden_copy(draft: Path, parent: Path, shown: Path) -> Iterator[Path]:
    """A copy of `draft` inside `parent`, from where a rename is atomic. Errors name `shown`."""
    missing = [folder for folder in (parent, *parent.parents) if not folder.exists()]
    copy = parent / f".partial-{secrets.token_hex(6)}"
    try:
        # Not copytree, which would pass on the private mode of a temporary folder.
        copy.mkdir(parents=True)
        for source in sorted(draft.rglob("*")):
            target = copy / source.relative_to(draft)
            if source.is_dir():
                target.mkdir()
            else:
                with shutil.copyfile(source, target).open("rb+") as file:
                    os.fsync(file.fileno())
        yield copy
    except OSError as error:
        # A failed write names no file, and a failed open one that the user never chose.
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise OSError(error.errno, reason, str(shown)) from error
    finally:
        shutil.rmtree(copy, ignore_errors=True)
        for folder in missing:
            with suppress(OSError):  # it holds the export, unless that failed
                folder.rmdir()


def _latest_version(base: Path) -> Path | None:
    versions = [path for path in base.iterdir() if path.name.isascii() and path.name.isdigit()]
    return max(versions, key=lambda path: int(path.name), default=None)


def _fingerprint(version: Path) -> str | None:
    try:
        return json.loads((version / MANIFEST_FILE).read_bytes())["fingerprint"]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):  # no export of ours
        return None
