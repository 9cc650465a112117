"""The arrays in a `.keras` file's `model.weights.h5`, by part and by name."""

import io

import h5py
import numpy as np

from keras_onebit.settings import Settings

Arrays = dict[str, np.ndarray]

#: The first version of the model's format in which weights have names.
_NAMED_SINCE = 4
# What the positions meant before that. These describe released files, so they never change.
_UNITS = ("mean", "scale", "peak", "loudest", "quietest", "basis")
_HARDWARE = ("phi", "thresholds", "feedback")


def read_weights(content: bytes, settings: Settings, version: int) -> dict[str, Arrays]:
    """Raises `ValueError` or `KeyError` if the file is not laid out as its version says."""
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
