"""A tracker's tables, fitted to data by evolution strategies."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_onebit.models.tracking.evolution import best, downhill
from keras_onebit.models.tracking.interpolation import levels_of, taps, weighted_sums
from keras_onebit.models.tracking.rules import Tables
from keras_onebit.models.tracking.tracker import search
from keras_onebit.models.tracking.tracker.rule import Trace, run_rule
from keras_onebit.models.tracking.tracker.sensor import Tracker
from keras_onebit.models.tracking.tracker.smoother import Smoother
from keras_onebit.sensors.counts import Counts
from keras_onebit.sensors.faults import Faults

Draw = Callable[[np.random.Generator, int], np.ndarray]

GENERATIONS = 1200
_PAIRS = 24
_FRAMES = 64
_SMOOTHER_FRAMES = 1024
# The rule does not know the frame's length, so longer frames are fitted on pieces.
_MOST_BITS = 1024
_OPENING_PIECE_BITS = 32
# A root of each frame's error stands in for decibels: quiet recordings count as well as loud ones.
_POWER = 0.3
_GAIN_DEVIATION = 0.2


def fit_tracker(
    draw: Draw,
    length: int,
    bits: int,
    counts: Counts,
    faults: Faults,
    rng: np.random.Generator,
    generations: int,
    progress: Callable[[], object] | None = None,
) -> Tracker:
    """The best tracker found, which is the first one if the search did not improve on it.

    `draw(rng, count)` gives frames in the user's units. A generation tries 48 rules on 64 of them.
    """
    rate, leaky = bits / length, faults.flip > 0
    deviation = max(float(counts.from_values(draw(rng, 256)).std()), 1.0)

    def on_pieces(comparisons: int) -> _Trial:
        piece = min(length, max(2, round(comparisons / rate)))
        return _Trial(draw, piece, round(piece * rate), counts, deviation, faults)

    trial = on_pieces(_MOST_BITS)
    first = best(search.first_guesses(deviation, rate, leaky), trial.loss, rng)
    point, moves = search.SPACE.to_point(first), search.Moves(rate, leaky)
    # Finding the level fails seldom but badly, so its rows are judged on many short pieces.
    stages = [
        (on_pieces(_OPENING_PIECE_BITS), moves.opening, 8 * _FRAMES, 1.0),
        (trial, ~moves.opening, _FRAMES, _POWER),
    ]

    for done in range(generations):
        pace = 0.1 * (1 + np.cos(np.pi * done / generations))
        for judge, free, count, power in stages:
            changes = moves.draw(rng, _PAIRS) * free
            rules = search.SPACE.to_tables(np.concatenate([point + changes, point - changes]))
            if done % (15 if done < 60 else 60) == 0:
                judge.refit(rules, rng)
            errors = judge.errors(rules, rng, count)
            point = search.within_range(point + pace * downhill(changes, errors**power))
        if progress is not None:
            progress()
    tables = best([first, search.SPACE.to_tables(point)], trial.loss, rng)
    return Tracker(length, bits, counts, tables)


@dataclass
class _Trial:
    """Sends frames through stacks of rules, all with the same faults, and decodes them."""

    draw: Draw
    length: int
    bits: int
    counts: Counts
    deviation: float
    faults: Faults
    smoother: Any = None

    def refit(self, rules: Tables, rng: np.random.Generator) -> None:
        """One smoother serves all the rules, each of which shows it frames of its own."""
        frames = self._frames(rng, _SMOOTHER_FRAMES)
        some = {name: table[:: -(-len(table) // 16)] for name, table in rules.items()}
        self.smoother = Smoother.fit(*self._send(some, frames, len(some["rise"]), rng), frames)

    def errors(self, rules: Tables, rng: np.random.Generator, count: int) -> np.ndarray:
        """Mean squared errors (rules, count), relative to the data's variance."""
        frames = self._frames(rng, count)
        estimates = self.smoother(*self._send(rules, frames, 1, rng))
        misses = estimates.T.reshape(self.length, -1, count)
        misses -= np.ascontiguousarray(frames.T, float)[:, None]
        return np.einsum("nrf,nrf->rf", misses, misses) / (self.length * self.deviation**2) + 1e-12

    def loss(self, tables: Tables, rng: np.random.Generator) -> float:
        """Of one rule, with a smoother of its own."""
        rules = {name: table[None] for name, table in tables.items()}
        self.refit(rules, rng)
        return float(np.mean(self.errors(rules, rng, 512) ** _POWER))

    def _frames(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Counts, with gains that vary, because the next recording's will."""
        frames = self.draw(rng, count)
        start = rng.integers(frames.shape[1] - self.length + 1)
        frames = frames[:, start : start + self.length].astype(np.float64)
        mean = frames.mean(axis=1, keepdims=True)
        gains = rng.lognormal(0, _GAIN_DEVIATION, mean.shape)
        return self.counts.from_values(mean + gains * (frames - mean))

    def _send(
        self, rules: Tables, frames: np.ndarray, shares: int, rng: np.random.Generator
    ) -> Trace:
        """What the decoder gets. The rules share out the frames, or with one share all get all."""
        sums = weighted_sums(frames, *taps(self.length, self.bits))
        noise = None
        if self.faults.noise is not None:
            noise = self.faults.draw_noise(rng, sums.shape) * self.deviation
        levels = levels_of(sums, noise).reshape(self.bits, shares, -1)
        trace = run_rule(rules, levels)
        if self.faults.flip:
            trace = run_rule(rules, trace.bits ^ (self.faults.draw_flips(rng, levels.shape) < 0))
        return Trace(*(part.reshape(self.bits, -1).T for part in trace))
