"""From a live stream of packets to samples, each as soon as all channels have reached it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, groupby, islice

import numpy as np

from keras_onebit.codec.base import Codec
from keras_onebit.errors import OneBitError
from keras_onebit.files.bit_file import filled
from keras_onebit.link.arrivals import Arrival
from keras_onebit.link.packets import Link, PacketParser, tell_nobody
from keras_onebit.pairs import split_if_complex


def parser_for(model: Codec, report: Callable[[str], object] = tell_nobody) -> PacketParser:
    link = Link(model.fingerprint, model.length, -(-model.bits // 8), model.varies)
    return PacketParser(link, report)


def received_blocks(
    model: Codec, parser: PacketParser, pieces: Iterable[bytes | None], **options: int | None
) -> Iterator[np.ndarray]:
    """Blocks (samples, channels), with NaN for lost samples. `options` are those of `decode`.

    A piece of None says that the link is idle, so that frames stop waiting for late ones.
    """
    queues: list[_Queue] = []
    batch = model.batch_frames
    for piece in chain(pieces, [b""]):
        arrivals = parser.pause() if piece is None else parser.feed(piece)
        for channels, group in groupby(arrivals, lambda arrival: arrival.channels):
            queues = queues or [_Queue() for _ in range(channels)]
            if channels != len(queues):
                raise OneBitError(
                    f"The stream went from {len(queues)} to {channels} channel(s), so the "
                    "output ends here.\nStart the receiver again."
                )
            while some := list(islice(group, batch)):
                _decode_into(queues, model, some, options)
                yield from _blocks(queues, model)


class _Queue:
    """The samples of one channel that wait for those of the others."""

    def __init__(self) -> None:
        self.samples = 0
        self._parts: deque[np.ndarray] = deque()

    def add(self, values: np.ndarray) -> None:
        self._parts.append(values)
        self.samples += len(values)

    def move_into(self, column: np.ndarray) -> None:
        self.samples -= len(column)
        while len(column):
            values = self._parts.popleft()
            taken = min(len(values), len(column))
            column[:taken] = values[:taken]
            column = column[taken:]
            if taken < len(values):
                self._parts.appendleft(values[taken:])


def _decode_into(
    queues: Sequence[_Queue],
    model: Codec,
    arrivals: Sequence[Arrival],
    options: dict[str, int | None],
) -> None:
    frames = [arrival.frame for arrival in arrivals if arrival.frame is not None]
    rows: Iterator[np.ndarray] = iter(())
    if frames:
        rows = iter(split_if_complex(model.decode(filled(frames, -(-model.bits // 8)), **options)))
    for channel, _, samples, frame, first in arrivals:
        if frame is None:  # This takes no memory, however long the gap is.
            queues[channel].add(np.broadcast_to(np.nan, samples))
        else:  # A copy, since a view of a few samples would keep the whole batch in memory.
            queues[channel].add(next(rows)[first : first + samples].copy())


def _blocks(queues: Sequence[_Queue], model: Codec) -> Iterator[np.ndarray]:
    """What all channels have reached. No block is larger than a batch, however long a gap is."""
    largest = max(1, model.batch_frames // len(queues)) * model.length
    while samples := min(largest, *(queue.samples for queue in queues)):
        block = np.empty((samples, len(queues)), model.sample_type)
        for queue, column in zip(queues, block.T, strict=True):
            queue.move_into(column)
        yield block
