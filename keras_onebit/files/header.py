"""What a bit file says about its recording, and the bytes that say it. See docs/bit-file.md."""

import json
import math
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Any

from keras_onebit.errors import OneBitError
from keras_onebit.files.framing import Framing
from keras_onebit.files.grid import Grid
from keras_onebit.files.stretches import NO_STRETCHES, Stretches
from keras_onebit.limits import MAX_BITS, MAX_LENGTH
from keras_onebit.readers import pixels
from keras_onebit.readers.timeline import Timeline

VERSIONS = (1, 2, 3, 4, 5, 6)
MAX_CHANNELS = 2**16 - 1
#: The first axis of a live recording. Its file is flushed and valid after every block.
GROWING = 0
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
_DETAILS_5 = "<I"  # bytes of the compressed JSON
_MOST_CHANNELS_2, _DEPTHS_4 = 4096, (8, 16, 32)
_MAX_OCTAVES = 1200
_MAX_VARYING_BITS = 8 * (2**16 - 1)


@dataclass(frozen=True)
class Channel:
    """The encoder saw `(value * 10^exponent - zero) * gain / 2^octaves`.

    Attributes:
        coded_unit: The unit to which the exponent converts, if there is one.
        grid: If there is one, the encoder saw the values' counts on it instead.
        stretches: The samples that the encoder did not see, and what they were.
    """

    name: str = ""
    unit: str = ""
    coded_unit: str = ""
    exponent: int = 0
    zero: float = 0.0
    octaves: int = 0
    gain: float = 1.0
    stretches: Stretches = NO_STRETCHES
    grid: Grid | None = None


