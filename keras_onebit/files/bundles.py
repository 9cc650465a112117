"""The channels of one source, which go into one bit file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from keras_onebit.errors import OneBitError, quietly
from keras_onebit.files.readers import Recording
from keras_onebit.files.readers.channels import ChannelChoice, Wanted


@dataclass(frozen=True)
class Bundle:
    """Channels of one shape and rate. `source_shape` is that of the array they are from, if any."""

    channels: Sequence[Recording]
    source_shape: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        first = self.channels[0]
        for other in self.channels:
            if (other.shape, other.sample_rate) != (first.shape, first.sample_rate):
                raise OneBitError(
                    f"{first.source}: the channels of a bit file share their length and rate, but "
                    f"{_described(first)} and {_described(other)}.\n"
                    "Encode them one at a time, with --channel NAME."
                )

    @property
    def channels_first(self) -> bool:
        first, count = self.channels[0], len(self.channels)
        return count > 1 and self.source_shape == (len(first.channels) or count, first.size)

    @property
    def shape(self) -> tuple[int, ...]:
        first, count = self.channels[0], len(self.channels)
        if count == 1:
            return first.stored_shape or first.shape
        return (count, first.size) if self.channels_first else (*first.shape, count)


def bundles_of(recordings: Sequence[Recording], channel: Wanted) -> list[Bundle]:
    """Gather by source what `open_recordings` gave for `channel`."""
    choice, bundles, start = ChannelChoice(channel), [], 0
    while start < len(recordings):
        first = recordings[start]
        with quietly():  # opening has warned
            count = len(choice.indices(first.source, first.channels))
        path = Path(first.source)
        is_array = count > 1 and path.suffix.lower() == ".npy" and path.is_file()
        shape = np.load(path, mmap_mode="r").shape if is_array else None
        bundles.append(Bundle(recordings[start : start + count], shape))
        start += count
    return bundles


def _described(recording: Recording) -> str:
    rate = f" at {recording.sample_rate:.9g} Hz" if recording.sample_rate else ""
    return f"'{recording.channel}' has {' × '.join(map(str, recording.shape))} samples{rate}"
