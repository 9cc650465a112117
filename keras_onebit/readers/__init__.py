"""One way to open every kind of data file. Only TFDS data sets need TensorFlow."""

import os
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from keras_onebit.errors import OneBitError
from keras_onebit.readers.channels import ChannelChoice, Wanted
from keras_onebit.readers.files import (
    IMAGES,
    extension,
    files_in,
    named_file,
    read_file,
    warn_of_passed_over,
    without_record_parts,
)
from keras_onebit.readers.libraries import require
from keras_onebit.readers.recording import NoTableError, Recording
from keras_onebit.readers.tfds import is_dataset, read_dataset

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
            The default is all.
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
                recordings += choice.among(read_file(path, length))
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


def _open_folder(folder: Path, choice: ChannelChoice, length: int | None) -> list[Recording]:
    paths = files_in(folder)
    images = [path for path in paths if extension(path) in IMAGES]
    recordings, unread = [], []
    for path in paths:
        if extension(path) in IMAGES:
            continue
        try:
            recordings += choice.among(read_file(path, length))
        except NoTableError:
            unread.append(path)
    warn_of_passed_over(folder, unread, "holding no samples")
    # With no frame length to tell plots from data, their number tells.
    if images and (length or len(images) > len({each.source for each in recordings})):
        reader = require(f"{__name__}.images", f"Reading the images in {folder}")
        try:
            stacks = choice.among(reader.read_images(folder, images, length))
            others = [] if length else sorted({Path(each.source) for each in recordings})
            warn_of_passed_over(folder, others, "recordings among pictures")
            return stacks if others else [*stacks, *recordings]
        except OneBitError:
            if not recordings:
                raise
    warn_of_passed_over(folder, images, "pictures among recordings")
    if not recordings:
        raise OneBitError(f"{folder} holds no file with a column of samples.")
    return recordings
