"""A paced sensor's tables, fitted to data by evolution strategies."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from keras_onebit.models.tracking.evolution import best, downhill
from keras_onebit.models.tracking.paced import search
from keras_onebit.models.tracking.paced.rule import OPENING_COMPARISONS, Clock, Trace, run_rule
from keras_onebit.models.tracking.paced.sensor import Paced
from keras_onebit.sensors.counts import Counts
from keras_onebit.sensors.matrices import ridge

#: Gives so many training frames in the user's units, and the gain (count, 1) that each was given.
Draw = Callable[[np.random.Generator, int], tuple[np.ndarray, np.ndarray]]

_PAIRS = 96
_COMPARISONS = 8192  # that each rule makes in a generation
_FIRST_RATE, _DECAY = 0.38, 0.45  # the rate is that of 1,000 generations, and the decay their sum
# A root of each frame's error stands in for decibels: quiet recordings count as well as loud ones.
_POWER = 0.25
_SIDE = 4  # the comparisons that the smoother reads on either side
_LATER = slice(OPENING_COMPARISONS, None)  # the comparisons after the opening
_FIRST_SAMPLES, _FIRST_WEIGHT = 32, 2.0


def usual_generations(bits: int) -> int:
    """What takes two or three minutes."""
    return 1200 * 2048 // max(bits, 2048)


def fit_paced(
    draw: Draw,
    clock: Clock,
    counts: Counts,
    noise: float,
    rng: np.random.Generator,
    generations: int,
    progress: Callable[[], object] | None = None,
) -> Paced:
    """The best sensor found. `noise` is the comparator's, as a standard deviation in counts."""
    trial, moves = _Trial(draw, clock, counts, noise), search.Moves()
    frames, gains = draw(rng, 64)
    deviation = float(np.median(frames.std(axis=1) / gains[:, 0])) / counts.unit
    guesses = product((0.005, 0.02, 0.08, 0.3), (0.0, 1.0))
    first = best([search.first_point(clock, s * deviation, p) for s, p in guesses], trial.loss, rng)
    point, each = first, min(max(_COMPARISONS // clock.bits, 1), 16)
    rate = _FIRST_RATE * (1000 / max(generations, 100)) ** 0.25
    for done in range(generations):
        if done % 50 == 0 or done in (10, 25):
            trial.refit(point, rng)
        changes = moves.draw(rng, _PAIRS) * (1 - 0.4 * done / generations)
        errors = trial.errors(np.concatenate([point + changes, point - changes]), rng, each)
        # Entries that hardly matter would wander off, were they not drawn back.
        move = rate * downhill(changes, errors**_POWER) + _DECAY / generations * (first - point)
        point = point + move * (1 + np.cos(np.pi * done / generations)) / 2
        if progress is not None:
            progress()
    tables = search.SPACE.to_tables(best([first, point], trial.loss, rng))
    return Paced(clock.length, clock.bits, counts, tables)


@dataclass
class _Trial:
    """Sends frames through rules, and decodes them by a linear filter along the comparisons."""

    draw: Draw
    clock: Clock
    counts: Counts
    noise: float
    filters: Any = None  # (2, inputs): one that always acts, and one that acts by the wait

    def refit(self, point: np.ndarray, rng: np.random.Generator) -> None:
        frames = np.arange(max(2**16 // self.clock.bits, 4))
        levels, _, trace = self._send(point[None], frames * 0, frames, len(frames), rng)
        windows, waits = self._windows(trace), self._waits(trace)
        misses = (levels[frames, trace.times] - trace.thresholds)[_LATER]
        inputs = windows[_LATER].transpose(0, 2, 1).astype(float)
        inputs[..., ::2] -= trace.thresholds[_LATER, :, None]  # so that no level is preferred
        inputs = np.dstack([inputs, inputs * self._slowness(waits)[_LATER, :, None]])
        weights = waits[_LATER] ** 0.5
        weights = weights * (np.square(misses * weights).mean(axis=0) + 1) ** ((_POWER - 1) / 2)
        inputs = (inputs * weights[..., None]).reshape(misses.size, -1)
        filters = ridge(inputs, (misses * weights).ravel(), 1e-4, 1e-6).reshape(2, -1)
        filters[:, 2 * _SIDE] += [1, 0] - filters[:, ::2].sum(axis=1)
        self.filters = filters.astype(np.float32)

    def errors(self, points: np.ndarray, rng: np.random.Generator, each: int) -> np.ndarray:
        """Mean squared errors (rules, each). Rules that are half the stack apart share frames."""
        half = -(-len(points) // 2) * each
        rules, count = np.arange(len(points)).repeat(each), max(each, half // 16)
        frames = np.arange(len(rules)) % half % count
        levels, gains, trace = self._send(points, rules, frames, count, rng)
        waits, total = self._waits(trace), np.zeros(len(rules))
        windows, first = self._windows(trace), frames * self.clock.total
        # One tick of each wait stands for all, which spares mapping the comparisons to samples.
        shares = (np.arange(self.clock.bits) * 0.618034 % 1).astype(np.float32)[:, None]
        for start in range(0, self.clock.bits, 32):  # in pieces that stay in the cache
            own, more = slice(start, start + 32), slice(start, start + 33)
            always, by_wait = (self.filters @ windows[more]).swapaxes(0, 1)
            values = always + by_wait * self._slowness(waits[more])
            wait, times = waits[own], trace.times[own]
            into = np.floor(shares[own] * wait)
            slopes = np.diff(values, axis=0, append=values[-1:])[: len(wait)] / wait
            truth = levels.take(first + (times + into.astype(np.int32)), mode="wrap")
            squares = np.square(values[: len(wait)] + slopes * into - truth) * wait
            if times.min() < (early := _FIRST_SAMPLES * self.clock.ticks):
                squares[times < early] *= _FIRST_WEIGHT  # or the search would neglect the start
            total += squares.sum(axis=0)
        return ((total / self.clock.total + 0.01) / gains[frames, 0] ** 2).reshape(-1, each)

    def loss(self, point: np.ndarray, rng: np.random.Generator) -> float:
        """Of one rule, with filters of its own."""
        self.refit(point, rng)
        errors = self.errors(point[None], rng, min(2**18 // self.clock.bits, 256))
        return float(np.mean(errors**_POWER))

    def _send(
        self,
        points: np.ndarray,
        rules: np.ndarray,
        frames: np.ndarray,
        count: int,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray, Trace]:
        """The levels and gains of `count` fresh frames, and what each lane makes of its own."""
        values, gains = self.draw(rng, count)
        levels, noise = self.clock.levels(self.counts.from_values(values)), None
        if self.noise:
            noise = (
                rng.standard_normal((self.clock.bits, count), np.float32)[:, frames] * self.noise
            )
        tables = search.SPACE.to_tables(points)
        trace = run_rule(tables, self.clock, levels, noise=noise, lanes=(rules, frames))
        return levels, gains, trace

    def _windows(self, trace: Trace) -> np.ndarray:
        """The thresholds and kicks around each comparison in turn, (m, inputs, lanes)."""
        both = np.zeros((self.clock.bits + 2 * _SIDE, 2, trace.bits.shape[1]), np.float32)
        inner = slice(_SIDE + OPENING_COMPARISONS, -_SIDE)
        both[inner, 0], both[inner, 1] = trace.thresholds[_LATER], trace.kicks[_LATER]
        both[: inner.start, 0], both[inner.stop :, 0] = trace.thresholds[[OPENING_COMPARISONS, -1]]
        rows = both.reshape(-1, both.shape[-1])
        return sliding_window_view(rows, 4 * _SIDE + 2, axis=0)[::2].swapaxes(1, 2)

    def _waits(self, trace: Trace) -> np.ndarray:
        return np.diff(trace.times, axis=0, append=np.int32(self.clock.total)).astype(np.float32)

    def _slowness(self, waits: np.ndarray) -> np.ndarray:
        usual = self.clock.total / self.clock.bits
        return (waits - usual) / (waits + usual)
