"""Puts a checked export in place: nothing is replaced unasked, and no reader sees half a file."""

import json
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from keras_onebit.codec import converted
from keras_onebit.codec.stored import MODEL_FILE
from keras_onebit.errors import OneBitError
from keras_onebit.exporting.formats import MANIFEST_FILE
from keras_onebit.files.atomic import nearest_existing
from keras_onebit.files.outputs import check_output

_GRAPH_FILE = "saved_model.pb"


def check_folder(
    folder: Path, names: Sequence[str], inputs: Sequence[str | os.PathLike[str]], overwrite: bool
) -> None:
    """Refuse a folder that cannot take the files `names` without a loss."""
    nearest = nearest_existing(folder)
    if not nearest.is_dir():
        raise OneBitError(f"{nearest} is not a folder. Export to a folder.")
    if (folder / _GRAPH_FILE).exists():
        raise OneBitError(f"{folder} is itself a SavedModel. Export to the folder above it.")
    # A model in memory does not know its file, which may well be this one.
    is_run = (folder / MODEL_FILE).exists() and not (folder / converted.MANIFEST).exists()
    if is_run and MODEL_FILE in names:
        raise OneBitError(
            f"{folder / MODEL_FILE} is a model and no earlier export, so an export never replaces "
            "it. Export to another folder."
        )
    for name in names:
        check_output(folder / name, inputs, overwrite)


def check_same_encoder(base: Path, fingerprint: str) -> None:
    """A server unloads its version for a newer one, whatever encoder the devices have."""
    served = [version for version in _versions(base) if (version / _GRAPH_FILE).exists()]
    if not served or (theirs := _fingerprint(served[-1])) == fingerprint:
        return
    found = f"has the encoder {theirs}" if theirs else "does not say which encoder it has"
    raise OneBitError(
        f"{served[-1]} {found}, and this model has {fingerprint}. A server would switch to it, "
        "and decode the bits of devices in the field wrongly.\n"
        "Export to another folder, or give --new-encoder (in Python, new_encoder=True). To keep "
        "the older version loaded, the server needs: model_version_policy { all {} }"
    )


def add_version(draft: Path, base: Path, fingerprint: str | None = None) -> Path:
    """Copy `draft` to the next free `base/<number>`, which TF Serving loads once it appears.

    With a `fingerprint`, the version before it must have that encoder.
    """
    with _hidden_copy(draft, base, base) as copy:
        while True:
            versions = _versions(base)
            target = base / str(int(versions[-1].name) + 1 if versions else 1)
            if fingerprint is not None:
                check_same_encoder(base, fingerprint)
            try:
                copy.rename(target)
                break
            except OSError:
                if not target.exists():  # otherwise another export took the number meanwhile
                    raise
    return target


def add_files(draft: Path, folder: Path, replaced: Sequence[str] = ()) -> None:
    """Copy the files of `draft` into `folder`. A new folder appears whole.

    `replaced` names the files of an earlier export that may go, also where `draft` has none.
    """
    if not folder.exists():
        with _hidden_copy(draft, folder.parent, folder) as copy:
            copy.rename(folder)
        return
    # A folder that exists may be a mount point or somebody's working folder, so it has to stay.
    with _hidden_copy(draft, folder, folder) as copy:
        names = sorted(file.name for file in copy.iterdir())
        for name in names:  # again, since the check of the files has taken a while
            check_output(folder / name, [], overwrite=name in replaced)
        for name in names:
            (copy / name).replace(folder / name)
        for name in set(replaced) - set(names):
            (folder / name).unlink(missing_ok=True)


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


def _versions(base: Path) -> list[Path]:
    """The numbered entries, lowest first."""
    numbered = [path for path in base.glob("*") if path.name.isascii() and path.name.isdigit()]
    return sorted(numbered, key=lambda path: int(path.name))


def _fingerprint(version: Path) -> str | None:
    try:
        return json.loads((version / MANIFEST_FILE).read_bytes())["fingerprint"]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):  # no export of ours
        return None
