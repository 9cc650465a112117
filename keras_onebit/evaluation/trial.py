"""What `evaluate` does for every family."""

import io
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.codec.base import Codec
from keras_onebit.codec.streaming import Encoding, decoded_blocks, encode_recording
from keras_onebit.errors import ContradictionWarning, quietly, warn
from keras_onebit.files.bit_file import BitFile, InMemory, open_bit_file
from keras_onebit.readers import Recording
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.labels import Labels

_MOST_ROWS = 20


@dataclass(frozen=True)
class Trial(ABC):
    """The checked arguments of one call of `evaluate`."""

    codec: Codec
    how: Encoding
    layers: int | None
    sparsity: Any
    rivals: bool
    plot: Path | None

    @abstractmethod
    def run(self, data: Any, channel: Wanted, labels: Labels) -> dict[str, Any]:
        """What `evaluate` returns."""

    @staticmethod
    @abstractmethod
    def table(report: dict[str, Any]) -> str:
        """That report, as `onebit evaluate` prints it."""

    @staticmethod
    @abstractmethod
    def run_table(report: dict[str, Any]) -> str:
        """The report of a training run, as `onebit train` prints it."""

    @property
    def simulated_faults(self) -> dict[str, Any]:
        faults = self.how.faults
        noise = None if faults.noise is None else float(faults.noise)
        known = {"noise_variance": faults.noise_variance} if faults.noise_variance else {}
        return {"noise": noise, "flip": float(faults.flip), **known}

    def through_a_file(self, recording: Recording) -> tuple[np.ndarray, BitFile]:
        """The flat values that come back, and their bit file."""
        file = io.BytesIO()
        encode_recording(self.codec, recording, file, self.how)
        source = open_bit_file(InMemory(file.getvalue()))
        with quietly(ContradictionWarning):  # the error itself is about to be shown
            blocks = decoded_blocks(self.codec, source, layers=self.layers, sparsity=self.sparsity)
            return np.concatenate(list(blocks)), source

    def warn_if_trained_on(self, names_and_digests: Iterable[tuple[str, str]]) -> None:
        seen = set(self.codec.origin.digests.split())
        if names := [name for name, digest in names_and_digests if digest in seen]:
            more = f" and {len(names) - 1} more" if len(names) > 1 else ""
            warn(f"Training was given {names[0]}{more}, so this figure is not a held-out one.")


def listed(report: dict[str, Any]) -> list[dict[str, Any]]:
    """Each result if there are few, and then all together."""
    results = report["results"]
    rows = results if len(results) <= _MOST_ROWS else []
    return rows if len(rows) == 1 else [*rows, report | {"name": f"all {len(results)}"}]


def as_table(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Names on the left, and numbers to the right of them."""
    cells = [
        [f"{v:.2f}" if isinstance(v, float) else str(v) for v in row] for row in (heading, *rows)
    ]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = ([name.ljust(first), *map(str.rjust, values, widths)] for name, *values in cells)
    return "\n".join(map("   ".join, lines))
