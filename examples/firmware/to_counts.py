"""`to_counts.py MODEL RECORDING OUT [CHANNEL]`: a recording as the int16 that main.c includes."""

import sys

import keras_onebit as ko
from keras_onebit.codec.matching import warn_if_unlike_training
from keras_onebit.files.readers import open_recordings
from keras_onebit.sensors.counts import fit_counts

MOST_SAMPLES = 65_536  # half of the board's flash


def main(model: str, path: str, out: str, channel: str | None = None) -> None:
    codec = ko.load_codec(model)
    recording = open_recordings([path], channel, length=codec.length)[0]
    warn_if_unlike_training(codec, recording.sample_rate, recording.unit)
    samples = min(recording.size, MOST_SAMPLES) // codec.length * codec.length
    if not samples:
        raise ko.OneBitError(f"{path} is shorter than a frame of {codec.length} samples.")
    values = next(recording.blocks(samples))
    if codec.settings.sensor_row.varies:  # it takes any counts, and decodes to them
        scale = fit_counts(values)
        print(f"A value is {scale.unit:g} times its count, plus {scale.zero:g}.", file=sys.stderr)
    else:
        scale = codec.sensor().counts
    counts = scale.from_values(values)
    counts.astype("<i2").tofile(out)
    print(f"The firmware holds {samples:,} of {recording.size:,} samples.", file=sys.stderr)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except ko.OneBitError as error:
        sys.exit(f"error: {error}")
