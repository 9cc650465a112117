"""The channels of one source, which go into one bit file."""

from collections.abc import Sequence
from dataclasses import dataclass

from keras_onebit.errors import OneBitError
from keras_onebit.readers import Recording


@dataclass(frozen=True)
class Bundle:
    """Channels of one shape, whose samples were taken at the same times."""

    channels: Sequence[Recording]

    def __post_init__(self) -> None:
        first = self.channels[0]
        for other in self.channels:
            if _layout(other) != _layout(first):
                next(other.blocks(1))  # One that cannot be read at all has a better reason.
                raise OneBitError(
                    f"{first.source}: the channels of a bit file share their length and their "
                    f"times, and '{first.channel}' and '{other.channel}' do not. Give them apart."
                )

    @property
    def channels_first(self) -> bool:
        return len(self.channels) > 1 and all(channel.is_row for channel in self.channels)

    @property
    def shape(self) -> tuple[int, ...]:
        first, count = self.channels[0], len(self.channels)
        if count == 1:
            return first.stored_shape or first.shape
        return (count, first.size) if self.channels_first else (*first.shape, count)


def bundles_of(recordings: Sequence[Recording]) -> list[Bundle]:
    """As few as hold all the recordings."""
    groups: dict[tuple, list[Recording]] = {}
    for recording in recordings:
        groups.setdefault((recording.source, *_layout(recording)), []).append(recording)
    return [Bundle(channels) for channels in groups.values()]


def _layout(recording: Recording) -> tuple:
    return recording.shape, recording.sample_rate, recording.timeline
