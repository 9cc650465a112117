"""The codec of a SAR model, whose quality is chosen when encoding."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from operator import attrgetter
from typing import Any, BinaryIO

import numpy as np

from keras_onebit.arrays import as_rows, packed_rows, real_array
from keras_onebit.codec.base import Codec
from keras_onebit.codec.engine import Engine
from keras_onebit.codec.quality import Quality
from keras_onebit.codec.streaming import Encoding, Errors, name_of
from keras_onebit.errors import OneBitError
from keras_onebit.files.bit_file import BitFile
from keras_onebit.files.gaps import Bridged
from keras_onebit.files.header import Channel, Header
from keras_onebit.limits import MAX_SEED, whole_number
from keras_onebit.link.capture import Sent, write_capture
from keras_onebit.link.packets import OVERHEAD_V2, make_packet_v3
from keras_onebit.models.sar import frames as layout
from keras_onebit.models.sar.grid_search import binary_step, find_grid
from keras_onebit.models.sar.passes import Passes, Tally, Written
from keras_onebit.models.sar.search import opening_for
from keras_onebit.models.sar.sensor import Sar, corrected
from keras_onebit.readers import Recording
from keras_onebit.readers.bundles import Bundle
from keras_onebit.readers.spool import Spool
from keras_onebit.sensors.faults import Faults
from keras_onebit.signals.streams import Stream

FEWEST_PACKET_BYTES = layout.FEWEST_BYTES + OVERHEAD_V2
_SAMPLES_AT_ONCE = 2**18
_SAMPLES_A_TILE = 2**12
_ROUNDING_IN_RESOLUTIONS = 1 / 16  # which adds at most 0.02 dB to the error


class SarCodec(Codec):
    """The rule runs in C or NumPy, and the network in LiteRT."""

    varies = True
    _sensor: Sar

    def encode(
        self,
        x: Any,
        *,
        noise: float | None = None,
        flip: float = 0.0,
        seed: int = 0,
        resolution: float | None = None,
    ) -> np.ndarray:
        """Frames (batch, n) to rows of the largest size. Zeros at a row's end need not be kept.

        Args:
            x, noise, flip, seed: as for any model. The noise is relative to the variance of `x`.
            resolution: in the unit of `x`. The root-mean-square error is about that, and no sample
                is off by more than 7 times it. By default the batch takes 2 bits a sample.
        """
        x = real_array("x", x)
        frames, faults = as_rows("x", x, self.length), Faults(noise, flip)
        seed = whole_number("seed", seed, 0, MAX_SEED)
        batch = Passes.spooled(self._sensor, self.decode, "x", Spool(), [frames])
        batch = _in_its_own_unit(replace(batch, faults=faults, seed=seed))
        if resolution is None:
            opening = opening_for(Quality(), batch)
        else:
            opening = layout.opening(_checked_code(resolution, batch.finest))
        rows = np.concatenate(
            list(_whole_frames(batch, chain.from_iterable(batch.written(opening))))
        )
        return rows[0] if x.ndim == 1 else rows

    def decode(
        self, bits: Any, layers: int | None = None, sparsity: int | None = None
    ) -> np.ndarray:
        """Rows of bytes, of any width up to the largest, to float64 frames (batch, n).

        A frame that a device ended early is NaN after its last sample.
        """
        rows = packed_rows(bits, self.bits, can_be_short=True)
        depth = self.settings.decoding_options(layers, sparsity)[0]
        frames, step = np.empty((len(rows), self.length)), max(1, _SAMPLES_AT_ONCE // self.length)
        for start in range(0, len(rows), step):
            frames[start : start + step] = self._decoded(rows[start : start + step], depth)
        return frames[0] if np.ndim(bits) == 1 else frames

    def _decoded(self, rows: np.ndarray, depth: int) -> np.ndarray:
        trace, correction = self._sensor.follow(rows), np.zeros(1)
        if trace.is_free.any():
            correction = self.engine()(trace.for_decoder(), depth)
        return corrected(rows, trace, correction)

    def encoding(self, bundle: Bundle, how: Encoding) -> tuple[Header, Iterator[np.ndarray]]:
        def rows(channel: Passes, label: Channel) -> Iterator[np.ndarray]:
            batches = chain.from_iterable(_written(channel, label, how))
            return _whole_frames(channel, batches)

        header, channels = self._spooled(bundle, how)
        return header, chain.from_iterable(map(rows, channels, header.channels))

    def send(self, file: BinaryIO, bundle: Bundle, how: Encoding) -> tuple[Header, int]:
        def packets(index: int) -> Iterator[Sent]:
            for batches in _written(channels[index], header.channels[index], how):
                sent = [
                    Sent(index, int(first), int(first + samples), row.tobytes().rstrip(b"\0"))
                    for batch in batches
                    for first, _, samples, row in zip(*batch, strict=True)
                ]
                yield from sorted(sent, key=attrgetter("number"))

        size = how.packet_bytes or self._sensor.width + OVERHEAD_V2
        if size < FEWEST_PACKET_BYTES:
            raise OneBitError(
                f"A packet needs at least {FEWEST_PACKET_BYTES} bytes; got --packet-bytes {size}."
            )
        header, channels = self._spooled(bundle, how)
        channels = [_in_its_own_unit(replace(each, packet_bytes=size)) for each in channels]
        streams = list(map(packets, range(len(channels))))
        return header, write_capture(file, partial(make_packet_v3, self.fingerprint), streams)

    def _spooled(self, bundle: Bundle, how: Encoding) -> tuple[Header, list[Passes]]:
        """The finished header, and each channel as the sensor is to see it."""
        header, recordings = self.header_for(bundle, how), bundle.channels
        spool, labels, channels = Spool(), [], []
        prepared = how.bridged(recordings, packets_keep_gaps=True)
        for label, recording, found in zip(header.channels, recordings, prepared, strict=True):
            name, grid = name_of(recording, recordings), None
            blocks = found.recording.blocks(_SAMPLES_AT_ONCE)
            if how.quality.is_lossless:
                given = partial(_given_samples, recording, found)
                _refuse_rounded_integers(name, found)
                if how.for_packets:
                    blocks = _on_steps(blocks, binary_step(given()))
                else:
                    grid = find_grid(name, given)
                    blocks = map(grid.counts, blocks)
            channel = replace(
                Passes.spooled(self._sensor, self.decode, name, spool, blocks),
                faults=how.faults,
                seed=how.seed,
                keeps_unit=how.for_packets or grid is not None,
                bridges=found.stretches,
            )
            label = replace(label, zero=channel.zero, octaves=channel.octaves, grid=grid)
            labels.append(replace(label, stretches=found.stretches))
            channels.append(channel)
        return replace(header, channels=tuple(labels)), channels

    def most_rounding(self, source: BitFile) -> np.ndarray:
        """A bound leaves no room at all."""
        openings, resolutions = first_openings(source)
        return np.where(layout.has_bound(openings), 0, _ROUNDING_IN_RESOLUTIONS * resolutions)

    def _new_engine(self) -> Engine:
        return Engine(self.convert(self.stored), max(1, _SAMPLES_A_TILE // self.length))


def first_openings(source: BitFile) -> tuple[np.ndarray, np.ndarray]:
    """For each channel's first frame: its opening, and its resolution in the channel's unit."""
    channels = source.header.channels
    rows = np.concatenate([next(source.batches(1, index)) for index in range(len(channels))])
    openings, octaves = layout.openings_of(rows), [channel.octaves for channel in channels]
    steps = [channel.grid.step if channel.grid else 1 for channel in channels]
    with np.errstate(over="ignore"):
        resolutions = np.nan_to_num(np.ldexp(layout.resolution_of(openings), octaves) * steps)
    return openings, resolutions


def _given_samples(recording: Recording, found: Bridged) -> Iterator[np.ndarray]:
    """Those which are neither missing nor kept in the header."""
    done = 0
    for block in recording.blocks(_SAMPLES_AT_ONCE):
        yield block[~np.isnan(block) & ~found.stretches.covers(done + np.arange(block.size))]
        done += block.size


def _on_steps(blocks: Iterator[np.ndarray], step: float) -> Iterator[np.ndarray]:
    """This moves only the lines across gaps, since the given samples are multiples of `step`."""
    return (block - np.fmod(block, step) for block in blocks)


def _refuse_rounded_integers(name: str, found: Bridged) -> None:
    if 2**53 <= abs(found.mean) <= 2**64 and found.deviation < 2**32:
        raise OneBitError(
            f"{name} cannot be coded exactly: it lies on an offset of {found.mean:.3g}, where "
            "reading rounds 64-bit integers. Subtract the offset."
        )


def _in_its_own_unit(channel: Passes) -> Passes:
    if max(-channel.low, channel.high) > layout.resolution_of(layout.CODES - 1):
        raise OneBitError(
            f"{channel.name} is too large for a frame's resolution. Use other units, or a bit "
            "file, as compress makes it."
        )
    return replace(channel, keeps_unit=True)


def _written(channel: Passes, label: Channel, how: Encoding) -> Iterator[Iterator[Written]]:
    """As the channel's `written`, at the quality that was asked for, and with its reports."""
    tally = Tally()

    def watched(batches: Iterator[Written]) -> Iterator[Written]:
        for batch in batches:
            if how.tell_errors:
                tally.add(channel.errors(batch))
            yield batch
            if how.progress:
                how.progress(int(batch.samples.sum()))

    yield from map(watched, channel.written(opening_for(how.quality, channel)))
    if how.tell_errors:
        sizes = (
            math.ldexp(each, channel.octaves) for each in (tally.root_mean_square, tally.largest)
        )
        how.tell_errors(Errors(channel.name, label.unit, *sizes))


def _whole_frames(channel: Passes, batches: Iterator[Written]) -> Iterator[np.ndarray]:
    """The rows as they arrive, with no frame ended early. A link flips only bits that were sent."""
    rng, length = Stream.FAULTS.rng(channel.seed, 1), channel.sensor.length
    for firsts, _, samples, rows in batches:
        if (samples < np.minimum(channel.size - firsts, length)).any():
            raise OneBitError(
                f"{channel.name} would take more than 32 bits a sample at this quality. "
                "Allow a larger error."
            )
        if channel.faults.flip:
            for row, end in zip(rows, layout.ends_of(rows), strict=True):
                flips = np.packbits(channel.faults.draw_flips(rng, (end,)) < 0)
                row[: len(flips)] ^= flips
        yield rows


def _checked_code(resolution: Any, finest: int) -> int:
    low, high = layout.resolution_of([finest, layout.CODES - 1])
    if not (isinstance(resolution, numbers.Real) and low <= float(resolution) <= high):
        raise OneBitError(
            f"resolution must be from {1.01 * low:.3g} to {0.99 * high:.3g} for these frames, "
            f"which the sensor sees in 24 bits; got {resolution!r}."
        )
    return layout.code_for(float(resolution))
