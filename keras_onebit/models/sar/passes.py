"""A channel that a SAR sensor encodes over and over, until its resolution is found."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.files.bit_file import SIZE_BYTES
from keras_onebit.files.stretches import NO_STRETCHES, Stretches
from keras_onebit.link.packets import OVERHEAD_V2
from keras_onebit.models.sar import frames as layout
from keras_onebit.models.sar.grid_search import binary_step
from keras_onebit.models.sar.sensor import Sar
from keras_onebit.readers.spool import Spool
from keras_onebit.sensors.faults import Faults
from keras_onebit.signals.streams import Stream

_SAMPLES_AT_ONCE = 2**18
#: Packets follow each other, so a channel is cut into pieces that are encoded side by side.
_FRAMES_A_PIECE_OF_PACKETS = 16
_LARGEST = 1e300
#: Signals of these sizes keep their unit. Any resolution that suits them has a code.
_USUAL_SIZES = 2.0**-36, 2.0**56


class Written(NamedTuple):
    """A batch of `rows`. Each holds so many `samples` of its frame, from the sample `firsts` on."""

    firsts: np.ndarray
    frames: np.ndarray
    samples: np.ndarray
    rows: np.ndarray


@dataclass
class Tally:
    """Errors so far."""

    count: int = 0
    squares: float = 0.0
    largest: float = 0.0

    def add(self, errors: np.ndarray) -> None:
        self.count += errors.size
        self.squares += float(np.square(errors).sum())
        self.largest = max(self.largest, float(np.abs(errors).max(initial=0)))

    @property
    def root_mean_square(self) -> float:
        return math.sqrt(self.squares / max(self.count, 1))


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
        packet_bytes: the most of a packet, if the frames are for packets. Those skip the bridges.
        stride: only one piece in so many is taken.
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
    packet_bytes: int | None = None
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

    @property
    def has_offset(self) -> bool:
        """Whether it has one that can be taken off with no sample rounded."""
        nearest, farthest = sorted((abs(self.low), abs(self.high)))
        return (self.low > 0 or self.high < 0) and farthest <= 2 * nearest

    @property
    def zero(self) -> float:
        return (self.low + self.high) / 2 if self.has_offset and not self.keeps_unit else 0.0

    @cached_property
    def octaves(self) -> int:
        if self.keeps_unit or _USUAL_SIZES[0] <= self._peak <= _USUAL_SIZES[1]:
            return 0
        return math.frexp(self._peak)[1]

    def opening(self, code: int, guard: int = layout.USUAL) -> int:
        """If the sensor sees only zeros, the exact guard gives them back, and costs the least."""
        return layout.opening(code, guard if self._peak else layout.EXACT)

    @cached_property
    def finest(self) -> int:
        """The finest code at which all levels are within the sensor's range."""
        least = (math.ldexp(self._peak, -self.octaves) or 2.0**-40) * layout.TICKS / layout.RANGE
        code = layout.code_for(least)
        return min(max(code + int(layout.resolution_of(code) < least), 0), layout.CODES - 1)

    @property
    def coarsest(self) -> int:
        """Beyond this code, the error would be far above the signal."""
        span = math.ldexp(self.high - self.low or self._peak, -self.octaves)
        return min(max(layout.code_for(span) if span else 0, self.finest), layout.CODES - 1)

    def in_own_unit(self, error: float) -> float:
        """With room for the rounding that comes with adding the zero again."""
        if not self._peak:
            return 1.0
        if self.octaves:  # The scaling must not overflow.
            error = min(error, 4 * self._peak)
        if self.zero:
            error = max(error - math.ulp(2 * self.zero), error / 2)
        return max(math.ldexp(error, -self.octaves), 1e-300)

    @cached_property
    def coded_samples(self) -> int:
        return int(np.diff(self._pieces).sum())

    @property
    def wrapping(self) -> int:
        """The bytes that go with each frame."""
        return OVERHEAD_V2 if self.packet_bytes else SIZE_BYTES

    def thinned(self, frames: int) -> "Passes":
        """About so many frames from all over the channel, if it has far more."""
        stride = self.size // self.sensor.length // frames
        return replace(self, stride=stride) if stride >= 4 else self

    def slope(self) -> float:
        """A rough size of the steps between samples, from which a search can start."""
        block = next(self._blocks())
        return float(np.diff(block, append=block[-1]).std()) or 1.0

    def binary_step(self) -> float:
        return binary_step(self._blocks())

    def written(self, opening: int) -> Iterator[Iterator[Written]]:
        """For one stretch of the channel after another, its batches, which are in no order."""
        rng, step = Stream.FAULTS.rng(self.seed), max(1, _SAMPLES_AT_ONCE // self.sensor.length)
        for first in range(0, len(self._pieces), step):
            yield self._written(self._pieces[first : first + step], opening, rng)

    def bits(self, opening: int) -> float:
        """Those of the frames and their wrapping. A bit file cannot take a frame that is full."""
        sizes = [layout.sizes_of(batch.rows) for each in self.written(opening) for batch in each]
        count, total = sum(map(len, sizes)), sum(int(each.sum()) for each in sizes)
        if not self.packet_bytes and count > len(self._pieces):
            return math.inf
        return 8 * (total + count * self.wrapping)

    def error(self, opening: int) -> float:
        """The root-mean-square error after decoding."""
        tally = Tally()
        for batch in chain.from_iterable(self.written(opening)):
            tally.add(self.errors(batch))
        return tally.root_mean_square

    def errors(self, batch: Written) -> np.ndarray:
        """Of the samples that are given back, with the rounding of adding the zero."""
        zero, within = math.ldexp(self.zero, -self.octaves), np.arange(self.sensor.length)
        is_counted = within < batch.samples[:, None]
        if len(self.bridges):
            is_counted &= ~self.bridges.covers(batch.firsts[:, None] + within)
        return (self.decode(batch.rows) + zero - zero - batch.frames)[is_counted]

    @cached_property
    def _pieces(self) -> np.ndarray:
        """(count, 2): the starts and stops. One with no sample marks an end that lies in a gap."""
        longest, edges = self.sensor.length, np.array([0, self.size])
        if self.packet_bytes:
            longest *= _FRAMES_A_PIECE_OF_PACKETS
            edges = np.sort(np.concatenate([edges, self.bridges.starts, self.bridges.stops]))
        pieces = [
            (first, min(first + longest, stop))
            for start, stop in edges.reshape(-1, 2).tolist()
            for first in range(start, stop, longest) or [start]
        ]
        return np.array(pieces[:: self.stride])

    def _written(
        self, pieces: np.ndarray, opening: int, rng: np.random.Generator
    ) -> Iterator[Written]:
        """Each piece's first frame, then each one's second, and so on."""
        (firsts, stops), length = pieces.T, self.sensor.length
        room = self.packet_bytes and self.packet_bytes - OVERHEAD_V2
        while len(firsts):
            wanted, frames = np.minimum(stops - firsts, length), np.zeros((len(firsts), length))
            for frame, first, size in zip(frames, firsts.tolist(), wanted.tolist(), strict=True):
                frame[:size] = self._read(first, size)
            noise = None
            if self.faults.noise is not None:
                noise = self.sensor.draw_noise(rng, len(frames)) * np.float64(self._noise)
            rows = self.sensor.encode(frames, opening, wanted, noise, room)
            samples = layout.samples_of(rows)
            yield Written(firsts, frames, samples, rows)
            has_more = firsts + samples < stops
            firsts, stops = (firsts + samples)[has_more], stops[has_more]

    @property
    def _peak(self) -> float:
        return max(self.high - self.zero, self.zero - self.low)

    @cached_property
    def _noise(self) -> float:
        """The deviation of the comparator's noise, which is relative to the channel's."""
        total = sum(block.sum() for block in self._blocks())
        squares = sum(np.square(block - total / self.size).sum() for block in self._blocks())
        return math.sqrt(squares / self.size * self.faults.noise_power)

    def _blocks(self) -> Iterator[np.ndarray]:
        for first in range(0, self.size, _SAMPLES_AT_ONCE):
            yield self._read(first, min(_SAMPLES_AT_ONCE, self.size - first))

    def _read(self, first: int, size: int) -> np.ndarray:
        values = self.spool.read(self.offset + first, size) - self.zero
        return np.ldexp(values, -self.octaves) if self.octaves else values
