"""The state of a training run between two rounds: an `.npz` of numbers and one JSON text."""

import io
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.files.atomic import staged
from keras_onebit.settings import LATER_SETTINGS, Settings, usual_sparsity

#: Version 1 never holds the best weights so far, and version 2 always does.
FORMAT_VERSION = 3


@dataclass
class Checkpoint:
    """
    Attributes:
        run: the settings and data, which a resumed run must repeat.
        origin: the model's `Origin`.
        history: one entry for each finished round.
        weights: the model's.
        optimizer: the optimisers' variables; empty before the first round.
        best, best_db: the weights that did best on validation and their figure, if those are kept.
    """

    run: dict[str, Any]
    origin: dict[str, Any]
    history: list[dict[str, float]]
    weights: list[np.ndarray]
    optimizer: list[np.ndarray]
    best: list[np.ndarray] = field(default_factory=list)
    best_db: float = math.inf

    def to_bytes(self) -> bytes:
        header = {
            "format_version": FORMAT_VERSION,
            "run": self.run,
            "origin": self.origin,
            "history": self.history,
            "weights": len(self.weights),
            **({"best_db": self.best_db} if self.best else {}),
        }
        file = io.BytesIO()
        arrays = (*self.weights, *self.best, *self.optimizer)
        np.savez(file, *arrays, header=np.array(json.dumps(header)))
        return file.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Checkpoint":
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as file:
                header = json.loads(str(file["header"]))
                if (version := header["format_version"]) in range(1, FORMAT_VERSION + 1):
                    arrays = [file[f"arr_{index}"] for index in range(len(file.files) - 1)]
                    run, origin, count = dict(header["run"]), header["origin"], header["weights"]
                    best = arrays[count : 2 * count] if "best_db" in header else []
                    weights, optimizer = arrays[:count], arrays[count + len(best) :]
                    best_db = float(header["best_db"]) if best else math.inf
                    return cls(run, origin, header["history"], weights, optimizer, best, best_db)
        except Exception as error:  # zipfile, json and NumPy each fail in ways of their own
            raise OneBitError("The checkpoint is damaged. Delete it, and train again.") from error
        raise OneBitError(f"The checkpoint has format version {version}. Upgrade keras-onebit.")

    def save(self, path: Path) -> None:
        with staged(path) as draft:
            draft.write_bytes(self.to_bytes())

    def settings_for(self, given: Settings) -> Settings:
        """What the same options meant when the run began, if that was before the robust form."""
        if (self.run.get("form"), given.form) != ("stable", "robust"):
            return given
        decoder, earlier = given.row.decoder, replace(given, form="stable")
        if given.layers == decoder.depth:
            earlier = replace(earlier, layers=self.run["layers"])
        if given.sparsity == usual_sparsity(decoder, given.length):
            earlier = replace(earlier, sparsity=tuple(self.run["sparsity"]))
        self.check_same_run(earlier.as_json())
        return earlier

    def check_same_run(self, run: dict[str, Any]) -> None:
        for name in (*run, *LATER_SETTINGS):
            if (then := self.run.get(name)) != (now := run.get(name)):
                change = "other data" if name == "data" else f"{name} {then}, not {now}"
                raise OneBitError(
                    f"The checkpoint was made with {change}. "
                    "Resume with the same options, or train into another folder."
                )


def restore(variables: Sequence[Any], values: Sequence[np.ndarray]) -> None:
    """Assign a checkpoint's `values` to `variables`."""
    if [tuple(variable.shape) for variable in variables] != [value.shape for value in values]:
        raise OneBitError(
            "The checkpoint was made with other weights, or with others frozen. "
            "Resume with the same model, or train into another folder."
        )
    for variable, value in zip(variables, values, strict=True):
        variable.assign(value)
