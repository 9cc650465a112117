"""One way to open every kind of data file."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from keras_onebit.errors import OneBitError, warn
from keras_onebit.readers.numpy_files import read_npy
from keras_onebit.readers.physionet import read_record
from keras_onebit.readers.recording import Recording

__all__ = ["Recording", "open_recordings"]


def open_recordings(
    sources: Sequence[str | os.PathLike[str]],
    channel: str | int | None = None,
    *,
    length: int | None = None,
    split: str | None = None,
) -> list[Recording]:
    """Open one channel of each file in `sources`."""
    paths: list[Path] = []
    for path in map(Path, sources):
        paths += sorted([*path.glob("*.npy"), *path.glob("*.hea")]) if path.is_dir() else [path]
    recordings = []
    for path in paths:
        if path.suffix != ".npy" and path.with_suffix(".hea").is_file():
            found = read_record(path.with_suffix(".hea"), length)
        elif path.is_file():
            found = read_npy(path, length)
        else:
            raise OneBitError(f"{path} does not exist.")
        names = tuple(recording.channel for recording in found)
        if channel is None and len(names) > 1 and not recordings:
            warn(f"Taking channel {names[0]} of {', '.join(names)}. Choose with --channel.")
        index = names.index(channel) if channel in names else int(channel or 0)
        recordings.append(replace(found[index], channels=names))
    return recordings
