"""The MATLAB files of LabChart and of AcqKnowledge, whose other variables say what `data` holds."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.recording import Recording
from keras_onebit.files.readers.shapes import array_channels
from keras_onebit.files.readers.units import seconds_in


def exported_channels(source: str, variables: Mapping[str, np.ndarray]) -> list[Recording]:
    """AcqKnowledge's channels, or none if the file is from neither program."""
    for name in variables:
        if name.rpartition(".")[2] == "datastart" or name.endswith(".isi_units"):
            raise OneBitError(
                f"{source} has {name}, so it is LabChart's export, with all channels end to end, "
                "or AcqKnowledge's inside a struct.\nExport the recording as text or as EDF."
            )
    if not variables.keys() >= {"data", "isi", "isi_units"}:
        return []

    def label(name: str, row: int) -> str:
        rows = np.ravel(variables.get(name, ()))
        return str(rows[row]).strip() if row < len(rows) else ""

    interval = (seconds_in(label("isi_units", 0)) or 0) * variables["isi"].item()
    rate = float(f"{1 / interval:.12g}") if interval > 0 else None
    if not rate:
        warn(f"{source}: AcqKnowledge's isi and isi_units give no sample rate.")
    data, channels = variables["data"], []
    for row, values in enumerate(data.T if len(data) >= data.shape[1] else data):
        (one,) = array_channels(source, label("labels", row) or str(row), values.view, None)
        channels.append(replace(one, sample_rate=rate, unit=label("units", row)))
    return channels
