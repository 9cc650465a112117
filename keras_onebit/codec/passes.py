"""A channel that a SAR sensor encodes over and over, until its resolution is found."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.files.bit_file import SIZE_BYTES
from keras_onebit.files.spool import Spool
from keras_onebit.files.stretches import NO_STRETCHES, Stretches
from keras_onebit.sensors.faults import Faults
from keras_onebit.sensors.sar import frames as layout
from keras_onebit.sensors.sar.running import Trace
from keras_onebit.sensors.sar.sensor import Sar
from keras_onebit.signals.streams import Stream

_SAMPLES_AT_ONCE = 2**18
_LARGEST = 1e300
#: Signals of these sizes keep their unit. Any resolution that suits them has a code.
_USUAL_SIZES = 2.0**-36, 2.0**56
#: Times two to this power, every decoded sample is zero.
_FLAT_OCTAVES = -1200


@dataclass(frozen=True, eq=False)
class Passes:
    """The sensor sees `(value - zero) / 2^octaves`. Codes, slopes and errors are in that unit.

    Attributes:
        decode: the codec's.
        name: what messages call the channel.
        spool, offset, size: the `size` values are in the spool, from `offset` on.
        low, high: the least and the largest value.
        keeps_unit: whether the zero and the octaves are 0, since nothing could carry them.
        bridges: samples that are never given back, and so count in no error.
        stride: only one frame in so many is taken.
    """

    sensor: Sar
    decode: Callable[[np.ndarray], np.ndarray]
    name: str
    spool: Spool
    offset: int
    size: int
    low: float
    high: float
    faults: Faults = Faults()
    seed: int = 0
    keeps_unit: bool = False
    bridges: Stretches = NO_STRETCHES
    stride: int = 1

    @classmethod
    def spooled(
        cls,
        sensor: Sar,
        decode: Callable[[np.ndarray], np.ndarray],
        name: str,
        spool: Spool,
        blocks: Iterable[np.ndarray],
    ) -> "Passes":
        """Append the finite float64 `blocks` to `spool`."""
        offset, size, low, high = spool.size, 0, math.inf, -math.inf
        for block in blocks:
            spool.append(block)
            size, low, high = size + block.size, min(low, block.min()), max(high, block.max())
        if max(-low, high) > _LARGEST:
            raise OneBitError(f"{name} holds values beyond {_LARGEST:g}. Use other units.")
        return cls(sensor, decode, name, spool, offset, size, float(low), float(high))

    @cached_property
    def zero(self) -> float:
        """An offset is taken off only where that rounds no sample."""
        nearest, farthest = sorted((abs(self.low), abs(self.high)))
        is_exact = (self.low > 0 or self.high < 0) and farthest <= 2 * nearest
        return (self.low + self.high) / 2 if is_exact and not self.keeps_unit else 0.0

    @cached_property
    def octaves(self) -> int:
        if self.keeps_unit or _USUAL_SIZES[0] <= self._peak <= _USUAL_SIZES[1]:
            return 0
        return _FLAT_OCTAVES if self.is_flat else math.frexp(self._peak)[1]

    @property
    def is_flat(self) -> bool:
        return self._peak == 0

    @cached_property
    def finest(self) -> int:
        """The finest code at which all levels are within the sensor's range."""
        least = (math.ldexp(self._peak, -self.octaves) or 2.0**-40) * layout.TICKS / layout.RANGE
        code = layout.code_for(least)
        return min(max(code + int(layout.resolution_of(code) < least), 0), layout.CODES - 1)

    @property
    def coarsest(self) -> int:
        """Beyond this code, the error would be far above the signal."""
        span = math.ldexp(self.high - self.low, -self.octaves)
        return min(max(layout.code_for(span) if span else 0, self.finest), layout.CODES - 1)

    def in_own_unit(self, error: float) -> float:
        """With room for the rounding that comes with adding the zero again."""
        if self.is_flat:
            return 1.0
        error = min(error, 4 * self._peak)
        if self.zero:
            error = max(error - math.ulp(2 * self.zero), error / 2)
        return max(math.ldexp(error, -self.octaves), 1e-300)

    def thinned(self, frames: int) -> "Passes":
        """About so many frames from all over the channel, if it has far more."""
        stride = self.size // self.sensor.length // frames
        if stride < 4:
            return self
        return replace(self, size=frames * self.sensor.length, stride=stride)

    def slope(self) -> float:
        """A rough size of the steps between samples, from which a search can start."""
        frames, _ = next(self._batches())
        return float(np.diff(frames).std()) or 1.0

    def rows(self, opening: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Batches of frames, the number of samples in each, and their rows."""
        rng = Stream.FAULTS.rng(self.seed)
        for frames, samples in self._batches():
            noise = None
            if self.faults.noise is not None:
                noise = self.sensor.draw_noise(rng, len(frames)) * np.float64(self._noise)
            yield frames, samples, self.sensor.encode(frames, opening, samples, noise)

    def bits(self, opening: int) -> int:
        """Those of the frames in a bit file."""
        sizes = (layout.sizes_of(rows) + SIZE_BYTES for _, _, rows in self.rows(opening))
        return 8 * sum(int(each.sum()) for each in sizes)

    def error(self, opening: int) -> float:
        """The root-mean-square error after decoding, with the rounding of adding the zero."""
        zero = math.ldexp(self.zero, -self.octaves) if not self.is_flat else 0.0
        return 0.0 if self.is_flat else self._error(opening, lambda r: self.decode(r) + zero - zero)

    def rough_error(self, opening: int) -> float:
        """That of the sensor's own estimates, which needs no decoder."""
        tick = layout.resolution_of(opening) / layout.TICKS
        return self._error(
            opening, lambda rows: Trace(*self.sensor.follow(rows).swapaxes(0, 1)).estimate * tick
        )

    def trials(self, openings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`bits` and `rough_error` for each of some openings, side by side. It takes one batch."""
        ((frames, samples),) = self._batches()
        each, count = np.repeat(openings, len(frames)), len(openings)
        frames, samples = np.tile(frames, (count, 1)), np.tile(samples, count)
        rows = self.sensor.encode(frames, each, samples)
        errors = self.sensor.follow(rows)[:, 0] * layout.resolution_of(each)[:, None] / layout.TICKS
        errors = np.square(errors - frames) * (np.arange(self.sensor.length) < samples[:, None])
        bits = 8 * (layout.sizes_of(rows) + SIZE_BYTES).reshape(count, -1).sum(axis=1)
        return bits, np.sqrt(errors.reshape(count, -1).sum(axis=1) / self.size)

    def _error(self, opening: int, decode: Callable[[np.ndarray], np.ndarray]) -> float:
        total, count, done = 0.0, 0, 0
        within = np.arange(self.sensor.length)
        for frames, samples, rows in self.rows(opening):
            is_counted = within < samples[:, None]
            if len(self.bridges):
                firsts = (done + np.arange(len(frames))) * self.stride * self.sensor.length
                is_counted &= ~self.bridges.covers(firsts[:, None] + within)
            total += float(np.square(decode(rows) - frames).sum(where=is_counted))
            count, done = count + int(is_counted.sum()), done + len(frames)
        return math.sqrt(total / max(count, 1))

    @property
    def _peak(self) -> float:
        return max(self.high - self.zero, self.zero - self.low)

    @cached_property
    def _noise(self) -> float:
        """The deviation of the comparator's noise, which is relative to the channel's."""
        count, total, squares = 0, 0.0, 0.0
        for frames, samples in self._batches():
            values = frames.ravel()[: samples.sum()]
            count, total, squares = (
                count + values.size,
                total + values.sum(),
                squares + values @ values,
            )
        return math.sqrt(max(squares / count - (total / count) ** 2, 0) * self.faults.noise_power)

    def _batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        length = self.sensor.length
        count, step = -(-self.size // length), max(1, _SAMPLES_AT_ONCE // length)
        for first in range(0, count, step):
            numbers = np.arange(first, min(first + step, count), dtype=np.int64)
            samples = np.minimum(self.size - numbers * length, length)
            frames = np.zeros((len(numbers), length))
            for frame, number, size in zip(frames, numbers.tolist(), samples, strict=True):
                place = self.offset + number * self.stride * length
                frame[:size] = self.spool.read(place, int(size)) - self.zero
            yield np.ldexp(frames, -self.octaves) if self.octaves else frames, samples
