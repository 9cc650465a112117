"""The codec: a model that no longer learns, and needs no TensorFlow."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from keras_onebit.arrays import as_rows, packed_rows, real_array
from keras_onebit.codec import cache, streaming
from keras_onebit.codec.agreement import Agreement
from keras_onebit.codec.engine import Engine
from keras_onebit.codec.flaws import Flaws
from keras_onebit.codec.quality import Quality
from keras_onebit.codec.stored import Origin, StoredModel
from keras_onebit.errors import OneBitError
from keras_onebit.files.bit_file import BitFile, InMemory, open_bit_file
from keras_onebit.files.complex_frames import as_frames
from keras_onebit.files.in_memory import recording_of
from keras_onebit.files.labels import Labels
from keras_onebit.limits import MAX_SEED, whole_number
from keras_onebit.native_logs import EXCLUSIVE
from keras_onebit.pairs import joined
from keras_onebit.sensors.faults import Faults
from keras_onebit.sensors.losing import LOST
from keras_onebit.sensors.sensor import Sensor
from keras_onebit.settings import Settings
from keras_onebit.signals.ranges import Range
from keras_onebit.signals.streams import Stream

_NEEDS_NOISE = (
    "This model has no thresholds, and tells a signal's size by the noise, so bits without noise "
    "will decode badly. Simulate it with encode(x, noise_variance=...) or with evaluate."
)


@dataclass(frozen=True, eq=False)
class Codec(streaming.Streamable):
    """A model that no longer learns. It encodes in NumPy and decodes in LiteRT.

    It may be used from any thread, and after a fork.
    """

    stored: StoredModel = field(repr=False)
    # This gives the decoder as TFLite: see `ModelGraph.codec_output`.
    convert: Callable[[StoredModel], bytes] = field(repr=False)
    _agreements: dict[tuple[int, int], Agreement] = field(default_factory=dict, init=False)

    @property
    def settings(self) -> Settings:
        return self.stored.settings

    @property
    def origin(self) -> Origin:
        return self.stored.origin

    @property
    def _format_version(self) -> int:
        return self.stored.format_version

    def codec(self) -> "Codec":
        return self

    def sensor(self) -> Sensor:
        return self._sensor

    def encode(
        self,
        x: Any,
        *,
        noise: float | None = None,
        flip: float = 0.0,
        seed: int = 0,
        noise_variance: float | None = None,
    ) -> np.ndarray:
        """Frames (batch, n) to packed bits, as a model's `encode`."""
        x = as_frames("x", x, self.length) if self.settings.complex_signals else real_array("x", x)
        frames, faults = as_rows("x", x, self.length), Faults(noise, flip, noise_variance)
        seed = whole_number("seed", seed, 0, MAX_SEED)
        if noise is not None and len(frames) < 2:
            raise OneBitError("noise is relative to the variance over frames. Give several frames.")
        packed, found = self.encode_and_watch(frames, faults, seed)
        flaws = Flaws()
        flaws.add(found, np.arange(len(frames)))
        flaws.warn()
        return packed[0] if x.ndim == 1 else packed

    def encode_and_watch(
        self, frames: np.ndarray, faults: Faults, seed: int
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        if not self.recovers_amplitude:
            return self._fire(frames, faults, seed), {}
        with np.errstate(over="ignore", invalid="ignore"):
            bits, own = self._sensor.compare_and_watch(frames, self.range.levels, self.range.scale)
        found = self.range.flaws(frames, self._sensor.full_scale()) | own
        if LOST in found:  # Any other flaw of a frame says why its signal was lost.
            for message in found.keys() - {LOST}:
                found[LOST] &= ~found[message]
        if self._needs_noise and not faults.is_noisy:
            found[_NEEDS_NOISE] = np.ones(len(frames), bool)
        if faults != Faults():
            return self._fire(frames, faults, seed), found
        return np.packbits(bits, axis=-1), found

    def confirmed(
        self, found: dict[str, np.ndarray], frames: np.ndarray, packed: np.ndarray
    ) -> dict[str, np.ndarray]:
        if _NEEDS_NOISE in found:
            return {_NEEDS_NOISE: found[_NEEDS_NOISE]}
        return super().confirmed(found, frames, packed)

    def decode(
        self, bits: Any, layers: int | None = None, sparsity: int | None = None
    ) -> np.ndarray:
        """Packed bits to frames (batch, n), as a model's `decode`."""
        packed = packed_rows(bits, self.bits)
        options = self.settings.decoding_options(layers, sparsity)
        frames, shares = self._run(packed, options)
        if (agreement := self._agreements.get(options)) is None:
            clean = partial(self._contradicted, options)
            agreement = self._agreements[options] = Agreement(self, clean, options[1])
        agreement.check(packed, frames, shares)
        frames = joined(frames) if self.settings.complex_signals else frames
        return frames[0] if np.ndim(bits) == 1 else frames

    def _fire(self, frames: np.ndarray, faults: Faults, seed: int) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            if not (faults.is_noisy or faults.flip):
                return np.packbits(self._sensor.compare(frames), axis=-1)
            return np.packbits(faults.received(self._sensor, frames, Stream.FAULTS.rng(seed)), -1)

    def _run(self, packed: np.ndarray, options: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """The frames, and the share of its bits that each contradicts."""
        columns = self.engine()(packed, *options)
        return columns[:, :-1] + self._offset, columns[:, -1]

    def _contradicted(self, options: tuple[int, int], frames: np.ndarray) -> np.ndarray:
        return self._run(self._fire(frames.astype(float), self.settings.faults, 0), options)[1]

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
        streaming.encode_recording(self, channels, file, quality=quality)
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
        streaming.check_encoder(self, source)
        header, step = source.header, streaming.batch_frames(self)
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
    def range(self) -> Range:
        return Range.from_weights(self.stored.weights["units"])

    @cached_property
    def _needs_noise(self) -> bool:
        return bool(self.settings.noise_variance) and not (
            self.settings.stages > 1 or self.thresholds.any()
        )

    @cached_property
    def _sensor(self) -> Sensor:
        return self.stored.sensor()

    @cached_property
    def _offset(self) -> np.ndarray:
        mean = self.range.mean * self.recovers_amplitude
        return mean.astype(np.float32) if self.range.fits_float32 else mean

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
