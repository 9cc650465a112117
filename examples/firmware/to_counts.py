"""`to_counts.py MODEL RECORDING OUT [CHANNEL]`: a recording as the int16 that signal.c includes.

It prints the number of channels.
"""

import sys

import numpy as np

import keras_onebit as ko
from keras_onebit.codec.matching import warn_if_unlike_training
from keras_onebit.readers import open_recordings
from keras_onebit.readers.bundles import bundles_of
from keras_onebit.readers.markers import Extremes
from keras_onebit.readers.units import power_of_ten
from keras_onebit.sensors.counts import fit_counts

MOST_SAMPLES = 65_536  # half of the board's flash


def check_no_gap(path: str, values: np.ndarray) -> None:
    """Counts cannot say that a sample is missing, as NaN or a logger's -9999 does."""
    extremes = Extremes()
    extremes.add(values)
    low, high = extremes.real_range()
    (gaps,) = np.nonzero(~((values >= low) & (values <= high)).ravel())
    if len(gaps):
        raise ko.OneBitError(
            f"{path} has {values.flat[gaps[0]]:g} at sample {gaps[0]:,}, and a board cannot send "
            "a gap. Give a stretch without one."
        )


def main(model: str, path: str, out: str, channel: str | None = None) -> None:
    codec = ko.load_codec(model)
    bundle, *others = bundles_of(open_recordings([path], channel, length=codec.length))
    if others:
        raise ko.OneBitError(
            f"{path} has channels of several rates or lengths. Pick those of one with CHANNEL."
        )
    recordings = bundle.channels
    size = recordings[0].size
    samples = min(size, MOST_SAMPLES // len(recordings))
    if not codec.varies:
        samples -= samples % codec.length
    if not samples:
        raise ko.OneBitError(f"{path} is shorter than a frame of {codec.length} samples.")
    columns = []
    for recording in recordings:
        values = next(recording.blocks(samples))
        check_no_gap(path, values)
        if codec.varies:  # it takes any counts, and decodes to them
            scale = fit_counts(values)
            meaning = f"{scale.unit:g} times its count, plus {scale.zero:g}"
            print(f"A value of channel {len(columns)} is {meaning}.", file=sys.stderr)
        else:
            warn_if_unlike_training(codec, recording.sample_rate, recording.unit)
            scale = codec.sensor().counts
            values = values * 10.0 ** (power_of_ten(recording.unit, codec.unit) or 0)
        columns.append(scale.from_values(values))
    np.column_stack(columns).astype("<i2").tofile(out)
    print(f"The firmware holds {samples:,} of {size:,} samples.", file=sys.stderr)
    print(len(columns))


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except ko.OneBitError as error:
        sys.exit(f"error: {error}")
