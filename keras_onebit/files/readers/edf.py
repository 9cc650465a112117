"""EDF and BDF files, with or without the + of their annotations."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.libraries import parsing, require
from keras_onebit.files.readers.recording import Recording

_KIND = "EDF or BDF file"
_LEAST_PIECE = 2**16


def read_edf(path: Path, length: int | None) -> list[Recording]:
    """List the signals, in physical units and each at its own rate."""
    with parsing(path, _KIND), path.open("rb") as raw:
        if raw.read(256)[236:244].strip() == b"-1":  # The library refuses it as damaged.
            raise OneBitError(
                f"{path} was never closed: its header gives -1 for the number of records.\n"
                f"Write {_whole_records(path)} there, at byte 236, with a header editor."
            )
    with parsing(path, _KIND), _open(path) as file:
        promised = file.datarecords_in_file
        records = min(promised, _whole_records(path))
        if not (records and file.signals_in_file):
            raise OneBitError(f"{path} is empty: it holds no samples.")
        if records < promised:
            warn(
                f"{path} is shorter than its header says. Reading {records} of {promised} records."
            )
        sizes = [int(size) // promised * records for size in file.getNSamples()]
        return [
            Recording(
                source=str(path),
                shape=(size,),
                channel=file.getLabel(index) or str(index),
                sample_rate=float(f"{file.getSampleFrequency(index):.12g}"),
                unit=file.getPhysicalDimension(index),
                pieces=partial(_pieces, path, index, size),
            )
            for index, size in enumerate(sizes)
        ]


def _open(path: Path) -> Any:
    # The library's own check of the size refuses a cut file, and prints to standard output.
    edf = require("pyedflib", "edf", "EDF and BDF files")
    return edf.EdfReader(str(path), edf.DO_NOT_READ_ANNOTATIONS, edf.DO_NOT_CHECK_FILE_SIZE)


def _whole_records(path: Path) -> int:
    with path.open("rb") as file:
        start = file.read(256)
        signals = int(start[252:])
        file.seek(256 + 216 * signals)
        samples = sum(int(file.read(8)) for _ in range(signals))
    sample_bytes = 3 if start[0] == 0xFF else 2
    return (path.stat().st_size - 256 * (signals + 1)) // (samples * sample_bytes)


def _pieces(path: Path, index: int, size: int, samples: int) -> Iterator[np.ndarray]:
    step = max(samples, _LEAST_PIECE)
    for start in range(0, size, step):
        # The library cannot have a file open twice, and another channel may be read in between.
        with parsing(path, _KIND), _open(path) as file:
            piece = file.readSignal(index, start, min(step, size - start))
        yield piece
