"""The sensing file: `phi`, and any `thresholds` and `feedback`, as an `.npz` file."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError

FORMAT_VERSION = 1
_VERSION_KEY = "format_version"
NAMES = ("phi", "thresholds", "feedback", _VERSION_KEY)


def check_sensing(arrays: Mapping[str, Any], names: Iterable[str]) -> None:
    """Check the version among `arrays`, and the `names` of all that their file or dict holds."""
    version = np.asarray(arrays.get(_VERSION_KEY, FORMAT_VERSION)).tolist()
    if version != FORMAT_VERSION:
        raise OneBitError(f"The sensing file has format version {version}. Upgrade keras-onebit.")
    given = set(names) - {_VERSION_KEY}
    if "phi" not in given or not given <= set(NAMES):
        raise OneBitError(
            "The sensing arrays must be named 'phi' and, optionally, 'thresholds' and "
            f"'feedback'; got {sorted(given)}."
        )


def write_sensing(path: str | os.PathLike[str], arrays: Mapping[str, Any]) -> None:
    """A sparse matrix is written in full."""
    contents = {name: a.toarray() if hasattr(a, "toarray") else a for name, a in arrays.items()}
    contents[_VERSION_KEY] = FORMAT_VERSION
    with open(path, "wb") as file:
        np.savez(file, **contents)
