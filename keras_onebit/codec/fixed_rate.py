"""The codec of a model whose frames all have the same number of bits."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np

from keras_onebit import pairs
from keras_onebit.arrays import as_rows, packed_rows, real_array
from keras_onebit.codec.agreement import Agreement
from keras_onebit.codec.base import Codec
from keras_onebit.codec.flaws import Flaws
from keras_onebit.codec.matching import converted_channel, rate_ratio, warn_if_unlike_training
from keras_onebit.codec.resampling import resampled
from keras_onebit.codec.streaming import (
    Encoding,
    as_seen,
    counted,
    name_of,
)
from keras_onebit.errors import OneBitError, quietly
from keras_onebit.files.bit_file import BitFile, open_bit_file, write_bit_file
from keras_onebit.files.gaps import Bridged
from keras_onebit.files.header import Channel, Header
from keras_onebit.limits import MAX_SEED, whole_number
from keras_onebit.link.capture import numbered_frames, write_capture
from keras_onebit.link.packets import OVERHEAD_V2, make_packet_v2
from keras_onebit.pairs import joined
from keras_onebit.readers import Recording
from keras_onebit.readers.bundles import Bundle
from keras_onebit.readers.complex_frames import as_frames
from keras_onebit.readers.labels import Labels
from keras_onebit.readers.recording import regrouped
from keras_onebit.readers.shapes import FEW_CHANNELS
from keras_onebit.sensors.faults import Faults
from keras_onebit.sensors.sensor import FixedRateSensor
from keras_onebit.signals.ranges import Range
from keras_onebit.signals.sources import SPARSE
from keras_onebit.signals.streams import Stream

_NEEDS_NOISE = (
    "This model has no thresholds, and tells a signal's size by the noise, so bits without noise "
    "will decode badly. Simulate it with encode(x, noise_variance=...) or with evaluate."
)


@dataclass(frozen=True, eq=False, repr=False)
class FixedRateCodec(Codec):
    """Its sensor has one range, so it watches for signals that leave it."""

    _agreements: dict[tuple[int, int], Agreement] = field(default_factory=dict, init=False)

    def sensor(self) -> FixedRateSensor:
        return cast(FixedRateSensor, self._sensor)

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
        """Checked frames to packed bits, and for each warning a mask of the frames it is about."""
        if not self.recovers_amplitude:
            return self._fire(frames, faults, seed), {}
        with np.errstate(over="ignore", invalid="ignore"):
            bits, found = self.sensor().compare_and_watch(frames, self.range)
        if self._needs_noise and not faults.is_noisy:
            found[_NEEDS_NOISE] = np.ones(len(frames), bool)
        if faults != Faults():
            return self._fire(frames, faults, seed), found
        return np.packbits(bits, axis=-1), found

    def confirmed(
        self, found: dict[str, np.ndarray], frames: np.ndarray, packed: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Of the flaws that the encoder suspects, those whose frames do decode far off."""
        if _NEEDS_NOISE in found:
            return {_NEEDS_NOISE: found[_NEEDS_NOISE]}
        is_wrong = np.any(list(found.values()), axis=0)
        with quietly():
            estimates = pairs.split_if_complex(self.decode(packed[is_wrong]))
        is_wrong[is_wrong.copy()] = self.range.is_far_off(frames[is_wrong], estimates)
        return {message: is_suspect & is_wrong for message, is_suspect in found.items()}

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
                return np.packbits(self.sensor().compare(frames), axis=-1)
            return np.packbits(faults.received(self.sensor(), frames, Stream.FAULTS.rng(seed)), -1)

    def _run(self, packed: np.ndarray, options: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """The frames, and the share of its bits that each contradicts."""
        columns = self.engine()(packed, *options)
        return columns[:, :-1] + self._offset, columns[:, -1]

    def _contradicted(self, options: tuple[int, int], frames: np.ndarray) -> np.ndarray:
        return self._run(self._fire(frames.astype(float), self.settings.faults, 0), options)[1]

    def header_for(self, bundle: Bundle, how: Encoding) -> Header:
        """With what converts the recording to the model's unit, and if asked to its rate."""
        first = bundle.channels[0]
        if self.origin.kind == SPARSE and len(bundle.channels) > FEW_CHANNELS:
            raise OneBitError(
                f"{first.source} has the shape {bundle.shape}, and this model takes sparse "
                f"signals of {self.length} samples.\nGive it (signals, {self.length})."
            )
        header = super().header_for(bundle, how)
        ratio = rate_ratio(self, first) if how.convert else Fraction(1)
        for unit in dict.fromkeys(each.unit for each in bundle.channels):
            warn_if_unlike_training(self, None if how.convert else first.sample_rate, unit, True)
        channels = tuple(converted_channel(self, each) for each in bundle.channels)
        return replace(header, channels=channels, ratio=ratio)

    def encoding(self, bundle: Bundle, how: Encoding) -> tuple[Header, Iterator[np.ndarray]]:
        header, recordings = self.header_for(bundle, how), bundle.channels
        how.quality.refuse_for_fixed_rate()
        samples = max(self.batch_frames, self.sensor().fast_batch) * self.length

        def placed(found: Bridged, channel: Channel) -> Channel:
            channel, factor = replace(channel, stretches=found.stretches), 10.0**channel.exponent
            if how.simulates or how.for_packets or not self.recovers_amplitude:
                return channel
            zero, gain = self.range.placing(found.mean * factor, found.deviation * factor)
            return replace(channel, zero=zero, gain=gain)

        def batches(recording: Recording, channel: Channel) -> Iterator[np.ndarray]:
            blocks = counted(recording.blocks(samples), how.progress)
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
        return replace(header, channels=channels), chain(*map(batches, complete, channels))

    def send(self, file: BinaryIO, bundle: Bundle, how: Encoding) -> tuple[Header, int]:
        if (size := -(-self.bits // 8) + OVERHEAD_V2) > (how.packet_bytes or size):
            raise OneBitError(
                f"This model's packets all have {size} bytes, and {how.packet_bytes} are allowed. "
                "Raise --packet-bytes, or use pretrained:universal, whose packets take any size."
            )
        header, batches = self.encoding(bundle, how)
        with tempfile.TemporaryDirectory(prefix="onebit-") as folder:
            with Path(folder, "frames").open("wb") as frames:
                write_bit_file(frames, header, batches)
            source = open_bit_file(Path(frames.name))
            channels = [numbered_frames(source, index) for index in range(len(header.channels))]
            return header, write_capture(file, partial(make_packet_v2, self.fingerprint), channels)

    def bare_frames(self, path: Path, labels: Labels) -> BitFile:
        size, width = path.stat().st_size, -(-self.bits // 8)
        if size == 0 or size % width:
            raise OneBitError(
                f"{path} has {size} bytes, which is not one or more whole frames of {width} "
                "bytes.\nIt is cut short, or it does not come from this model's encoder."
            )
        return BitFile(path, self.device_header((size // width, self.length), labels), offsets=(0,))

    @property
    def sample_type(self) -> type[np.floating]:
        """float32, unless that would lose the signal on top of its offset."""
        return np.float64 if self.recovers_amplitude and not self.range.fits_float32 else np.float32

    @cached_property
    def range(self) -> Range:
        return Range.from_weights(self.stored.weights["units"])

    @cached_property
    def _needs_noise(self) -> bool:
        return bool(self.settings.noise_variance) and not (
            self.settings.stages > 1 or self.thresholds.any()
        )

    @cached_property
    def _offset(self) -> np.ndarray:
        mean = self.range.mean * self.recovers_amplitude
        return mean.astype(np.float32) if self.range.fits_float32 else mean
