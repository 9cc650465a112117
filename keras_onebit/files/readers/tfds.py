"""TensorFlow Datasets with an image, audio or tensor feature."""

import os
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.codec.native_logs import silenced
from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.channels import ChannelChoice
from keras_onebit.files.readers.libraries import check_loadable, parsing
from keras_onebit.files.readers.recording import Recording
from keras_onebit.files.readers.shapes import array_channels

_KIND = "TFDS data set"
_INFO = "dataset_info.json"


def dataset_folder(folder: Path) -> Path | None:
    """The newest version of the data set in `folder`, or None if it is not a TFDS folder."""
    if (folder / _INFO).is_file():
        return folder
    versions = [info.parent for info in folder.glob(f"*.*.*/{_INFO}")]
    finished = [version for version in versions if version.name.replace(".", "").isdigit()]
    return max(finished, key=lambda path: list(map(int, path.name.split("."))), default=None)


def read_dataset(
    source: str, choice: ChannelChoice, length: int | None, split: str | None
) -> list[Recording]:
    """Load one feature of `tfds:NAME` or of a data set's folder.

    Images and tensors of one shape give one stack. Audio gives one recording an example.
    """
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    with silenced():
        import tensorflow as tf
        import tensorflow_datasets as tfds

        tf.config.list_physical_devices()
    with parsing(source, _KIND):
        builder = _builder(tfds, source)
        features = dict(_signals(tfds, builder.info.features, ()))
        if not features:
            raise OneBitError(f"{source} has no image, audio or tensor feature of real numbers.")
        names = tuple("/".join(keys) or "0" for keys in features)
        index = choice.index(source, names)
        keys, feature = list(features.items())[index]
        examples = _load(source, builder, _split(source, list(builder.info.splits), split), keys)

    is_audio = isinstance(feature, tfds.features.Audio)
    if is_audio or feature.shape == (None,):
        scale = _full_scale(source, examples) if is_audio else 1
        rate = getattr(feature, "sample_rate", None)
        if any(example.ndim > 1 and example.shape[1] > 1 for example in examples):
            warn(f"{source}: its sounds have several channels. Taking the first.")
        return [
            Recording(
                source=f"{source}[{number}]",
                shape=example.shape[:1],
                channel=names[index],
                channels=names,
                sample_rate=float(rate) if rate else None,
                pieces=partial(_pieces, example.reshape(len(example), -1)[:, 0], scale),
            )
            for number, example in enumerate(examples)
            if example.size
        ]
    if len({example.shape for example in examples}) > 1:
        raise OneBitError(f"{source}: the examples of {names[index]} differ in size. Resize them.")
    stack = np.stack(examples)
    if length not in (None, stack[0].size):
        raise OneBitError(
            f"{source} has examples of shape {stack.shape[1:]}, which is {stack[0].size} samples, "
            f"but the frame length is {length}.\nTrain with --length {stack[0].size}."
        )
    (recording,) = array_channels(source, names[index], lambda: stack, stack[0].size)
    return [replace(recording, channels=names)]


def _builder(tfds: Any, source: str) -> Any:
    if not source.startswith("tfds:"):
        return tfds.builder_from_directory(str(dataset_folder(Path(source))))
    name = source.removeprefix("tfds:")
    root = Path(os.environ.get("TFDS_DATA_DIR") or "~/tensorflow_datasets").expanduser()
    # A prepared copy is opened as it stands, so that a newer catalogue starts no download.
    if name and (folder := dataset_folder(root / name.replace(":", "/"))):
        return tfds.builder_from_directory(str(folder))
    try:
        builder = tfds.builder(name, data_dir=str(root))
        with redirect_stdout(sys.stderr):
            builder.download_and_prepare()
    except tfds.core.registered.DatasetNotFoundError as error:
        raise OneBitError(
            f"There is no data set '{name}' in {root} or in the TFDS catalogue.\n"
            "Check the name, or set TFDS_DATA_DIR to the folder that holds it."
        ) from error
    except Exception as error:  # Each data set brings its own code for downloading.
        raise OneBitError(
            f"{source} is not in {root} and could not be fetched ({type(error).__name__}).\n"
            "Check the network, or set TFDS_DATA_DIR to the folder that holds it."
        ) from error
    return builder


def _signals(tfds: Any, feature: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple, Any]]:
    """The features that hold samples, each with the keys that lead to it."""
    kinds = tfds.features
    if isinstance(feature, kinds.FeaturesDict):
        for key in sorted(feature.keys()):
            yield from _signals(tfds, feature[key], (*keys, key))
    elif isinstance(feature, kinds.Image | kinds.Audio) or (
        isinstance(feature, kinds.Tensor)
        and feature.shape not in ((), (1,))
        and np.dtype(feature.np_dtype).kind in "iuf"
    ):
        yield keys, feature


def _split(source: str, splits: list[str], preferred: str | None) -> str:
    order = [preferred, "validation" if preferred == "test" else None, "train", *splits]
    split = next(name for name in order if name in splits)
    if split != preferred and (preferred or len(splits) > 1):
        warn(f"{source}: taking the split '{split}'. It has: {', '.join(splits)}.")
    return split


def _load(source: str, builder: Any, split: str, keys: tuple[str, ...]) -> list[np.ndarray]:
    def pick(example: Any) -> Any:
        for key in keys:
            example = example[key]
        return example

    examples, total = [], 0
    for example in builder.as_dataset(split=split).map(pick).as_numpy_iterator():
        examples.append(example)
        total += example.size
        check_loadable(source, total)
    if not total:
        raise OneBitError(f"{source} is empty: its split '{split}' holds no samples.")
    return examples


def _full_scale(source: str, sounds: list[np.ndarray]) -> int:
    """TFDS widens integer audio to int64 and does not record its depth. Most is 16-bit."""
    if sounds[0].dtype.kind == "f":
        return 1
    peak = max(max(int(sound.max()), -int(sound.min()) - 1) for sound in sounds if sound.size)
    bits = next((bits for bits in (16, 24, 32) if peak < 2 ** (bits - 1)), 64)
    if bits != 16:
        warn(f"{source}: its samples do not fit 16 bits, so they are scaled as {bits}-bit sound.")
    return 2 ** (bits - 1)


def _pieces(sound: np.ndarray, scale: int, _: int) -> Iterator[np.ndarray]:
    yield sound / scale
