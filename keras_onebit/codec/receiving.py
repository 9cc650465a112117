"""From a live stream of packets to samples, each frame as soon as it is whole."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from keras_onebit.codec.streaming import Streamable, batch_frames, sample_type
from keras_onebit.files.bit_file import filled
from keras_onebit.files.packets import PacketParser, tell_nobody


def parser_for(model: Streamable, report: Callable[[str], object] = tell_nobody) -> PacketParser:
    varies = model.settings.sensor_row.varies
    return PacketParser(model.fingerprint, -(-model.bits // 8), report, varies)


def received_blocks(
    model: Streamable, parser: PacketParser, pieces: Iterable[bytes | None], **options: int | None
) -> Iterator[np.ndarray]:
    """The samples in flat blocks, with NaN for lost frames. `options` are those of `decode`.

    A piece of None says that the link is idle, so that frames stop waiting for late ones.
    """
    batch, dtype = batch_frames(model), sample_type(model)
    for piece in chain(pieces, [b""]):
        arrivals = parser.release() if piece is None else parser.feed(piece)
        for start in range(0, len(arrivals), batch):
            lost, packed = zip(*arrivals[start : start + batch], strict=True)
            bits = filled(packed, -(-model.bits // 8))
            frames, done = model.decode(bits, **options).astype(dtype, copy=False), 0
            for index in np.flatnonzero(lost):
                if index:
                    yield frames[done:index].reshape(-1)
                yield np.full(lost[index] * model.length, np.nan, dtype)
                done = int(index)
            yield frames[done:].reshape(-1)
