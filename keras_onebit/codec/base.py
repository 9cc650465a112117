"""The codec: a model that no longer learns, and needs no TensorFlow."""

import io
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, ClassVar

import numpy as np

from keras_onebit import pairs
from keras_onebit.codec import cache, streaming
from keras_onebit.codec.description import Description
from keras_onebit.codec.engine import Engine
from keras_onebit.codec.quality import Quality
from keras_onebit.codec.resampling import resampled
from keras_onebit.codec.stored import Origin, StoredModel
from keras_onebit.codec.streaming import Encoding, in_input_unit
from keras_onebit.errors import OneBitError
from keras_onebit.files.bit_file import BitFile, InMemory, open_bit_file
from keras_onebit.files.header import Channel, Header
from keras_onebit.limits import whole_number
from keras_onebit.native_logs import EXCLUSIVE
from keras_onebit.pairs import joined
from keras_onebit.readers.bundles import Bundle, bundles_of
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.complex_frames import as_frames, open_signals
from keras_onebit.readers.in_memory import recording_of
from keras_onebit.readers.labels import Labels
from keras_onebit.readers.recording import regrouped
from keras_onebit.sensors.sensor import Sensor
from keras_onebit.settings import Settings

_VALUES_AT_ONCE = 2**19


@dataclass(frozen=True, eq=False)
class Codec(Description):
    """A model that no longer learns. It encodes in NumPy and decodes in LiteRT.

    It may be used from any thread, and after a fork.
    """

    stored: StoredModel = field(repr=False)
    # This gives the decoder as TFLite: see `BaseModel.codec_graphs`.
    convert: Callable[[StoredModel], bytes] = field(repr=False)
    #: For headers and packets: whether `bits` is only the size of the largest frame.
    varies: ClassVar[bool] = False
    #: What a user should know who decodes frames that come with no header.
    headerless_note: ClassVar[str] = ""

    @property
    def settings(self) -> Settings:
        return self.stored.settings

    @property
    def origin(self) -> Origin:
        return self.stored.origin

    def codec(self) -> "Codec":
        return self

    def sensor(self) -> Sensor:
        return self._sensor

    def compress(
        self,
        recording: Any,
        sample_rate: float | None = None,
        *,
        bits_per_sample: float | None = None,
        error: float | None = None,
        max_error: float | None = None,
        missing: float | Sequence[float] | None = None,
    ) -> bytes:
        """Encode a whole recording, and return exactly the bytes of its `.1bit` file.

        A SAR model takes one of the three qualities for each channel, by default 2 bits a sample.

        Args:
            recording: (samples,), (samples, channels), (channels, samples), a data frame or a stack
                of frames. NaN is a gap. A model of complex signals takes a stack of those.
            sample_rate: in hertz, for the file's header. The recording is not resampled.
            bits_per_sample: the most that the file takes, apart from its header and checksum.
            error: the root-mean-square error, in the recording's unit, which is not passed.
            max_error: the most by which any decoded sample is off, in the recording's unit.
                With 0, samples on an even grid come back exactly, and others are refused.
            missing: a number that marks a missing sample, or several. Those come back as NaN.

        Raises:
            OneBitError: if a sensor with a fixed rate has lost the signal somewhere.
        """
        file, quality = io.BytesIO(), Quality(bits_per_sample, error, max_error)
        if self.settings.complex_signals:
            recording = as_frames("recording", recording, self.length)
        channels = recording_of(recording, self.length, Labels(sample_rate, missing=missing))
        streaming.encode_recording(self, channels, file, Encoding(quality))
        return file.getvalue()

    def decompress(self, data: bytes) -> np.ndarray:
        """Decode the bytes of a `.1bit` file, and return the recording in its own shape."""
        source = _opened(data)
        blocks = list(streaming.decoded_blocks(self, source))
        values = np.concatenate(blocks).reshape(source.header.shape)
        return joined(values) if streaming.holds_complex(self, source.header) else values

    def comparisons(self, data: bytes, channel: int = 0) -> tuple[np.ndarray, ...]:
        """What a sensor with one comparator asked, and was told, in the bytes of a `.1bit` file.

        Returns:
            `samples`, `thresholds` and `bits`, with `bits == (x[samples] >= thresholds)` for that
            channel's x. A tracker and a paced sensor also compare between samples, so theirs are
            fractions, and x is then the interpolated signal.
        """
        source = _opened(data)
        self.check_encoder(source)
        header, step = source.header, self.batch_frames
        label = header.channels[whole_number("channel", channel, 0, len(header.channels) - 1)]
        parts = []
        for index, rows in enumerate(source.batches(step, channel)):
            samples, *others = self._sensor.comparisons(rows)
            parts.append((samples + index * step * self.length, *others))
        samples, seen, bits = map(np.concatenate, zip(*parts, strict=True))
        thresholds = streaming.in_input_unit(seen, label)
        if header.varies:  # a threshold that was rounded down would be met by a sample below it
            is_low = streaming.as_seen(thresholds, label) < seen
            thresholds[is_low] = np.nextafter(thresholds[is_low], np.inf)
        is_inside = samples <= header.coded_samples - 1
        samples = samples if header.ratio == 1 else samples / float(header.ratio)
        is_inside &= ~label.stretches.covers(samples)
        return samples[is_inside], thresholds[is_inside], bits[is_inside]

    def bundles(
        self, inputs: Sequence[str], channel: Wanted, labels: Labels, how: Encoding
    ) -> list[Bundle]:
        """Of these files, what goes into each bit file."""
        is_complex = self.settings.complex_signals
        recordings = open_signals(
            inputs, channel, length=self.length, split="test", is_complex=is_complex
        )
        return bundles_of([labels.fill(each) for each in recordings])

    def header_for(self, bundle: Bundle, how: Encoding) -> Header:
        """All that is known before the samples are read."""
        first = bundle.channels[0]
        if how.for_packets and first.timeline and not first.timeline.is_even(first.size):
            raise OneBitError(
                f"{first.source} has pauses, which packets cannot carry. Write a bit file."
            )
        return Header(
            *(self.fingerprint, self.length, self.bits, bundle.shape, first.sample_rate),
            channels=tuple(Channel(each.channel, each.unit) for each in bundle.channels),
            channels_first=bundle.channels_first,
            varies=self.varies,
            timeline=first.timeline,
            has_guard=self.varies,
        )

    @abstractmethod
    def encoding(self, bundle: Bundle, how: Encoding) -> tuple[Header, Iterator[np.ndarray]]:
        """The finished header, and the frames of one channel after another."""

    @abstractmethod
    def send(self, file: BinaryIO, bundle: Bundle, how: Encoding) -> tuple[Header, int]:
        """Write a capture, and return the finished header and the number of packets."""

    def device_header(self, shape: tuple[int, ...], labels: Labels, count: int = 1) -> Header:
        """A device's frames state no rate and no unit, so they get the user's or the model's."""
        rate = labels.sample_rate or self.sample_rate
        unit = (labels.unit or self.unit) if self.recovers_amplitude else ""
        channels = tuple(Channel(str(index) if count > 1 else "", unit) for index in range(count))
        return Header(self.fingerprint, self.length, self.bits, shape, rate, channels)

    def bare_frames(self, path: Path, labels: Labels) -> BitFile:
        """A file of frames with no header, which only frames of one size allow."""
        raise OneBitError(
            f"{path} has no header, and this model's frames vary in size, so bare ones cannot be "
            "told apart.\nSend packets, and decode them with --packets."
        )

    def check_encoder(self, source: BitFile) -> None:
        header = source.header
        made_by = (header.fingerprint, header.length, header.bits, header.varies)
        if made_by != (self.fingerprint, self.length, self.bits, self.varies):
            raise OneBitError(
                f"{source.path} was encoded by a different model: its fingerprint is "
                f"{header.fingerprint[:12]}, this model's is {self.fingerprint[:12]}.\n"
                "Decode it with the model that encoded it; 'onebit inspect' shows fingerprints."
            )

    @property
    def batch_frames(self) -> int:
        """How many frames of a long recording are worked on at once."""
        return max(64, _VALUES_AT_ONCE // max(self.length, self.bits))

    @property
    def sample_type(self) -> type[np.floating]:
        """That of decoded recordings."""
        return np.float64

    def most_rounding(self, source: BitFile) -> np.ndarray:
        """What an output may add to each channel's error, given the quality that was asked for."""
        return np.full(len(source.header.channels), np.inf)

    def decoding(
        self, source: BitFile, layers: int | None, sparsity: int | None
    ) -> Iterator[np.ndarray]:
        """The array of the header's shape, in flat blocks."""
        header, count = source.header, len(source.header.channels)
        if header.depth:
            raise OneBitError(
                f"{source.path} holds a picture, and this model decodes only frames.\n"
                "Decode it with a model that was trained with --block."
            )
        frames, dtype = max(1, self.batch_frames // count), self.sample_type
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

    @property
    def can_decode(self) -> bool:
        """The light install can encode with any model, but decodes only if that is converted."""
        return self.convert is not cache.decoder_for or cache.can_convert()

    def engine(self) -> Engine:
        if "_engine" not in vars(self):
            with EXCLUSIVE:
                if "_engine" not in vars(self):
                    vars(self)["_engine"] = self._new_engine()
        return vars(self)["_engine"]

    def _new_engine(self) -> Engine:
        return Engine(self.convert(self.stored))

    @cached_property
    def _sensor(self) -> Sensor:
        return self.stored.sensor()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.stored, self.convert)

    def __repr__(self) -> str:
        return f"<Codec {self.architecture}: {self.bits} bits for {self.length} samples>"


def _opened(data: bytes) -> BitFile:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise OneBitError(
            f"data must be the bytes of a .1bit file; got {type(data).__name__}. "
            "For a file, give Path(name).read_bytes()."
        )
    return open_bit_file(InMemory(bytes(data)))
