"""The MATLAB files of LabChart and of AcqKnowledge, whose other variables say what `data` holds."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.readers.recording import Recording
from keras_onebit.readers.shapes import array_channels
from keras_onebit.readers.timeline import Timeline
from keras_onebit.readers.units import seconds_in

_Variables = Mapping[str, np.ndarray]


def exported_channels(source: str, variables: _Variables) -> list[Recording]:
    """The channels, or none if the file is from neither program."""
    if variables.keys() >= {"data", "datastart", "dataend"}:
        return _labchart(source, variables)
    if variables.keys() >= {"data", "isi", "isi_units"}:
        return _acqknowledge(source, variables)
    if any(name.endswith((".datastart", ".isi_units")) for name in variables):
        raise OneBitError(f"{source} has an export inside a struct. Save it with save -struct.")
    return []


def _labchart(source: str, variables: _Variables) -> list[Recording]:
    """All channels lie end to end. Each table has a row for a channel, and a column for a block."""
    data, starts, ends = variables["data"].ravel(), variables["datastart"], variables["dataend"]
    if "scaleunits" in variables or "samplerate" not in variables or ends.max() > data.size:
        raise OneBitError(
            f"{source} is LabChart's export in 16 bits, or its datastart does not fit its data.\n"
            "Export it as 32-bit floating point, or as text."
        )
    channels, unit_numbers = [], variables.get("unittextmap", np.zeros(starts.shape))
    for row, block in np.argwhere((starts > 0) & (ends >= starts)):  # an empty one starts at -1
        title = _label(variables, "titles", row) or str(row)
        name = f"{title}, block {block + 1}" if starts.shape[1] > 1 else title
        unit = _label(variables, "unittext", int(unit_numbers[row, block]) - 1)
        values = data[int(starts[row, block]) - 1 : int(ends[row, block])]
        rate, epoch = variables["samplerate"][row, block], _block_time(variables, block)
        channels.append(_channel(source, name, values, rate, unit, epoch))
    return channels


def _block_time(variables: _Variables, block: int) -> str:
    """MATLAB counts days, and has 719,529 at the start of 1970."""
    days = np.ravel(variables.get("blocktimes", ()))
    if block >= len(days) or not 0 <= (since := days[block] - 719_529) < 10**5:
        return ""
    return (datetime(1970, 1, 1) + timedelta(milliseconds=round(since * 86_400_000))).isoformat()


def _acqknowledge(source: str, variables: _Variables) -> list[Recording]:
    """`isi` is the time from one sample to the next."""
    seconds = (seconds_in(_label(variables, "isi_units", 0)) or 0) * variables["isi"].item()
    rate, data = 1 / seconds if seconds > 0 else 0, variables["data"]
    labels = [
        (_label(variables, "labels", n), _label(variables, "units", n))
        for n in range(min(data.shape))
    ]
    columns = data.T if len(data) >= data.shape[1] else data
    return [
        _channel(source, name or str(number), columns[number], rate, unit)
        for number, (name, unit) in enumerate(labels)
    ]


def _label(variables: _Variables, name: str, row: int) -> str:
    rows = np.ravel(variables.get(name, ()))
    return str(rows[row]).strip() if 0 <= row < len(rows) else ""


def _channel(
    source: str, name: str, values: np.ndarray, rate: float, unit: str, epoch: str = ""
) -> Recording:
    (recording,) = array_channels(source, name, lambda: values, None)
    stated = float(f"{rate:.12g}") if rate > 0 else None
    timeline = Timeline(1 / stated, epoch=epoch) if stated and epoch else None
    return replace(recording, sample_rate=stated, timeline=timeline, unit=unit)
