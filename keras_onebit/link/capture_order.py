"""The packets of a capture file, in the order in which they were sent. See docs/packets.md.

The file is read twice: to make an index of its packets, and then by that index. Packets that share
a label are sorted if they are all of one run. Otherwise their order is the only evidence of the
restarts, so they keep it, and the parser judges them as on a live link.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.link.arrivals import Counts, Packet
from keras_onebit.link.packets import PacketFinder, PacketParser
from keras_onebit.link.runs import WINDOW

_PIECE_BYTES = 2**16
_ENTRIES_AT_ONCE = 1024
# An entry of the index. The digest is that of the frame's bytes.
_FIELDS = {"offset": "q", "bytes": "I", "number": "I", "digest": "I", "size": "H", "channel": "B"}
_ENTRY = struct.Struct("<" + "".join(_FIELDS.values()))
_ENTRY_TYPE = np.dtype([(name, f"<{code}") for name, code in _FIELDS.items()])
# The share of a channel's steps that go forwards, above which the order of a file is evidence.
_ORDERLY = 0.75


def in_order(path: Path, pieces: Iterable[bytes], parser: PacketParser) -> Iterator[bytes]:
    """Pieces for `parser` with the good packets of a file, whose own `pieces` are read first."""
    index = _Index()
    try:
        index.read(pieces, parser.new_finder())
    except OneBitError:  # Only a part of the file can be read, and that is kept.
        yield from _read(path, index.in_order(parser.counts))
        raise
    yield from _read(path, index.in_order(parser.counts))


class _Index:
    """For each label, its first packet and the entries of all."""

    def __init__(self) -> None:
        self._labels: dict[object, tuple[Packet, bytearray]] = {}

    def read(self, pieces: Iterable[bytes], finder: PacketFinder) -> None:
        for piece in chain(pieces, [b""]):
            for packet, offset, size in finder.feed(piece):
                if packet.label not in self._labels:
                    self._labels[packet.label] = packet, bytearray()
                digest = zlib.crc32(packet.frame)
                entry = _ENTRY.pack(
                    offset, size, packet.number, digest, packet.size, packet.channel
                )
                self._labels[packet.label][1].extend(entry)

    def in_order(self, counts: Counts) -> np.ndarray:
        """Empties the index. A sorted run stands where the first of its packets stood."""
        groups, places = [np.empty(0, _ENTRY_TYPE)], [np.empty(0, np.int64)]
        while self._labels:
            _, (first, packed) = self._labels.popitem()
            entries = np.frombuffer(packed, _ENTRY_TYPE)
            order = _order_as_one_run(first, entries, counts)
            groups.append(entries if order is None else entries[order])
            place = entries["offset"]
            places.append(place if order is None else np.broadcast_to(place[0], len(order)))
        order = np.argsort(np.concatenate(places), kind="stable")
        return np.concatenate(groups)[order]


def _order_as_one_run(first: Packet, entries: np.ndarray, counts: Counts) -> np.ndarray | None:
    """The entries' positions by time and without copies, or None if there may be a restart."""
    starts = _without_wrap(entries["number"], first.wrap)
    # Each channel's numbers lie above those of the one before, so that one pass does for all.
    spacing = int(starts.max()) + first.full_size + 1
    places = starts + spacing * entries["channel"].astype(np.int64)
    order = np.lexsort((entries["size"], places))
    is_copy = _is_as_before(places[order], entries["size"][order], entries["digest"][order])
    order, copies = order[~is_copy], order[is_copy]
    if _claim_one_place(places[order], entries["size"][order]):
        return None

    kept = np.sort(order)
    as_they_came = places[kept[np.argsort(entries["channel"][kept], kind="stable")]]
    order = kept[np.lexsort((entries["size"][kept], starts[kept]))]
    goes_forwards = np.diff(as_they_came) >= 0
    is_orderly = goes_forwards.sum() >= _ORDERLY * len(goes_forwards)
    if not first.boot and is_orderly:
        stops = starts[order] + entries["size"][order]
        if _goes_back_over_a_gap(order, starts[order], stops, WINDOW * first.full_size):
            return None
        if _are_of_a_flat_line(entries["digest"][copies], entries["digest"][kept]):
            return None
    counts.repeats += len(copies)
    counts.late += int((as_they_came < np.maximum.accumulate(as_they_came)).sum())
    return order


def _without_wrap(numbers: np.ndarray, wrap: int) -> np.ndarray:
    """Each step goes the shorter way round. The lowest result is 0."""
    steps: np.ndarray = np.diff(numbers.astype(np.int64), prepend=int(numbers[0]))
    starts = np.cumsum((steps + wrap // 2) % wrap - wrap // 2)
    return starts - starts.min()


def _is_as_before(*columns: np.ndarray) -> np.ndarray:
    is_same = np.all([column[1:] == column[:-1] for column in columns], axis=0)
    return np.concatenate([[False], is_same])


def _claim_one_place(starts: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether one of the sorted frames lies within another. Empty frames take no place."""
    starts, sizes = starts[sizes > 0], sizes[sizes > 0]
    return bool((np.diff(starts) == 0).any() or (np.diff(starts + sizes) <= 0).any())


def _goes_back_over_a_gap(
    positions: np.ndarray, starts: np.ndarray, stops: np.ndarray, window: int
) -> bool:
    """Whether the two sides of a gap could be of different runs, by their `positions` in the file.

    They could if all of the earlier side comes last, or if any of it comes late over a long gap.
    """
    gaps = starts[1:] - np.maximum.accumulate(stops)[:-1]
    before, after = positions[:-1], positions[:0:-1]
    is_any_late = np.maximum.accumulate(before) > np.minimum.accumulate(after)[::-1]
    is_all_late = np.minimum.accumulate(before) > np.maximum.accumulate(after)[::-1]
    return bool((is_all_late & (gaps > 0)).any() or (is_any_late & (gaps >= window)).any())


def _are_of_a_flat_line(copies: np.ndarray, originals: np.ndarray) -> bool:
    """Whether the digests of all copies are of frames that a restart could well give again."""
    digests, times = np.unique(originals, return_counts=True)
    return len(copies) > 0 and bool(np.isin(copies, digests[times > 1]).all())


def _read(path: Path, entries: np.ndarray) -> Iterator[bytes]:
    piece = bytearray()
    with path.open("rb") as file:
        for start in range(0, len(entries), _ENTRIES_AT_ONCE):
            for offset, size in entries[["offset", "bytes"]][start:][:_ENTRIES_AT_ONCE].tolist():
                file.seek(offset)
                packet = file.read(size)
                if len(packet) < size:
                    raise OSError("it became shorter while it was read")
                piece += packet
                if len(piece) >= _PIECE_BYTES:
                    yield bytes(piece)
                    piece.clear()
    if piece:
        yield bytes(piece)
