"""TensorFlow Datasets with an image, audio or tensor feature."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.pixels import is_one_picture
from keras_onebit.files.readers.channels import ChannelChoice
from keras_onebit.files.readers.libraries import check_loadable, parsing, require
from keras_onebit.files.readers.recording import Recording
from keras_onebit.files.readers.shapes import array_channels, option_for
from keras_onebit.native_logs import silenced

_KIND = "TFDS data set"
_INFO = "dataset_info.json"


def is_dataset(folder: Path) -> bool:
    """Whether `folder` is that of a TFDS data set, or of one of its configs or versions."""
    return bool(_newest(folder) or _configs(folder))


def _newest(folder: Path) -> Path | None:
    """The newest version of the data set in `folder`, or None if it is not a TFDS folder."""
    if (folder / _INFO).is_file():
        return folder
    versions = [info.parent for info in folder.glob(f"*.*.*/{_INFO}")]
    finished = [version for version in versions if version.name.replace(".", "").isdigit()]
    return max(finished, key=lambda path: list(map(int, path.name.split("."))), default=None)


def _configs(folder: Path) -> list[Path]:
    """The newest version of each config of the data set in `folder`."""
    configs = sorted({info.parents[1] for info in folder.glob(f"*/*.*.*/{_INFO}")})
    return [version for config in configs if (version := _newest(config))]


def read_dataset(
    source: str, choice: ChannelChoice, length: int | None, split: str | None
) -> list[Recording]:
    """Load the chosen features of `tfds:NAME` or of a data set's folder.

    Images and tensors of one shape give one stack. Audio gives one recording an example, and so
    do images of many sizes if no `length` is asked for.
    """
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    with silenced():
        tf = require("tensorflow", f"Reading {source}")
        tfds = require("tensorflow_datasets", f"Reading {source}")
        tf.config.list_physical_devices()
    sources: dict[str, list[Recording]] = {}
    with parsing(source, _KIND, damage=(tf.errors.DataLossError, json.JSONDecodeError)):
        builder = _builder(tfds, source)
        features = list(_signals(tfds, builder.info.features, ()))
        if not features:
            raise OneBitError(f"{source} has no image, audio or tensor feature of real numbers.")
        names = tuple("/".join(keys) or "0" for keys, _ in features)
        split = _split(source, list(builder.info.splits), split)
        for index in choice.indices(source, names):
            keys, feature = features[index]
            examples = _load(source, builder, split, keys)
            is_audio = isinstance(feature, tfds.features.Audio)
            if is_audio or feature.shape == (None,):
                scale = _full_scale(source, examples) if is_audio else 1
                rate = float(getattr(feature, "sample_rate", None) or 0) or None
                found = _sounds(source, names[index], examples, scale, choice.takes_all(names))
                found = [replace(recording, sample_rate=rate) for recording in found]
            else:
                found = _stack(source, names[index], examples, length)
            for recording in found:
                sources.setdefault(recording.source, []).append(recording)
    return [
        replace(one, channels=tuple(r.channel for r in group) if choice.takes_all(names) else names)
        for group in sources.values()
        for one in group
    ]


def _sounds(
    source: str, name: str, examples: list[np.ndarray], scale: int, takes_all: bool
) -> list[Recording]:
    sounds = {at: one.reshape(len(one), -1).T for at, one in enumerate(examples) if one.size}
    if not takes_all and any(len(lanes) > 1 for lanes in sounds.values()):
        warn(f"{source}: its sounds have several channels. Taking the first.")
        sounds = {number: lanes[:1] for number, lanes in sounds.items()}
    return [
        Recording(
            source=f"{source}[{number}]",
            shape=lane.shape,
            channel=f"{name}[{index}]" if len(lanes) > 1 else name,
            pieces=partial(_pieces, lane, scale),
        )
        for number, lanes in sounds.items()
        for index, lane in enumerate(lanes)
    ]


def _stack(
    source: str, name: str, examples: list[np.ndarray], length: int | None
) -> list[Recording]:
    if len({example.shape for example in examples}) > 1:
        if length is not None or not is_one_picture(examples[0].shape):
            raise OneBitError(f"{source}: the examples of {name} differ in size. Resize them.")
        named = ((f"{source}[{number}]", [example]) for number, example in enumerate(examples))
        return [one for title, alone in named for one in _stack(title, name, alone, None)]
    stack = np.stack(examples)
    if length not in (None, stack[0].size):
        raise OneBitError(
            f"{source} has examples of shape {stack.shape[1:]}, which is {stack[0].size} samples, "
            f"but the frame length is {length}.\nTrain {option_for(stack.shape[1:])}."
        )
    return array_channels(source, name, lambda: stack, stack[0].size)


def _prepared(folder: Path) -> Path | None:
    """The version to open. Among configs, that is the one that TFDS noted as the default."""
    configs = _configs(folder)
    if (version := _newest(folder)) or len(configs) < 2:
        return version or next(iter(configs), None)
    note = folder / ".config" / "metadata.json"
    default = json.loads(note.read_text()).get("default_config_name") if note.is_file() else None
    names = [config.parent.name for config in configs]
    index = names.index(default) if default in names else 0
    warn(
        f"{folder}: taking the config '{names[index]}'. It has: {', '.join(names)}. "
        "To choose, add /CONFIG to the name."
    )
    return configs[index]


def _builder(tfds: Any, source: str) -> Any:
    if not source.startswith("tfds:"):
        return tfds.builder_from_directory(str(_prepared(Path(source))))
    name = source.removeprefix("tfds:")
    root = Path(os.environ.get("TFDS_DATA_DIR") or "~/tensorflow_datasets").expanduser()
    # A prepared copy is opened as it stands, so that a newer catalogue starts no download.
    if name and (folder := _prepared(root / name.replace(":", "/"))):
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
    except (ImportError, MemoryError):
        raise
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

    # Only TFRecord files make a tf.data pipeline. ArrayRecord and Parquet are read by index.
    if getattr(builder.info.file_format, "value", "tfrecord") == "tfrecord":
        stored = builder.as_dataset(split=split).map(pick).as_numpy_iterator()
    else:
        stored = map(pick, builder.as_data_source(split=split))
    examples, total = [], 0
    for example in map(np.asarray, stored):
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
