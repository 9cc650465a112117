"""The codec of a model for pictures. Its sensor takes blocks, and its decoder grids of them."""

import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from keras_onebit.arrays import packed_rows, real_array
from keras_onebit.codec.fixed_rate import FixedRateCodec
from keras_onebit.codec.flaws import Flaws
from keras_onebit.codec.quality import Quality
from keras_onebit.codec.streaming import Encoding, encode_recording
from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.bit_file import BitFile
from keras_onebit.files.framing import Framing
from keras_onebit.files.header import Channel, Header, picture_header
from keras_onebit.files.stretches import Stretches
from keras_onebit.limits import MAX_COLOURS
from keras_onebit.models.camera.planes import Plane, Target, planes_of
from keras_onebit.models.camera.reading import open_pictures, pictures_of_array, pixels_of
from keras_onebit.readers import pixels
from keras_onebit.readers.bundles import Bundle
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.labels import NO_LABELS, Labels

_PIXELS_A_CALL = 2**17  # of one thread, unless a single tile has more
_FOR_A_PICTURE = "For one picture, use the codec's compress, or give picture[None]."

#: The most pixels on the side of a tile, without its margins.
TILE = 1024


class PictureCodec(FixedRateCodec):
    """`encode` and `decode` work in the values of the training pictures, as the exports do."""

    headerless_note = (
        "These bits do not say where a block lies, so each is decoded without its neighbours. "
        "In Python, decode takes them as a grid (rows, columns, bytes), and gives the picture."
    )

    @cached_property
    def picture_depth(self) -> int:
        """That of the training pictures."""
        return int(self.stored.weights["units"]["depth"])

    @cached_property
    def target(self) -> Target:
        """The values to which the planes of a picture are scaled."""
        return Target.of_model(self.picture_depth, self.range)

    def encode(self, x: Any, **faults: Any) -> np.ndarray:
        """Blocks (batch, n) to bits (batch, bytes), as for any bank; or grey pictures
        (batch, height, width) to grids of bits (batch, rows, columns, bytes).
        """
        x, block = real_array("x", x), self.settings.block
        if x.ndim == 3 and (x.shape[2] > MAX_COLOURS or x.shape[1:] == (block, block)):
            blocks = Framing((block, block)).cut(x)
            bits = super().encode(blocks.reshape(-1, self.length), **faults)
            return bits.reshape(*blocks.shape[:-1], -1)
        if x.ndim not in (1, 2) or x.shape[-1] != self.length:
            raise OneBitError(
                f"x must be blocks (batch, {self.length}) or grey pictures (batch, height, width); "
                f"got the shape {x.shape}. {_FOR_A_PICTURE}"
            )
        if x.ndim == 2 and _looks_like_a_picture(x, block):
            warn(f"x looks like a picture, but each row is taken for a block. {_FOR_A_PICTURE}")
        return super().encode(x, **faults)

    def decode(
        self, bits: Any, layers: int | None = None, sparsity: int | None = None
    ) -> np.ndarray:
        """Grids of bits (batch, rows, columns, bytes) to pictures (batch, height, width) of whole
        blocks. Bits (batch, bytes) give blocks (batch, n), each decoded without its neighbours.
        """
        depth = self.settings.decoding_options(layers, sparsity)[0]
        shape: tuple[int, ...] = getattr(bits, "shape", ())
        if len(shape) in (3, 4):
            rows = packed_rows(np.reshape(bits, (np.prod(shape[:-1]), shape[-1])), self.bits)
            grids = rows.reshape(-1, *shape[-3:])
            pictures = np.concatenate(list(self._strips(grids, depth)), axis=1)
            return pictures if len(shape) == 4 else pictures[0]
        blocks = self._decode_tiles(packed_rows(bits, self.bits)[:, None, None], depth)
        return blocks.reshape(*np.shape(bits)[:-1], self.length)

    def _strips(self, grids: np.ndarray, depth: int) -> Iterator[np.ndarray]:
        decode = partial(self._decode_tiles, depth=depth)
        return decoded_strips(decode, grids, self.settings.block, depth)

    def _decode_tiles(self, tiles: np.ndarray, depth: int) -> np.ndarray:
        at_once = max(1, _PIXELS_A_CALL // (tiles.shape[1] * tiles.shape[2] * self.length))
        return self.engine()(tiles, depth, tile_rows=at_once) + self._offset[0]

    def compress(self, recording: Any, sample_rate: float | None = None, **quality: Any) -> bytes:
        """The bytes of the `.1bit` file of a picture, (height, width) or (height, width, planes).

        Its values may have any range. `decompress` gives them back in that range and their type.
        """
        picture, *others = pictures_of_array("The picture", recording)
        if others:
            raise OneBitError(f"A bit file holds one picture; got {1 + len(others)} in a stack.")
        if sample_rate is not None:
            raise OneBitError("A picture has no sample rate. Leave it out.")
        if quality.pop("missing", None) is not None:
            raise OneBitError("A picture's fill values come back as they are. Leave missing out.")
        pixels.check_size(picture.source, picture.shape)
        file = io.BytesIO()
        encode_recording(self, picture, file, Encoding(Quality(**quality)))
        return file.getvalue()

    def bundles(
        self, inputs: Sequence[str], channel: Wanted, labels: Labels, how: Encoding
    ) -> list[Bundle]:
        if how.convert or how.interpolate or labels != NO_LABELS:
            raise OneBitError(
                "This model takes pictures, which have no sample rate or unit. Leave out "
                "--convert, --interpolate, --sample-rate, --unit and --missing."
            )
        return [Bundle([each]) for each in open_pictures(inputs, channel, "test")]

    def encoding(self, bundle: Bundle, how: Encoding) -> tuple[Header, Iterator[np.ndarray]]:
        how.quality.refuse_for_fixed_rate()
        (picture,) = bundle.channels
        model = self.fingerprint, self.length, self.bits
        header = picture_header(*model, picture.shape, picture.depth)
        values = pixels_of(picture)
        planes = planes_of(values)
        if how.for_packets and not all(map(self._needs_no_header, planes)):
            raise OneBitError(
                f"{picture.source} must be scaled to the model's range, or has missing or far "
                "values, and packets can say neither. Write a bit file."
            )
        channels = map(self._channel, planes, np.moveaxis(values, 2, 0))
        header = replace(header, channels=tuple(channels))
        height = self.settings.block * max(1, self.batch_frames // header.grid[1])

        def batches() -> Iterator[np.ndarray]:
            flaws, done = Flaws(picture.source), 0
            for plane in planes:
                for top in range(0, len(values), height):
                    strip = plane.window(top, 0, height, values.shape[1]).seen(self.target)
                    blocks = header.framing.cut(strip).reshape(-1, self.length)
                    # The seed moves on, or every strip would get the same faults.
                    packed, found = self.encode_and_watch(blocks, how.faults, how.seed + done)
                    if not how.simulates and any(map(np.any, found.values())):
                        found = self.confirmed(found, blocks, packed)
                    flaws.add(found, done + np.arange(len(blocks)))
                    done += len(blocks)
                    yield packed
                    if how.progress:
                        how.progress(strip.size)
            (flaws.warn if how.simulates else flaws.refuse)()

        return header, batches()

    def decoding(
        self, source: BitFile, layers: int | None, sparsity: int | None
    ) -> Iterator[np.ndarray]:
        header = source.header
        if header.depth is None:
            yield from super().decoding(source, layers, sparsity)
            return
        depth = self.settings.decoding_options(layers, sparsity)[0]
        planes = range(len(header.channels))
        bits = [next(source.batches(header.channel_frames, plane)) for plane in planes]
        grids = np.reshape(bits, (len(planes), *header.grid, -1))
        (height, width), top = header.shape[:2], 0
        for strip in self._strips(grids, depth):
            strip = strip[:, : height - top, :width]
            restored = [
                self._restored(seen, channel, header.depth, top * width)
                for seen, channel in zip(strip, header.channels, strict=True)
            ]
            top += strip.shape[1]
            yield np.stack(restored, axis=1).ravel()

    def _needs_no_header(self, plane: Plane) -> bool:
        return plane.suits(self.target) and (plane.is_constant or not plane.is_aside.any())

    def _channel(self, plane: Plane, values: np.ndarray) -> Channel:
        zero, gain = plane.scaling(self.target)
        return Channel(zero=zero, gain=gain, stretches=Stretches.of(values, plane.is_aside))

    def _restored(self, seen: np.ndarray, channel: Channel, depth: int, first: int) -> np.ndarray:
        """Rows of one plane as flat values of the picture. They begin at its pixel `first`."""
        gain = pixels.gain(self.picture_depth, depth)
        if channel.zero or channel.gain != 1:  # so the plane went from `low` to `high`, no further
            seen = seen.astype(float).clip(self.target.low, self.target.high)
            values = seen * (gain / channel.gain) + channel.zero
        else:
            values = seen * gain
        return pixels.at_depth(channel.stretches.restored(values.ravel(), first), depth)


def _looks_like_a_picture(rows: np.ndarray, block: int) -> bool:
    """In a picture a pixel is like the one in the next row, and in blocks like that `block` on."""
    if len(rows) < block:
        return False
    down = np.abs(np.diff(rows, axis=0)).mean()
    return bool(down < np.abs(rows[:, block:] - rows[:, :-block]).mean() * 0.75)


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
