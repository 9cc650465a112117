"""Puts a checked export in place: nothing is replaced unasked, and no reader sees half a file."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

from keras_onebit.codec import converted
from keras_onebit.codec.stored import MODEL_FILE
from keras_onebit.errors import OneBitError
from keras_onebit.exporting.formats import MANIFEST_FILE
from keras_onebit.files.atomic import nearest_existing, staged
from keras_onebit.files.outputs import check_output, new_files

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
    while True:
        versions = _versions(base)
        target = base / str(int(versions[-1].name) + 1 if versions else 1)
        try:
            with staged(target) as copy:
                _copy(draft, copy)
                if fingerprint is not None:
                    check_same_encoder(base, fingerprint)
            return target
        except (OSError, OneBitError):
            if not target.exists():  # otherwise another export took the number meanwhile
                raise


def add_files(draft: Path, folder: Path, replaced: Sequence[str] = ()) -> None:
    """Copy the files of `draft` into `folder`. A new folder appears whole.

    `replaced` names the files of an earlier export that may go, also where `draft` has none.
    """
    names = sorted(os.listdir(draft))
    with new_files(folder, list(map(Path, names)), (), overwrite=bool(replaced)) as copy:
        _copy(draft, copy)
    for name in set(replaced) - set(names):
        (folder / name).unlink(missing_ok=True)


def _copy(source: Path, target: Path) -> None:
    """Not copytree, which would pass on the private mode of a temporary folder."""
    target.mkdir()
    for entry in source.iterdir():
        if entry.is_dir():
            _copy(entry, target / entry.name)
        else:
            (target / entry.name).write_bytes(entry.read_bytes())


def _versions(base: Path) -> list[Path]:
    """The numbered entries, lowest first."""
    numbered = [path for path in base.glob("*") if path.name.isascii() and path.name.isdigit()]
    return sorted(numbered, key=lambda path: int(path.name))


def _fingerprint(version: Path) -> str | None:
    try:
        return json.loads((version / MANIFEST_FILE).read_bytes())["fingerprint"]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):  # no export of ours
        return None
