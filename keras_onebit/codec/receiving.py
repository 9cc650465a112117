"""From a live stream of packets to samples, each frame as soon as it is whole."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, groupby

import numpy as np

from keras_onebit.codec.streaming import Streamable, batch_frames, sample_type
from keras_onebit.errors import OneBitError
from keras_onebit.files.bit_file import filled
from keras_onebit.files.packets import PacketParser, tell_nobody
from keras_onebit.files.runs import Arrival
from keras_onebit.pairs import split_if_complex


def parser_for(model: Streamable, report: Callable[[str], object] = tell_nobody) -> PacketParser:
    varies = model.settings.sensor_row.varies
    return PacketParser(model.fingerprint, model.length, -(-model.bits // 8), report, varies)


def received_blocks(
    model: Streamable, parser: PacketParser, pieces: Iterable[bytes | None], **options: int | None
) -> Iterator[np.ndarray]:
    """Blocks (samples, channels), with NaN for lost frames. `options` are those of `decode`.

    A piece of None says that the link is idle, so that frames stop waiting for late ones.
    """
    first_channels = None
    for piece in chain(pieces, [b""]):
        arrivals = parser.pause() if piece is None else parser.feed(piece)
        for channels, group in groupby(arrivals, lambda arrival: len(arrival.frames)):
            if channels != (first_channels := first_channels or channels):
                raise OneBitError(
                    f"The stream went from {first_channels} to {channels} channel(s), so the "
                    "output ends here.\nStart the receiver again."
                )
            rows, batch = list(group), max(1, batch_frames(model) // channels)
            for start in range(0, len(rows), batch):
                yield from _blocks(model, rows[start : start + batch], batch, options)


def _blocks(
    model: Streamable, rows: Sequence[Arrival], batch: int, options: dict[str, int | None]
) -> Iterator[np.ndarray]:
    """No block has more than `batch` rows, however long a gap is."""
    has_come = np.array([[frame is not None for frame in row.frames] for row in rows])
    packed = [frame for row in rows for frame in row.frames if frame is not None]
    channels, dtype = has_come.shape[1], sample_type(model)
    frames = np.full((len(rows), channels, model.length), np.nan, dtype)
    decoded = model.decode(filled(packed, -(-model.bits // 8)), **options)
    frames[has_come] = split_if_complex(decoded)
    starts = [index for index, row in enumerate(rows) if row.lost or index == 0]
    for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
        for left in range(rows[start].lost, 0, -batch):
            yield np.full((min(left, batch) * model.length, channels), np.nan, dtype)
        yield frames[start:stop].swapaxes(1, 2).reshape(-1, channels)
