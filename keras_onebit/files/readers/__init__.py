"""One way to open every kind of data file. Only TFDS data sets need TensorFlow."""

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.channels import ChannelChoice, Wanted
from keras_onebit.files.readers.files import (
    IMAGES,
    extension,
    files_in,
    named_file,
    read_file,
    without_record_parts,
)
from keras_onebit.files.readers.libraries import require
from keras_onebit.files.readers.recording import NoTableError, Recording
from keras_onebit.files.readers.tfds import is_dataset, read_dataset

__all__ = ["Recording", "open_recordings"]


def open_recordings(
    sources: Sequence[str | os.PathLike[str]],
    channel: Wanted = None,
    *,
    length: int | None = None,
    split: str | None = None,
) -> list[Recording]:
    """Open the chosen channels of every file, folder or data set in `sources`.

    Args:
        sources: Files, folders of files, `tfds:NAME`, or folders of TFDS data sets.
        channel: A name, an index from 0, a list of those, or "all". Each channel is a recording.
            The default is the first, with a warning if there are others.
        length: The frame length, which tells a stack of frames from a set of channels.
        split: The TFDS split to prefer.

    Raises:
        OneBitError: If a source is missing, unreadable or of the wrong shape.
    """
    choice = ChannelChoice(channel)
    recordings: list[Recording] = []
    for are_files, group in groupby([os.fspath(source) for source in sources], _is_file_name):
        if are_files:
            for path in without_record_parts([named_file(Path(source)) for source in group]):
                recordings += _chosen(read_file(path, length), choice)
            continue
        for source in group:
            if source.startswith("tfds:") or is_dataset(Path(source)):
                recordings += read_dataset(source, choice, length, split)
            else:
                recordings += _open_folder(Path(source), choice, length)
    if not recordings:
        raise OneBitError("No data was given. Name a file, a folder or tfds:NAME.")
    return recordings


def _is_file_name(source: str) -> bool:
    return not source.startswith("tfds:") and not Path(source).is_dir()


def _chosen(found: list[Recording], choice: ChannelChoice) -> list[Recording]:
    if found[0].source != found[-1].source:  # pictures that make no stack
        return [one for picture in found for one in _chosen([picture], choice)]
    names = tuple(recording.channel for recording in found)
    return [replace(found[at], channels=names) for at in choice.indices(found[0].source, names)]


def _open_folder(folder: Path, choice: ChannelChoice, length: int | None) -> list[Recording]:
    recordings, paths = [], files_in(folder)
    if paths[0].suffix.lower() in IMAGES:
        images = require(f"{__name__}.images", f"Reading the images in {folder}")
        return _chosen(images.read_images(folder, paths, length), choice)
    for path in paths:
        try:
            recordings += _chosen(read_file(path, length), choice)
        except NoTableError:
            if extension(path) not in (".txt", ".log"):
                raise
            warn(f"Passed over {path}, which holds no column of samples.")
    if not recordings:
        raise OneBitError(f"{folder} holds text, but no file with a column of samples.")
    return recordings
