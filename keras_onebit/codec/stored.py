"""A model as plain settings and arrays, read from its file without running anything in it."""

import json
import os
import zipfile
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.codec.weight_file import read_weights
from keras_onebit.errors import OneBitError
from keras_onebit.limits import one_of
from keras_onebit.models import STORED_NAMES
from keras_onebit.sensors.sensor import Sensor, Weights
from keras_onebit.settings import Settings
from keras_onebit.signals.components import Components
from keras_onebit.signals.ranges import Range
from keras_onebit.signals.sources import PriorSource

FORMAT_VERSION = 7
MODEL_FILE = "model.keras"  # in the folder of a run
_PRETRAINED = "pretrained:"
_SHIPPED = Path(__file__).with_name("pretrained")
_MAX_CONFIG_BYTES = 2**20
_MAX_EXPANSION = 128  # of the weights, which Keras itself does not compress


@dataclass
class Origin:
    """What a model was trained on. These are labels: none changes what it computes."""

    kind: str = "nothing"  # or "sparse" or "data"
    basis: str = "identity"
    sample_rate: float | None = None
    unit: str = ""
    channel: str = ""
    digests: str = ""  # of the training recordings, so that `evaluate` can tell them from new ones


@dataclass(frozen=True)
class Frozen:
    """What has `trainable = False`, by a user's choice or because it never learns.

    Attributes:
        model: whether the whole model is.
        parts: such as "encoder".
        weights: such as "decoder.step_size".
    """

    model: bool = False
    parts: tuple[str, ...] = ()
    weights: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class StoredModel:
    """`format_version` is that of the file from which the model came."""

    settings: Settings
    origin: Origin
    weights: Weights
    frozen: Frozen = Frozen()
    format_version: int = FORMAT_VERSION

    def sensor(self) -> Sensor:
        return self.settings.family.sensor(self.weights)

    def prior_source(self) -> PriorSource:
        """Signals from its fitted prior."""
        components = Components.from_arrays(self.weights["prior"], self.settings.complex_signals)
        return PriorSource(components, Range.from_weights(self.weights["units"]))

    def check_finite(self) -> None:
        for part in self.weights.values():
            if not all(np.isfinite(array).all() for array in part.values()):
                raise OneBitError("The model's weights are not finite. Train it again.")


def to_config(settings: Settings, origin: Origin, frozen: Frozen) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "settings": settings.as_json(),
        "origin": asdict(origin),
        "trainable": not frozen.model,
        "frozen_parts": list(frozen.parts),
        "frozen_weights": list(frozen.weights),
    }


def from_config(config: dict[str, Any]) -> StoredModel:
    """All of a stored model but its weights."""
    version = config["format_version"]
    if version not in range(1, FORMAT_VERSION + 1):
        raise OneBitError(
            f"The model has format version {version}, and this release reads "
            f"up to {FORMAT_VERSION}. Upgrade keras-onebit."
        )
    frozen = Frozen(
        model=not config.get("trainable", True),
        parts=tuple(config.get("frozen_parts", ())),
        weights=tuple(config.get("frozen_weights", ())),
    )
    settings, origin = Settings(**config["settings"]), Origin(**config["origin"])
    return StoredModel(settings, origin, {}, frozen, version)


def shipped_models() -> dict[str, Path]:
    return {f"{_PRETRAINED}{file.stem}": file for file in sorted(_SHIPPED.glob("*.keras"))}


def model_file(model: str | os.PathLike[str]) -> Path:
    """The model's file, given that, its folder or `pretrained:NAME`."""
    if not isinstance(model, str | os.PathLike):
        raise OneBitError(f"Give the name of a model's file or folder; got {type(model).__name__}.")
    if (name := os.fspath(model)).startswith(_PRETRAINED) and not os.path.exists(name):
        files = shipped_models()
        return files[one_of("A pretrained model", name, files)]
    path = Path(model, MODEL_FILE) if Path(model).is_dir() else Path(model)
    if not path.is_file():
        raise OneBitError(f"There is no model at {path}. Check the name, or run 'onebit train'.")
    return path


def read_model(model: str | os.PathLike[str]) -> StoredModel:
    path = model_file(model)
    if path.suffix != ".keras":
        raise OneBitError(
            f"{path} is not a .keras file. Give a model, or the folder that holds it."
        )
    try:
        stored = _read(path)
        stored.check_finite()
        # A description that belongs to other weights shows in the size of the bits.
        if stored.sensor().frame_bits(stored.settings.length) != stored.settings.bits:
            raise damaged(path)
    except (OneBitError, PermissionError):
        raise
    except Exception as error:  # zipfile, json and h5py each fail in ways of their own
        raise damaged(path) from error
    return stored


def damaged(name: object) -> OneBitError:
    return OneBitError(f"{name} is damaged or is not a Keras model. Copy it again from its source.")


def _read(path: Path) -> StoredModel:
    with zipfile.ZipFile(path) as archive:
        with archive.open("config.json") as file:
            description = json.loads(file.read(_MAX_CONFIG_BYTES))
        if description["registered_name"] not in STORED_NAMES:
            raise OneBitError(
                f"{path} is a Keras model, but not one from build_model. To open a model of your "
                "own, import keras_onebit.layers and call keras.saving.load_model."
            )
        stored = from_config(description["config"])
        entry = archive.getinfo("model.weights.h5")
        if entry.file_size > _MAX_EXPANSION * max(entry.compress_size, _MAX_CONFIG_BYTES):
            raise damaged(path)
        content = archive.read(entry)
    return replace(stored, weights=read_weights(content, stored.settings, stored.format_version))
