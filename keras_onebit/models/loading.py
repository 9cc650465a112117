"""Opening a saved model without running anything that the file names."""

import json
import os
import zipfile
from pathlib import Path

import keras
import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.models.autoencoder import OneBitModel
from keras_onebit.settings import MODEL_FILE

_MAX_CONFIG_BYTES = 2**20


def load_model(path: str | os.PathLike[str]) -> OneBitModel:
    """Open a `.keras` file of this package, or the folder that `onebit train` wrote.

    Only numbers and plain settings are read: no class or function is looked up by a name
    from the file.
    """
    path = Path(path)
    if path.is_dir():
        path /= MODEL_FILE
    if not path.is_file():
        raise OneBitError(f"There is no model at {path}. Make one with 'onebit train'.")
    if path.suffix != ".keras":
        raise OneBitError(
            f"{path} is not a .keras file. Give a model, or the folder that holds it."
        )
    try:
        model = _read(path)
    except (OneBitError, PermissionError):
        raise
    except Exception as error:  # zipfile, json, h5py and Keras each fail in ways of their own
        raise OneBitError(
            f"{path} is damaged or is not a Keras model. Copy it again from its source."
        ) from error
    if not all(np.isfinite(weight).all() for weight in model.get_weights()):
        raise OneBitError(f"{path} holds weights that are not finite. Train the model again.")
    return model


def _read(path: Path) -> OneBitModel:
    with zipfile.ZipFile(path) as archive:
        with archive.open("config.json") as file:
            description = json.loads(file.read(_MAX_CONFIG_BYTES))
        if description["registered_name"] != keras.saving.get_registered_name(OneBitModel):
            raise OneBitError(
                f"{path} is a Keras model, but not one from build_model. To open a model of your "
                "own, import keras_onebit.layers and call keras.saving.load_model."
            )
        model = OneBitModel.from_config(description["config"])
        if archive.testzip() is not None:
            raise zipfile.BadZipFile("wrong checksum")
    model.load_weights(path)
    return model
