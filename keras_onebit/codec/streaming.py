"""From a recording to a bit file and back, in batches, so that memory does not grow with length."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import numpy as np

from keras_onebit import pairs
from keras_onebit.codec.quality import Quality
from keras_onebit.files.atomic import staged
from keras_onebit.files.bit_file import BitFile, write_bit_file
from keras_onebit.files.gaps import Bridged, bridged, refuse_for_packets
from keras_onebit.files.header import Channel, Header
from keras_onebit.files.writers import write_signal
from keras_onebit.readers import Recording
from keras_onebit.readers.bundles import Bundle
from keras_onebit.sensors.faults import Faults

if TYPE_CHECKING:
    from keras_onebit.codec.base import Codec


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
    progress: Progress | None = None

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


AS_IT_IS = Encoding()


def name_of(recording: Recording, among: Sequence[Recording]) -> str:
    return recording.source + (f" ({recording.channel})" if len(among) > 1 else "")


def encode_recording(
    model: "Codec", recording: Recording | Bundle, file: BinaryIO, how: Encoding = AS_IT_IS
) -> Header:
    """Write a bit file. Open `recording` with the model's length."""
    bundle = recording if isinstance(recording, Bundle) else Bundle([recording])
    header, batches = model.encoding(bundle, how)
    write_bit_file(file, header, batches)
    return header


def decode_bits(model: "Codec", source: BitFile, target: Path, **options: Any) -> Header:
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


def holds_complex(model: "Codec", header: Header) -> bool:
    """Whether each row of the header's shape is the two parts of a complex signal."""
    is_stack = header.shape[-1] == model.length and len(header.channels) == 1
    return model.settings.complex_signals and is_stack


def decoded_blocks(
    model: "Codec",
    source: BitFile,
    *,
    layers: int | None = None,
    sparsity: int | None = None,
    progress: Progress | None = None,
) -> Iterator[np.ndarray]:
    """The array of the header's shape, in flat blocks. Another model's bits are refused at once."""
    model.check_encoder(source)
    return counted(model.decoding(source, layers, sparsity), progress)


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


def counted(blocks: Iterator[np.ndarray], progress: Progress | None) -> Iterator[np.ndarray]:
    for block in blocks:
        yield block
        if progress:
            progress(block.size)
