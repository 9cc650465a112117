"""What a bit file says about its recording, and the bytes that say it. See docs/bit-file.md."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files import pixels
from keras_onebit.files.framing import Framing
from keras_onebit.limits import MAX_BITS, MAX_LENGTH

VERSIONS = (1, 2, 3, 4)
MAX_CHANNELS = 4096
#: Of the ratio between two sample rates: its size, and its numerator and denominator.
MAX_RATIO, MAX_RATIO_TERM = 1000, 4096
_MAX_EXPONENT = 30
_MAX_AXES = 8
_MAX_NAME_BYTES = 255
_MAX_UNIT_BYTES = 64
_COMMON = "<16sIIdB"  # fingerprint, length, bits, sample rate, axes
_LABELS_1 = "<BB"  # bytes of the name and of the unit
_LAYOUT_2 = "<HBHHd"  # channels, whether they come first, up, down, coded rate
_LABELS_2 = "<BBBb"  # bytes of the name, of the unit and of the coded unit; exponent
_SCALING_3 = "<dh"  # zero, octaves
_DEPTH_4 = "<B"
_MAX_OCTAVES = 1200
_MAX_VARYING_BITS = 8 * (2**16 - 1)


@dataclass(frozen=True)
class Channel:
    """If its unit was converted, the encoder saw the values times 10^exponent, in `coded_unit`.

    Where frames vary in size, it saw `(value - zero) / 2^octaves`.
    """

    name: str = ""
    unit: str = ""
    coded_unit: str = ""
    exponent: int = 0
    zero: float = 0.0
    octaves: int = 0


@dataclass(frozen=True)
class Header:
    """All that is known about a recording besides its bits.

    Attributes:
        shape, sample_rate: The input's own, before any conversion.
        channels: Several are counted by the last axis of `shape`, or by the first if
            `channels_first`.
        ratio: The encoder saw this many samples for each of the input's.
        varies: Whether the frames vary in size, so that `bits` is only the largest.
        depth: If the frames are the blocks of a picture, the bits of its values. Its planes are
            the channels.
    """

    fingerprint: str
    length: int
    bits: int
    shape: tuple[int, ...]
    sample_rate: float | None = None
    channels: tuple[Channel, ...] = (Channel(),)
    channels_first: bool = False
    ratio: Fraction = Fraction(1)
    varies: bool = False
    depth: int | None = None

    @property
    def version(self) -> int:
        """The lowest that can hold it."""
        if self.depth:
            return 4
        if self.varies:
            return 3
        return 2 if len(self.channels) > 1 or self.ratio != 1 or self.channels[0].exponent else 1

    @property
    def coded_rate(self) -> float | None:
        return self.sample_rate and self.sample_rate * self.ratio.numerator / self.ratio.denominator

    @property
    def samples(self) -> int:
        return math.prod(self.shape)

    @property
    def channel_samples(self) -> int:
        return self.samples // len(self.channels)

    @property
    def coded_samples(self) -> int:
        """Of each channel."""
        return math.ceil(self.channel_samples * self.ratio)

    @property
    def framing(self) -> Framing:
        return Framing((math.isqrt(self.length),) * 2 if self.depth else (self.length,))

    @property
    def grid(self) -> tuple[int, ...]:
        """A channel's frames: their number, or a picture's rows and columns of blocks."""
        return self.framing.grid(self.shape[:2] if self.depth else (self.coded_samples,))

    @property
    def channel_frames(self) -> int:
        return math.prod(self.grid)

    @property
    def frames(self) -> int:
        return len(self.channels) * self.channel_frames

    @property
    def frame_bytes(self) -> int:
        return -(-self.bits // 8)


def picture_header(
    fingerprint: str, length: int, bits: int, shape: tuple[int, ...], depth: int
) -> Header:
    planes = (Channel(),) * math.prod(shape[2:])
    return Header(fingerprint, length, bits, shape, channels=planes, depth=depth)


def pack_header(header: Header) -> bytes:
    """The bytes that follow the magic and the version."""
    axes, count = len(header.shape), len(header.channels)
    if axes > _MAX_AXES:
        raise OneBitError(f"A bit file holds at most {_MAX_AXES} axes; got shape {header.shape}.")
    if count > MAX_CHANNELS:
        raise OneBitError(f"A bit file holds at most {MAX_CHANNELS} channels; got {count}.")
    model = (bytes.fromhex(header.fingerprint), header.length, header.bits)
    data = struct.pack(_COMMON, *model, header.sample_rate or 0.0, axes)
    shape = struct.pack(f"<{axes}Q", *header.shape)
    if header.version == 4:
        return data + struct.pack(_DEPTH_4, header.depth) + shape
    if header.version == 1:
        name, unit, _ = _labels(header.channels[0])
        return data + struct.pack(_LABELS_1, len(name), len(unit)) + shape + name + unit
    ratio, coded_rate = header.ratio.as_integer_ratio(), header.coded_rate or 0.0
    data += struct.pack(_LAYOUT_2, count, header.channels_first, *ratio, coded_rate) + shape
    for channel in header.channels:
        labels = _labels(channel)
        data += struct.pack(_LABELS_2, *map(len, labels), channel.exponent) + b"".join(labels)
        if header.varies:
            data += struct.pack(_SCALING_3, channel.zero, channel.octaves)
    return data


def unpack_header(version: int, read: Callable[[int], bytes]) -> Header | None:
    """The reverse of `pack_header`, or None for values that it never writes."""

    def fields(layout: str) -> tuple:
        return struct.unpack(layout, read(struct.calcsize(layout)))

    def texts(sizes: list[int]) -> list[str]:
        return [read(size).decode(errors="replace") for size in sizes]

    fingerprint, length, bits, rate, axes = fields(_COMMON)
    if version == 4:
        (depth,), shape = fields(_DEPTH_4), fields(f"<{min(axes, _MAX_AXES)}Q")
        is_valid = (
            (1 <= length <= MAX_LENGTH and math.isqrt(length) ** 2 == length)
            and (1 <= bits <= MAX_BITS and rate == 0 and depth in pixels.TYPES)
            and (pixels.is_one_picture(shape) and pixels.is_within_limits(shape) and 0 not in shape)
        )
        return picture_header(fingerprint.hex(), length, bits, shape, depth) if is_valid else None
    sizes = list(fields(_LABELS_1)) if version == 1 else []
    count, first, up, down, coded_rate = (1, 0, 1, 1, rate) if version == 1 else fields(_LAYOUT_2)
    most_bits = _MAX_VARYING_BITS if version == 3 else MAX_BITS
    limits = [(length, MAX_LENGTH), (bits, most_bits), (axes, _MAX_AXES), (count, MAX_CHANNELS)]
    limits += [(up, min(MAX_RATIO_TERM, MAX_RATIO * down)), (down, MAX_RATIO_TERM)]
    if not all(1 <= size <= limit for size, limit in limits) or down > MAX_RATIO * up:
        return None
    shape, channels = fields(f"<{axes}Q"), []
    for _ in range(count):
        *sizes, exponent = (*sizes, 0, 0) if version == 1 else fields(_LABELS_2)
        name, unit, coded_unit = texts(sizes)
        scaling = fields(_SCALING_3) if version == 3 else ()
        channels.append(Channel(name, unit, coded_unit, exponent, *scaling))
    model, ratio = (fingerprint.hex(), length, bits), Fraction(up, down)
    header = Header(*model, shape, rate or None, tuple(channels), bool(first), ratio, version == 3)
    is_valid = (
        0 not in shape
        and 0 <= rate < math.inf
        and (header.version, header.coded_rate or 0.0) == (version, coded_rate)
        and coded_rate < math.inf
        and first in ((0, 1) if count > 1 and axes == 2 else (0,))
        and (count == 1 or (axes > 1 and shape[0 if first else -1] == count))
        and all(abs(channel.exponent) <= _MAX_EXPONENT for channel in channels)
        and all(math.isfinite(each.zero) and abs(each.octaves) <= _MAX_OCTAVES for each in channels)
    )
    return header if is_valid else None


def _labels(channel: Channel) -> list[bytes]:
    units = (_shortened("unit", u, _MAX_UNIT_BYTES) for u in (channel.unit, channel.coded_unit))
    return [_shortened("channel name", channel.name, _MAX_NAME_BYTES), *units]


def _shortened(what: str, text: str, limit: int) -> bytes:
    data = text.encode(errors="replace")
    if len(data) > limit:
        warn(f"The {what} is cut to {limit} bytes, the most that a bit file holds.")
    return data[:limit].decode(errors="ignore").encode()
