"""From a recording to a bit file and back, in batches, so that memory does not grow with length."""

import tempfile
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from keras_onebit import pairs
from keras_onebit.arrays import real_array
from keras_onebit.codec.description import Description
from keras_onebit.codec.flaws import Flaws
from keras_onebit.codec.matching import converted_channel, rate_ratio, warn_if_unlike_training
from keras_onebit.codec.quality import Quality
from keras_onebit.codec.resampling import resampled
from keras_onebit.errors import OneBitError, quietly
from keras_onebit.files.atomic import staged
from keras_onebit.files.bit_file import BitFile, open_bit_file, write_bit_file
from keras_onebit.files.bundles import Bundle
from keras_onebit.files.capture import numbered_frames, write_capture
from keras_onebit.files.gaps import Bridged, bridged, refuse_for_packets
from keras_onebit.files.header import Channel, Header
from keras_onebit.files.labels import Labels
from keras_onebit.files.packets import OVERHEAD_V2, make_packet_v2
from keras_onebit.files.readers import Recording
from keras_onebit.files.readers.recording import regrouped
from keras_onebit.files.readers.shapes import FEW_CHANNELS
from keras_onebit.files.writers import write_signal
from keras_onebit.sensors.faults import Faults
from keras_onebit.signals.ranges import Range
from keras_onebit.signals.sources import SPARSE

_VALUES_AT_ONCE = 2**19

#: Called with the number of samples in each finished batch.
Progress = Callable[[int], object]


class Errors(NamedTuple):
    """Those of a channel after decoding, in its `unit`."""

    name: str
    unit: str
    root_mean_square: float
    largest: float


@dataclass(frozen=True)
class Encoding:
    """How to encode a recording.

    Attributes:
        convert: whether to resample it to the model's rate.
        for_packets: whether the frames must decode with no header.
        packet_bytes: the most that a packet may take.
        tell_errors: a SAR model decodes what it writes, and calls this for each channel.
        simulates: whether it stands for a device, as in `evaluate`, with `faults` from `seed`. A
            device neither shifts nor scales its signal, and sends frames that it has lost.
    """

    quality: Quality = Quality()
    interpolate: bool = False
    convert: bool = False
    for_packets: bool = False
    packet_bytes: int | None = None
    tell_errors: Callable[[Errors], object] | None = None
    simulates: bool = False
    faults: Faults = Faults()
    seed: int = 0

    def bridged(
        self, recordings: Sequence[Recording], packets_keep_gaps: bool = False
    ) -> Iterator[Bridged]:
        for each in recordings:
            name = name_of(each, recordings)
            found = bridged(each, name, self.interpolate)
            if self.for_packets:
                kept = found.stretches
                refuse_for_packets(each, name, kept.without_gaps() if packets_keep_gaps else kept)
            yield found


