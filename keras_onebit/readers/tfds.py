"""TensorFlow Datasets with an image, audio or tensor feature."""

import io
import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.native_logs import silenced
from keras_onebit.readers.channels import ChannelChoice
from keras_onebit.readers.libraries import check_loadable, parsing, require
from keras_onebit.readers.pixels import depth_of, is_one_picture
from keras_onebit.readers.recording import Recording
from keras_onebit.readers.sequential import nth
from keras_onebit.readers.shapes import option_for

_KIND = "TFDS data set"
_INFO = "dataset_info.json"
_Examples = Callable[..., Iterator[Any]]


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
    """Open the chosen features of `tfds:NAME` or of a data set's folder.

    Images and tensors of one shape give one stack, and are read only when they are needed. Audio
    gives one recording an example, and so do images of many sizes if no `length` is asked for.
    """
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    with silenced():
        tf = require("tensorflow", f"Reading {source}")
        tfds = require("tensorflow_datasets", f"Reading {source}")
        tf.config.list_physical_devices()
    sources: dict[str, list[Recording]] = {}
    reading = partial(parsing, source, _KIND, (tf.errors.DataLossError, json.JSONDecodeError))
    with reading():
        builder = _builder(tfds, source)
        features = list(_signals(tfds, builder.info.features, ()))
        if not features:
            raise OneBitError(f"{source} has no image, audio or tensor feature of real numbers.")
        names = tuple("/".join(keys) or "0" for keys, _ in features)
        split = _split(source, list(builder.info.splits), split)
        count = builder.info.splits[split].num_examples
        for index in choice.indices(source, names):
            keys, feature = features[index]
            examples = partial(_examples, reading, builder, split, keys)
            is_audio = isinstance(feature, tfds.features.Audio)
            if is_audio or feature.shape == (None,):
                rate = float(getattr(feature, "sample_rate", None) or 0) or None
                found = _sounds(source, names[index], examples(), is_audio)
                found = [replace(recording, sample_rate=rate) for recording in found]
            else:
                shapes = _shapes(tfds, feature, examples, count)
                found = _stacks(source, names[index], examples, shapes, length)
                found = [replace(stack, depth=depth_of(feature.np_dtype)) for stack in found]
            for recording in found:
                sources.setdefault(recording.source, []).append(recording)
    if not sources:
        raise OneBitError(f"{source} is empty: its split '{split}' holds no samples.")
    return [
        replace(one, channels=tuple(r.channel for r in group) if choice.takes_all(names) else names)
        for group in sources.values()
        for one in group
    ]


def _sounds(source: str, name: str, examples: Iterator[Any], is_audio: bool) -> list[Recording]:
    sounds, total = {}, 0
    for number, example in enumerate(examples):
        check_loadable(source, total := total + example.size)
        if example.size:
            sounds[number] = example.reshape(len(example), -1).T
    scale = _full_scale(source, list(sounds.values())) if is_audio and sounds else 1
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


def _shapes(tfds: Any, feature: Any, examples: _Examples, count: int) -> list[tuple[int, ...]]:
    """An image's header gives its size, so it need not be decoded for that."""
    if None not in feature.shape:
        return [tuple(feature.shape)] * count
    if not isinstance(feature, tfds.features.Image) or feature.shape[-1] is None:
        return [example.shape for example in examples()]
    image = require("PIL.Image", "Reading images")
    files = (io.BytesIO(content) for content in examples(tfds.decode.SkipDecoding()))
    return [(*image.open(file).size[::-1], feature.shape[-1]) for file in files]


def _stacks(
    source: str, name: str, examples: _Examples, shapes: list[tuple[int, ...]], length: int | None
) -> list[Recording]:
    stack = partial(Recording, channel=name)
    if len(set(shapes)) > 1:
        if length or not is_one_picture(shapes[0]):
            raise OneBitError(
                f"{source}: the examples of {name} differ in size.\n"
                "Resize them, or choose other features with --channel."
            )

        def pieces(number: int, _: int) -> list[np.ndarray]:
            return [nth(examples, number)]

        return [
            stack(source=f"{source}[{number}]", shape=(1, *shape), pieces=partial(pieces, number))
            for number, shape in enumerate(shapes)
            if 0 not in shape
        ]
    if not shapes or 0 in shapes[0]:
        return []
    if length and length != (size := math.prod(shapes[0])):
        raise OneBitError(
            f"{source} ({name}) has examples of shape {shapes[0]}, which is {size} samples, but "
            f"the frame length is {length}.\nTrain {option_for(shapes[0])}, or choose other "
            "features with --channel."
        )
    return [stack(source=source, shape=(len(shapes), *shapes[0]), pieces=lambda _: examples())]


def _prepared(folder: Path) -> Path | None:
    """The version to open. Among configs, that is the one that TFDS noted as the default."""
    configs = _configs(folder)
    if (version := _newest(folder)) or len(configs) < 2:
        return version or next(iter(configs), None)
    note = folder / ".config" / "metadata.json"
    default = json.loads(note.read_text()).get("default_config_name") if note.is_file() else None
    names = [config.parent.name for config in configs]
    if default not in names:
        raise OneBitError(f"{folder} has the configs {', '.join(names)}. Add /CONFIG to the name.")
    warn(
        f"{folder}: taking the config '{default}'. It has: {', '.join(names)}. "
        "To choose, add /CONFIG to the name."
    )
    return configs[names.index(default)]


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


def _examples(
    reading: Callable[[], Any], builder: Any, split: str, keys: tuple[str, ...], decoder: Any = None
) -> Iterator[Any]:
    """The values of one feature, or what `decoder` makes of them."""

    def pick(example: Any) -> Any:
        for key in keys:
            example = example[key]
        return example

    decoders = decoder and reduce(lambda inner, key: {key: inner}, reversed(keys), decoder)
    with reading():
        # Only TFRecord files make a tf.data pipeline. ArrayRecord and Parquet are read by index.
        if getattr(builder.info.file_format, "value", "tfrecord") == "tfrecord":
            stored = builder.as_dataset(split, decoders=decoders).map(pick).as_numpy_iterator()
        else:
            stored = map(pick, builder.as_data_source(split, decoders=decoders))
        yield from stored if decoder else map(np.asarray, stored)


def _full_scale(source: str, sounds: list[np.ndarray]) -> int:
    """TFDS widens integer audio to int64 and does not record its depth. Most is 16-bit."""
    if sounds[0].dtype.kind == "f":
        return 1
    peak = max(max(int(sound.max()), -int(sound.min()) - 1) for sound in sounds)
    bits = next((bits for bits in (16, 24, 32) if peak < 2 ** (bits - 1)), 64)
    if bits != 16:
        warn(f"{source}: its samples do not fit 16 bits, so they are scaled as {bits}-bit sound.")
    return 2 ** (bits - 1)


def _pieces(sound: np.ndarray, scale: int, _: int) -> Iterator[np.ndarray]:
    yield sound / scale