@dataclass(frozen=True)
class Header:
    """All that is known about a recording besides its bits.

    Attributes:
        shape, sample_rate: The input's own, before any conversion.
        channels: Several are counted by the last axis of `shape`, or by the first if
            `channels_first`.
        ratio: The encoder saw this many samples for each of the input's.
        varies: Whether the frames vary in size, so that `bits` is only the largest.
        has_guard: Whether such frames have a guard, as all that are written now do.
        depth: If the frames are the blocks of a picture, the bits of its values. Its planes are
            the channels.
        timeline: The times of the samples, unless they start at 0 and follow the sample rate.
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
    timeline: Timeline | None = None
    has_guard: bool = False

    @property
    def version(self) -> int:
        """The lowest that can hold it."""
        if self.has_guard:
            return 6
        if _needs_details(self):
            return 5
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


def _needs_details(header: Header) -> bool:
    def is_plain(channel: Channel) -> bool:
        name, *units = map(len, _labels(channel))
        is_short = name <= _MAX_NAME_BYTES and max(units) <= _MAX_UNIT_BYTES
        is_scaled = channel.gain != 1 or (channel.zero and not header.varies)
        return is_short and not is_scaled and not channel.stretches

    if header.depth and (header.depth not in _DEPTHS_4 or len(header.channels) > 4):
        return True
    is_wide = len(header.channels) > _MOST_CHANNELS_2
    return bool(header.timeline) or is_wide or not all(map(is_plain, header.channels))


def pack_header(header: Header) -> bytes:
    """The bytes that follow the magic and the version."""
    axes, count, version = len(header.shape), len(header.channels), header.version
    if axes > _MAX_AXES:
        raise OneBitError(f"A bit file holds at most {_MAX_AXES} axes; got shape {header.shape}.")
    if count > MAX_CHANNELS:
        raise OneBitError(f"A bit file holds at most {MAX_CHANNELS:,} channels; got {count:,}.")
    model = (bytes.fromhex(header.fingerprint), header.length, header.bits)
    data = struct.pack(_COMMON, *model, header.sample_rate or 0.0, axes)
    shape = struct.pack(f"<{axes}Q", *header.shape)
    if version == 4:
        return data + struct.pack(_DEPTH_4, header.depth) + shape
    if version == 1:
        name, unit, _ = _labels(header.channels[0])
        return data + struct.pack(_LABELS_1, len(name), len(unit)) + shape + name + unit
    ratio, coded_rate = header.ratio.as_integer_ratio(), header.coded_rate or 0.0
    data += struct.pack(_LAYOUT_2, count, header.channels_first, *ratio, coded_rate) + shape
    if version >= 5:
        details = zlib.compress(_details(header).encode())
        return data + struct.pack(_DETAILS_5, len(details)) + details
    for channel in header.channels:
        labels = _labels(channel)
        data += struct.pack(_LABELS_2, *map(len, labels), channel.exponent) + b"".join(labels)
    return data


def unpack_header(version: int, read: Callable[[int], bytes]) -> Header | None:
    """The reverse of `pack_header`, or None for values that it never writes."""

    def numbers(layout: str) -> tuple:
        return struct.unpack(layout, read(struct.calcsize(layout)))

    fingerprint, length, bits, rate, axes = numbers(_COMMON)
    model = (fingerprint.hex(), length, bits)
    if not 1 <= axes <= _MAX_AXES:
        return None
    if version == 4:
        (depth,), shape = numbers(_DEPTH_4), numbers(f"<{axes}Q")
        if rate or not (depth and pixels.is_one_picture(shape) and math.prod(shape[2:]) <= 4):
            return None
        return _if_possible(picture_header(*model, shape, depth))
    sizes = list(numbers(_LABELS_1)) if version == 1 else []
    count, first, up, down, coded_rate = (1, 0, 1, 1, rate) if version == 1 else numbers(_LAYOUT_2)
    if not (count and up and down) or first > 1:
        return None
    shape = numbers(f"<{axes}Q")
    header = Header(*model, shape, rate or None, (), bool(first), Fraction(up, down), version == 3)
    if (header.coded_rate or 0.0) != coded_rate:
        return None
    if version >= 5:
        header, details = replace(header, has_guard=version == 6), read(*numbers(_DETAILS_5))
        try:
            header = _with_details(header, json.loads(zlib.decompress(details)))
            return _if_possible(header) if len(header.channels) == count else None
        except (zlib.error, ValueError, TypeError, LookupError, OverflowError, RecursionError):
            return None
    channels = []
    for _ in range(count):
        *sizes, exponent = (*sizes, 0, 0) if version == 1 else numbers(_LABELS_2)
        name, unit, coded_unit = (read(size).decode(errors="replace") for size in sizes)
        scaling = numbers(_SCALING_3) if version == 3 else ()
        channels.append(Channel(name, unit, coded_unit, exponent, *scaling))
    return _if_possible(replace(header, channels=tuple(channels)))


def _if_possible(header: Header) -> Header | None:
    shape, count = header.shape, len(header.channels)
    if not (
        1 <= header.length <= MAX_LENGTH
        and 1 <= header.bits <= (_MAX_VARYING_BITS if header.varies else MAX_BITS)
        and 0 not in shape
        and 0 <= (header.coded_rate or 0) < math.inf
        and Fraction(1, MAX_RATIO) <= header.ratio <= MAX_RATIO
        and max(header.ratio.as_integer_ratio()) <= MAX_RATIO_TERM
        and (not header.channels_first or (count > 1 and len(shape) == 2))
        and (count == 1 or (len(shape) > 1 and shape[0 if header.channels_first else -1] == count))
        and (header.timeline is None or header.timeline.is_valid())
    ):
        return None
    if header.depth is not None and not (
        header.depth in pixels.TYPES
        and math.isqrt(header.length) ** 2 == header.length
        and (pixels.is_one_picture(shape) and pixels.is_within_limits(shape))
        and (count == math.prod(shape[2:]) and not header.varies)
    ):
        return None
    are_possible = all(
        abs(channel.exponent) <= _MAX_EXPONENT
        and abs(channel.octaves) <= _MAX_OCTAVES
        and (math.isfinite(channel.zero) and 0 < channel.gain < math.inf)
        for channel in header.channels
    )
    return header if are_possible else None


def _details(header: Header) -> str:
    """The JSON of versions 5 and 6."""
    details = {name: getattr(header, name) for name in ("channels", "varies", "depth", "timeline")}
    given = {name: value for name, value in details.items() if value}
    return json.dumps(given, separators=(",", ":"), default=as_json)


def as_json(record: Channel | Timeline | Grid | Stretches) -> dict[str, Any]:
    """Whatever has its default value is left out."""
    if isinstance(record, Stretches):
        return record.as_json()
    pairs = ((field, getattr(record, field.name)) for field in fields(record))
    return {field.name: value for field, value in pairs if value != field.default}


def _with_details(header: Header, details: dict[str, Any]) -> Header:
    channels = tuple(Channel(**_typed(each)) for each in details["channels"])
    timeline = Timeline(**_typed(details["timeline"])) if "timeline" in details else None
    varies, depth = bool(details.get("varies")), details.get("depth")
    return replace(header, channels=channels, varies=varies, depth=depth, timeline=timeline)


def _typed(stored: dict[str, Any]) -> dict[str, Any]:
    """The fields of a channel or a timeline, each in its own type."""
    types: dict[str, Callable[[Any], Any]] = {
        **dict.fromkeys(("name", "unit", "coded_unit", "epoch"), str),
        **dict.fromkeys(("exponent", "octaves"), int),
        **dict.fromkeys(("zero", "gain", "step"), float),
        "as_dates": bool,
        "rows": lambda rows: tuple(map(int, rows)),
        "times": lambda times: tuple(map(float, times)),
        "stretches": Stretches.from_json,
        "grid": Grid.from_json,
    }
    return {name: types[name](stored[name]) for name in stored}


def _labels(channel: Channel) -> list[bytes]:
    texts = (channel.name, channel.unit, channel.coded_unit)
    return [text.encode(errors="replace") for text in texts]
