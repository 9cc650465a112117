"""A bit file as the packets that a device would send."""

import secrets
from pathlib import Path
from typing import BinaryIO

from keras_onebit.files.atomic import staged
from keras_onebit.files.bit_file import BitFile, open_bit_file
from keras_onebit.files.packets import make_packet_v2

_BYTES_AT_ONCE = 2**22


def turn_into_packets(path: Path) -> None:
    """Replace the bit file at `path`."""
    with staged(path) as draft, draft.open("wb") as file:
        _write_packets(file, open_bit_file(path))


def _write_packets(file: BinaryIO, source: BitFile) -> None:
    """Each channel's frame in turn, under a new boot number, as after switching on."""
    header, boot = source.header, 1 + secrets.randbelow(2**16 - 1)
    count = len(header.channels)
    step = max(1, _BYTES_AT_ONCE // (count * header.frame_bytes))
    batches = zip(*(source.batches(step, channel) for channel in range(count)), strict=True)
    rows = (row for batch in batches for row in zip(*batch, strict=True))
    for number, row in enumerate(rows):
        for channel, packed in enumerate(row):
            frame = packed.tobytes().rstrip(b"\0") if header.varies else packed.tobytes()
            file.write(make_packet_v2(header.fingerprint, number, frame, boot, channel, count))
