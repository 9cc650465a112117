"""Files of named arrays: which variables are channels, and which give the sample rate."""

import math
import re
from dataclasses import replace
from functools import partial

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.axes import doubted, is_named_axis, sample_rate
from keras_onebit.files.readers.recording import Recording
from keras_onebit.files.readers.series import Series
from keras_onebit.files.readers.shapes import array_channels
from keras_onebit.files.readers.units import name_and_unit

_RATE = re.compile(r"fs|fsample|sr|srate|sfreq|rate|sampl(?:e|ing)_?(?:rate|freq|frequency)")


def variable_channels(
    source: str, variables: dict[str, np.ndarray], length: int | None
) -> list[Recording]:
    """List the channels of all numeric arrays. Scalars, strings and time axes are none."""
    channels: list[Recording] = []
    axes, refusals, stated = [], [], None
    for name, array in variables.items():
        if array.dtype.kind not in "biufc":
            continue
        word = name.rpartition(".")[2].partition("{")[0]
        if array.size == 1:
            if _RATE.fullmatch(word.lower()) and array.dtype.kind != "c":
                stated = float(array.item()) if 0 < array.item() < math.inf else stated
            continue
        if len(variables) > 1 and array.dtype.kind != "c" and array.size in array.shape:
            series = Series(*name_and_unit(word), array.reshape(-1).astype(np.float64))
            # Without a y beside it, x is the usual name of a signal.
            if is_named_axis(series) and (word != "x" or "y" in variables):
                axes.append(doubted(series, is_timed=False))
                continue
        try:
            channels += array_channels(source, name, partial(np.asarray, array), length)
        except OneBitError as refusal:
            refusals.append(refusal)
    if not channels:
        names = ", ".join(variables) or "none"
        nothing = OneBitError(f"{source} holds no array of samples. Its variables: {names}.")
        raise refusals[0] if refusals else nothing
    for passed_over in refusals:
        warn(f"Passed over a variable: {str(passed_over).splitlines()[0]}")
    rate = sample_rate(source, axes, stated)
    return [replace(channel, sample_rate=rate) for channel in channels]
