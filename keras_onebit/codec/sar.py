"""The codec of a SAR model, whose quality is chosen when encoding."""

import numbers
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from keras_onebit.arrays import as_rows, packed_rows, real_array
from keras_onebit.codec.engine import Engine
from keras_onebit.codec.frozen import Codec
from keras_onebit.codec.passes import Passes
from keras_onebit.codec.quality import Quality
from keras_onebit.codec.streaming import Encoding, Progress, name_of
from keras_onebit.errors import OneBitError
from keras_onebit.files.bit_file import BitFile
from keras_onebit.files.gaps import Bridged
from keras_onebit.files.header import Header
from keras_onebit.files.readers import Recording
from keras_onebit.files.spool import Spool
from keras_onebit.limits import MAX_SEED, whole_number
from keras_onebit.sensors.faults import Faults
from keras_onebit.sensors.sar import frames as layout
from keras_onebit.sensors.sar.running import DECODER_ROWS, Trace
from keras_onebit.sensors.sar.sensor import Sar
from keras_onebit.signals.streams import Stream

_SAMPLES_AT_ONCE = 2**18
_SAMPLES_A_TILE = 2**12
_ROUNDING_IN_RESOLUTIONS = 1 / 16  # which adds at most 0.02 dB to the error


class SarCodec(Codec):
    """The rule runs in C or NumPy, and the network in LiteRT."""

    _sensor: Sar

    def encode(  # type: ignore[override]  # it takes a resolution, and no noise_variance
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
            resolution: in the unit of `x`. The root-mean-square error is from half of it to the
                whole. By default it is the one at which the batch takes 2 bits a sample.
        """
        x = real_array("x", x)
        frames, faults = as_rows("x", x, self.length), Faults(noise, flip)
        seed = whole_number("seed", seed, 0, MAX_SEED)
        batch = Passes.spooled(self._sensor, self.decode, "x", Spool(), [frames])
        batch = _in_its_own_unit(replace(batch, faults=faults, seed=seed))
        if resolution is None:
            opening = Quality().opening_for(batch)
        else:
            opening = layout.opening(_checked_code(resolution, batch.finest))
        rows = np.concatenate(list(_sent(batch, opening)))
        return rows[0] if x.ndim == 1 else rows

    def decode(
        self, bits: Any, layers: int | None = None, sparsity: int | None = None
    ) -> np.ndarray:
        """Rows of bytes, of any width up to the largest, to float64 frames (batch, n)."""
        rows = packed_rows(bits, self.bits, can_be_short=True)
        depth = self.settings.decoding_options(layers, sparsity)[0]
        frames, step = np.empty((len(rows), self.length)), max(1, _SAMPLES_AT_ONCE // self.length)
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            trace = self._sensor.follow(some)
            correction = self.engine()(np.ascontiguousarray(trace[:, :DECODER_ROWS]), depth)
            resolution = layout.resolution_of(layout.openings_of(some))[:, None]
            frames[start : start + step] = (trace[:, 0] / layout.TICKS + correction) * resolution
        return frames[0] if np.ndim(bits) == 1 else frames

    @contextmanager
    def encoding(
        self,
        header: Header,
        recordings: Sequence[Recording],
        how: Encoding,
        progress: Progress | None,
    ) -> Iterator[tuple[Header, Iterator[np.ndarray]]]:
        def spooled(found: Bridged) -> Passes:
            name = name_of(found.recording, recordings)
            blocks = found.recording.blocks(_SAMPLES_AT_ONCE)
            channel = Passes.spooled(self._sensor, self.decode, name, spool, blocks)
            channel = replace(channel, faults=how.faults, seed=how.seed, bridges=found.stretches)
            return _in_its_own_unit(channel) if how.for_packets else channel

        def batches() -> Iterator[np.ndarray]:
            for channel in channels:
                for rows in _sent(channel, how.quality.opening_for(channel), progress):
                    if how.quality.max_error is not None and how.faults == Faults():
                        self._check_bound(channel.name, rows)
                    yield rows

        spool = Spool()
        channels = list(map(spooled, how.bridged(recordings)))
        labels = (
            replace(label, zero=channel.zero, octaves=channel.octaves, stretches=channel.bridges)
            for label, channel in zip(header.channels, channels, strict=True)
        )
        yield replace(header, channels=tuple(labels)), batches()

    def most_rounding(self, source: BitFile) -> np.ndarray:
        """A bound leaves no room at all."""
        has_bound, resolutions = first_openings(source)
        return np.where(has_bound, 0, _ROUNDING_IN_RESOLUTIONS * resolutions)

    def _check_bound(self, name: str, rows: np.ndarray) -> None:
        """The rule gives up its bound near a frame's largest size, but never below a quarter."""
        large = rows[layout.sizes_of(rows) > self._sensor.width // 5]
        trace = Trace(*self._sensor.follow(large).swapaxes(0, 1)) if len(large) else None
        if trace is not None and trace.is_free.any():
            raise OneBitError(
                f"{name} would take more than {layout.SIZES[-1]} bits a sample for this "
                "max_error. Give a larger one."
            )

    def _new_engine(self) -> Engine:
        return Engine(self.convert(self.stored), max(1, _SAMPLES_A_TILE // self.length))


def first_openings(source: BitFile) -> tuple[np.ndarray, np.ndarray]:
    """For each channel's first frame: whether it has a bound, and its resolution in its unit."""
    channels = source.header.channels
    rows = np.concatenate([next(source.batches(1, index)) for index in range(len(channels))])
    openings, octaves = layout.openings_of(rows), [channel.octaves for channel in channels]
    with np.errstate(over="ignore"):
        resolutions = np.nan_to_num(np.ldexp(layout.resolution_of(openings), octaves))
    return openings >= layout.BOUNDED, resolutions


def _in_its_own_unit(channel: Passes) -> Passes:
    if max(-channel.low, channel.high) > layout.resolution_of(layout.CODES - 1):
        raise OneBitError(
            f"{channel.name} is too large for a frame's resolution. Use other units, or a bit "
            "file, as compress makes it."
        )
    return replace(channel, keeps_unit=True)


def _sent(channel: Passes, opening: int, progress: Progress | None = None) -> Iterator[np.ndarray]:
    """The channel's rows, as they arrive. A link flips only bits that were sent."""
    rng = Stream.FAULTS.rng(channel.seed, 1)
    for _, samples, rows in channel.rows(opening):
        if channel.faults.flip:
            for row, end in zip(rows, layout.ends_of(rows), strict=True):
                flips = np.packbits(channel.faults.draw_flips(rng, (end,)) < 0)
                row[: len(flips)] ^= flips
        yield rows
        if progress:
            progress(int(samples.sum()))


def _checked_code(resolution: Any, finest: int) -> int:
    low, high = layout.resolution_of([finest, layout.CODES - 1])
    if not (isinstance(resolution, numbers.Real) and low <= float(resolution) <= high):
        raise OneBitError(
            f"resolution must be from {1.01 * low:.3g} to {0.99 * high:.3g} for these frames, "
            f"which the sensor sees in 24 bits; got {resolution!r}."
        )
    return layout.code_for(float(resolution))