class Streamable(Description):
    @property
    @abstractmethod
    def range(self) -> Range: ...

    @abstractmethod
    def encode_and_watch(
        self, frames: np.ndarray, faults: Faults, seed: int
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Checked frames to packed bits, and for each warning a mask of the frames it is about."""

    @contextmanager
    def encoding(
        self,
        header: Header,
        recordings: Sequence[Recording],
        how: Encoding,
        progress: Progress | None,
    ) -> Iterator[tuple[Header, Iterator[np.ndarray]]]:
        """The finished header, and the frames of one channel after another."""
        how.quality.refuse_for_fixed_rate()
        samples = max(batch_frames(self), self.sensor().fast_batch) * self.length

        def placed(found: Bridged, channel: Channel) -> Channel:
            channel, factor = replace(channel, stretches=found.stretches), 10.0**channel.exponent
            if how.simulates or how.for_packets or not self.recovers_amplitude:
                return channel
            zero, gain = self.range.placing(found.mean * factor, found.deviation * factor)
            return replace(channel, zero=zero, gain=gain)

        def batches(recording: Recording, channel: Channel) -> Iterator[np.ndarray]:
            blocks = _counted(recording.blocks(samples), progress)
            if header.ratio != 1:
                blocks = regrouped(resampled(blocks, header.ratio, header.coded_samples), samples)
            samples_a_frame = float(self.length / header.ratio) if len(recording.shape) == 1 else 0
            flaws, done = Flaws(name_of(recording, recordings), samples_a_frame, recording.size), 0
            for block in blocks:
                frames = header.framing.cut(real_array(recording.source, as_seen(block, channel)))
                packed, found = self.encode_and_watch(frames, how.faults, how.seed)
                if not how.simulates and any(map(np.any, found.values())):
                    # Neither the filling of the last frame nor a bridge is ever given back.
                    places = (done * self.length + np.arange(frames.size)) / float(header.ratio)
                    is_unused = (places >= recording.size) | channel.stretches.covers(places)
                    used = np.where(is_unused.reshape(frames.shape), np.nan, frames)
                    found = self.confirmed(found, used, packed)
                flaws.add(found, done + np.arange(len(frames)))
                done += len(frames)
                yield packed
            if how.simulates:
                flaws.warn()
            else:
                flaws.refuse(" Or choose other channels, with --channel." * (len(recordings) > 1))

        prepared = list(how.bridged(recordings))
        channels = tuple(map(placed, prepared, header.channels))
        complete = [each.recording for each in prepared]
        yield replace(header, channels=channels), chain(*map(batches, complete, channels))

    def send(
        self,
        file: BinaryIO,
        header: Header,
        recordings: Sequence[Recording],
        how: Encoding,
        progress: Progress | None,
    ) -> tuple[Header, int]:
        """Write a capture, and return the finished header and the number of packets."""
        if (size := header.frame_bytes + OVERHEAD_V2) > (how.packet_bytes or size):
            raise OneBitError(
                f"This model's packets all have {size} bytes, and {how.packet_bytes} are allowed. "
                "Raise --packet-bytes, or use pretrained:universal, whose packets take any size."
            )
        with (
            tempfile.TemporaryDirectory(prefix="onebit-") as folder,
            self.encoding(header, recordings, how, progress) as (header, batches),
        ):
            with Path(folder, "frames").open("wb") as frames:
                write_bit_file(frames, header, batches)
            source = open_bit_file(Path(frames.name))
            channels = [numbered_frames(source, index) for index in range(len(header.channels))]
            return header, write_capture(file, partial(make_packet_v2, self.fingerprint), channels)

    def confirmed(
        self, found: dict[str, np.ndarray], frames: np.ndarray, packed: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Of the flaws that the encoder suspects, those whose frames do decode far off."""
        is_wrong = np.any(list(found.values()), axis=0)
        with quietly():
            estimates = pairs.split_if_complex(self.decode(packed[is_wrong]))
        is_wrong[is_wrong.copy()] = self.range.is_far_off(frames[is_wrong], estimates)
        return {message: is_suspect & is_wrong for message, is_suspect in found.items()}

    def most_rounding(self, source: BitFile) -> np.ndarray:
        """What an output may add to each channel's error, given the quality that was asked for."""
        return np.full(len(source.header.channels), np.inf)

    def decoding(
        self, source: BitFile, layers: int | None, sparsity: int | None
    ) -> Iterator[np.ndarray]:
        """The array of the header's shape, in flat blocks."""
        header, count = source.header, len(source.header.channels)
        frames, dtype = max(1, batch_frames(self) // count), sample_type(self)
        if any(
            each.zero or each.gain != 1 or each.stretches.has_values for each in header.channels
        ):
            dtype = np.float64

        def coded(index: int) -> Iterator[np.ndarray]:
            left, channel = header.coded_samples, header.channels[index]
            for bits in source.batches(frames, index):
                decoded = self.decode(bits, layers=layers, sparsity=sparsity)
                block = header.framing.join(pairs.split_if_complex(decoded), (left,))
                left -= block.size
                yield in_input_unit(block, channel) if self.recovers_amplitude else block

        def restored(index: int) -> Iterator[np.ndarray]:
            done = 0
            for block in resampled(coded(index), 1 / header.ratio, header.channel_samples):
                yield header.channels[index].stretches.restored(block, done)
                done += block.size

        channels = list(map(restored, range(count)))
        blocks: Iterator[np.ndarray] = chain(*channels)
        if count > 1 and not header.channels_first:
            in_step = (regrouped(each, frames * self.length) for each in channels)
            blocks = (np.stack(each, axis=1).reshape(-1) for each in zip(*in_step, strict=True))
        return (block.astype(dtype, copy=False) for block in blocks)


def name_of(recording: Recording, among: Sequence[Recording]) -> str:
    return recording.source + (f" ({recording.channel})" if len(among) > 1 else "")


def encode_recording(
    model: Streamable,
    recording: Recording | Bundle,
    file: BinaryIO,
    *,
    progress: Progress | None = None,
    **options: Any,
) -> Header:
    """Write a bit file, with `Encoding`'s options. Open `recording` with the model's length."""
    bundle, how = (
        recording if isinstance(recording, Bundle) else Bundle([recording]),
        Encoding(**options),
    )
    first = _header(model, bundle, how)
    with model.encoding(first, bundle.channels, how, progress) as (header, batches):
        write_bit_file(file, header, batches)
    return header


def encode_packets(
    model: Streamable,
    bundle: Bundle,
    file: BinaryIO,
    *,
    progress: Progress | None = None,
    **options: Any,
) -> tuple[Header, int]:
    """As `encode_recording`, for a capture. It also returns the number of packets."""
    how = Encoding(for_packets=True, **options)
    return model.send(file, _header(model, bundle, how), bundle.channels, how, progress)


def decode_bits(model: Streamable, source: BitFile, target: Path, **options: Any) -> Header:
    """Write the signal to `target`, whole or not at all, and return the header that it got."""
    header = source.header
    if not model.recovers_amplitude:
        header = replace(header, channels=tuple(replace(c, unit="") for c in header.channels))
    if header.channels_first and target.suffix.lower() != ".npy":
        header = replace(header, shape=header.shape[::-1], channels_first=False)
    blocks = decoded_blocks(model, replace(source, header=header), **options)
    if holds_complex(model, header) and target.suffix.lower() == ".npy":
        header = replace(header, shape=(*header.shape[:-1], model.length // 2))
        blocks = (pairs.joined(block.reshape(-1, model.length)).ravel() for block in blocks)
    is_wav = target.suffix.lower() == ".wav"
    rounding = {"most_rounding": model.most_rounding(source)} if is_wav else {}
    with staged(target) as draft:
        write_signal(draft, header, blocks, target.name, **rounding)
    return header


def holds_complex(model: Streamable, header: Header) -> bool:
    """Whether each row of the header's shape is the two parts of a complex signal."""
    is_stack = header.shape[-1] == model.length and len(header.channels) == 1
    return model.settings.complex_signals and is_stack


def decoded_blocks(
    model: Streamable,
    source: BitFile,
    *,
    layers: int | None = None,
    sparsity: int | None = None,
    progress: Progress | None = None,
) -> Iterator[np.ndarray]:
    """The array of the header's shape, in flat blocks. Another model's bits are refused at once."""
    check_encoder(model, source)
    return _counted(model.decoding(source, layers, sparsity), progress)


def check_encoder(model: Streamable, source: BitFile) -> None:
    header = source.header
    made_by = (header.fingerprint, header.length, header.bits, header.varies)
    if made_by != (model.fingerprint, model.length, model.bits, model.settings.sensor_row.varies):
        raise OneBitError(
            f"{source.path} was encoded by a different model: its fingerprint is "
            f"{header.fingerprint[:12]}, this model's is {model.fingerprint[:12]}.\n"
            "Decode it with the model that encoded it; 'onebit inspect' shows fingerprints."
        )
    if header.depth and not model.settings.block:
        raise OneBitError(
            f"{source.path} holds a picture, and this model decodes only frames.\n"
            "Decode it with a model that was trained with --block."
        )


def as_seen(values: np.ndarray, channel: Channel) -> np.ndarray:
    """The input's values as the encoder gets them."""
    if channel.grid:
        return channel.grid.counts(values)
    shifted = (values * 10.0**channel.exponent - channel.zero) * channel.gain
    return np.ldexp(shifted, -channel.octaves) if channel.octaves else shifted


def in_input_unit(values: np.ndarray, channel: Channel) -> np.ndarray:
    if channel.grid:  # a threshold between two counts asks what the upper one would
        return channel.grid.values(np.ceil(values))
    if channel.octaves or channel.zero or channel.gain != 1:
        with np.errstate(over="ignore"):  # only bits that no encoder wrote can overflow
            scaled = np.ldexp(values.astype(np.float64), channel.octaves) / channel.gain
            values = np.nan_to_num(scaled + channel.zero)
    return values / 10.0**channel.exponent if channel.exponent else values


def raw_frames(model: Streamable, path: Path, labels: Labels) -> BitFile:
    """Take a file without a header for packed frames of `model`, one after another."""
    if model.settings.sensor_row.varies:
        raise OneBitError(
            f"{path} has no header, and this model's frames vary in size, so bare ones cannot be "
            "told apart.\nSend packets, and decode them with --packets."
        )
    size, width = path.stat().st_size, -(-model.bits // 8)
    if size == 0 or size % width:
        raise OneBitError(
            f"{path} has {size} bytes, which is not one or more whole frames of {width} bytes.\n"
            "It is cut short, or it does not come from this model's encoder."
        )
    return BitFile(path, device_header(model, (size // width, model.length), labels), offsets=(0,))


def device_header(
    model: Streamable, shape: tuple[int, ...], labels: Labels, count: int = 1
) -> Header:
    """A device's frames state no rate and no unit, so they get the user's or the model's."""
    rate = labels.sample_rate or model.sample_rate
    unit = (labels.unit or model.unit) if model.recovers_amplitude else ""
    channels = tuple(Channel(str(index) if count > 1 else "", unit) for index in range(count))
    return Header(model.fingerprint, model.length, model.bits, shape, rate, channels)


def sample_type(model: Streamable) -> type[np.floating]:
    """float32, unless that would lose the signal on top of its offset, or pass an error's bound."""
    if model.settings.sensor_row.varies:
        return np.float64
    return np.float64 if model.recovers_amplitude and not model.range.fits_float32 else np.float32


def batch_frames(model: Streamable) -> int:
    return max(64, _VALUES_AT_ONCE // max(model.length, model.bits))


def _header(model: Streamable, bundle: Bundle, how: Encoding) -> Header:
    first, varies = bundle.channels[0], model.settings.sensor_row.varies
    if model.origin.kind == SPARSE and len(bundle.channels) > FEW_CHANNELS:
        raise OneBitError(
            f"{first.source} has the shape {bundle.shape}, and this model takes sparse signals of "
            f"{model.length} samples.\nGive it (signals, {model.length})."
        )
    if how.for_packets and first.timeline and not first.timeline.is_even(first.size):
        raise OneBitError(
            f"{first.source} has pauses, which packets cannot carry. Write a bit file."
        )
    ratio = rate_ratio(model, first) if how.convert and not varies else Fraction(1)
    for unit in dict.fromkeys(each.unit for each in bundle.channels):
        warn_if_unlike_training(model, None if how.convert else first.sample_rate, unit, True)
    channels = tuple(
        Channel(each.channel, each.unit) if varies else converted_channel(model, each)
        for each in bundle.channels
    )
    return Header(
        *(model.fingerprint, model.length, model.bits, bundle.shape, first.sample_rate),
        channels=channels,
        channels_first=bundle.channels_first,
        ratio=ratio,
        varies=varies,
        timeline=first.timeline,
        has_guard=varies,
    )


def _counted(blocks: Iterator[np.ndarray], progress: Progress | None) -> Iterator[np.ndarray]:
    for block in blocks:
        yield block
        if progress:
            progress(block.size)
