"""A model as plain settings and arrays, read from its file without running anything in it."""

import io
import json
import os
import zipfile
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.limits import one_of
from keras_onebit.models import STORED_NAMES
from keras_onebit.sensors.sensor import Sensor, Weights
from keras_onebit.settings import Settings
from keras_onebit.signals.components import Components
from keras_onebit.signals.ranges import Range
from keras_onebit.signals.sources import PriorSource

FORMAT_VERSION = 8
MODEL_FILE = "model.keras"  # in the folder of a run
_PRETRAINED = "pretrained:"
_SHIPPED = Path(__file__).with_name("pretrained")
_MAX_CONFIG_BYTES = 2**20
_MAX_EXPANSION = 128  # of the weights, which Keras itself does not compress

Arrays = dict[str, np.ndarray]

#: The first version of the model's format in which weights have names.
_NAMED_SINCE = 4
# What the positions meant before that. These describe released files, so they never change.
_UNITS = ("mean", "scale", "peak", "loudest", "quietest", "basis")
_HARDWARE = ("phi", "thresholds", "feedback")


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
    return replace(stored, weights=_read_weights(content, stored.settings, stored.format_version))


def _read_weights(content: bytes, settings: Settings, version: int) -> dict[str, Arrays]:
    """The arrays of `model.weights.h5`, if it is laid out as its version says."""
    with h5py.File(io.BytesIO(content)) as file:
        if version < _NAMED_SINCE:
            return _numbered(file, settings, len(content))
        return _named(file, len(content))


def _named(file: h5py.File, file_bytes: int) -> dict[str, Arrays]:
    """Each weight is a dataset called `part.name`, wherever Keras has put it."""
    paths: list[str] = []
    file.visit(paths.append)
    weights: dict[str, Arrays] = {}
    for path in paths:
        part, _, name = path.rpartition("/")[2].partition(".")
        if name:  # the optimiser's variables have only numbers
            weights.setdefault(part, {})[name] = _array(file[path], file_bytes)
    return weights


def _numbered(file: h5py.File, settings: Settings, file_bytes: int) -> dict[str, Arrays]:
    """Versions 1 to 3. What NumPy reads gets its name here, and the layers know the rest."""
    groups = {part: file[part] for part in ("hardware", "encoder", "decoder") if part in file}
    # Keras filed the other two parts under "layers", each by the name of its class.
    (start,) = set(file["layers"]) - {"units"}
    groups |= {"units": file["layers/units"], "start": file["layers"][start]}
    known = {"units": _UNITS, "hardware": _HARDWARE, "encoder": settings.family.numbered_weights()}
    weights = {}
    for part, group in groups.items():
        positions = [str(position) for position in range(len(group["vars"]))]
        names = (known.get(part) or positions)[: len(positions)]
        arrays = [_array(group["vars"][position], file_bytes) for position in positions]
        weights[part] = dict(zip(names, arrays, strict=True))
    return weights


def _array(dataset: h5py.Dataset, file_bytes: int) -> np.ndarray:
    if dataset.external or dataset.is_virtual or dataset.nbytes > file_bytes:
        raise ValueError(f"{dataset.name} is not held in the file")
    return np.asarray(dataset[()])
