"""A grid of blocks in overlapping tiles, so that a decoder's memory does not grow with it."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

#: The most pixels on the side of a tile, without its margins.
TILE = 1024


class _Span(NamedTuple):
    """Along one axis: the blocks that a tile decodes, and those of its pixels that are kept."""

    blocks: slice
    kept: slice


def decoded_strips(
    decode: Callable[[np.ndarray], np.ndarray], grids: np.ndarray, block: int, layers: int
) -> Iterator[np.ndarray]:
    """What `decode(grids)` would give, up to rounding, in strips from the top down.

    Args:
        decode: from (batch, rows, columns, bytes) to pixels (batch, height, width).
        grids: such bits, of any size.
        layers: each looks one block further, so a tile needs a margin of as many blocks.
    """
    across = _spans(grids.shape[2], block, layers)
    for down in _spans(grids.shape[1], block, layers):
        tiles = np.concatenate([grids[:, down.blocks, span.blocks] for span in across])
        decoded = zip(across, np.split(decode(tiles), len(across)), strict=True)
        yield np.concatenate([tile[:, down.kept, span.kept] for span, tile in decoded], axis=2)


def _spans(size: int, block: int, margin: int) -> list[_Span]:
    """All are equally long, so that the tiles make one batch."""
    inner = size - 2 * margin
    count = -(-inner * block // TILE)
    if count <= 1:
        return [_Span(slice(None), slice(None))]
    core = -(-inner // count)
    starts = [min(start, inner - core) for start in range(0, inner, core)]
    edges = [0, *(start + margin for start in starts[1:]), size]
    return [
        _Span(
            slice(start, start + core + 2 * margin),
            slice((first - start) * block, (end - start) * block),
        )
        for start, (first, end) in zip(starts, pairwise(edges), strict=True)
    ]
