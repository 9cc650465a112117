"""The state of a training run between two rounds: an `.npz` of numbers and one JSON text."""

import io
import json
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError

FORMAT_VERSION = 1


@dataclass
class Checkpoint:
    """
    Attributes:
        run: the settings and data, which a resumed run must repeat.
        origin: the model's `Origin`.
        history: one entry for each finished round.
        weights: the model's.
        optimizer: the optimisers' variables; empty before the first round.
    """

    run: dict[str, Any]
    origin: dict[str, Any]
    history: list[dict[str, float]]
    weights: list[np.ndarray]
    optimizer: list[np.ndarray]

    def to_bytes(self) -> bytes:
        header = {
            "format_version": FORMAT_VERSION,
            "run": self.run,
            "origin": self.origin,
            "history": self.history,
            "weights": len(self.weights),
        }
        file = io.BytesIO()
        np.savez(file, *self.weights, *self.optimizer, header=np.array(json.dumps(header)))
        return file.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Checkpoint":
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as file:
                header = json.loads(str(file["header"]))
                arrays = [file[f"arr_{index}"] for index in range(len(file.files) - 1)]
        except (zipfile.BadZipFile, ValueError, KeyError, EOFError, OSError, TypeError) as error:
            raise OneBitError("The checkpoint is damaged. Delete it, and train again.") from error
        if header["format_version"] != FORMAT_VERSION:
            raise OneBitError(
                f"The checkpoint has format version {header['format_version']}. Upgrade keras-onebit."
            )
        count = header["weights"]
        return cls(
            header["run"], header["origin"], header["history"], arrays[:count], arrays[count:]
        )

    def check_same_run(self, run: dict[str, Any]) -> None:
        for name, then in self.run.items():
            if run[name] != then:
                change = "other data" if name == "data" else f"{name} {then}, not {run[name]}"
                raise OneBitError(
                    f"The checkpoint was made with {change}. "
                    "Resume with the same options, or train into another folder."
                )
