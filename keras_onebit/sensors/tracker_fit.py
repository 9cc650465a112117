"""A tracker's tables, fitted to data by evolution strategies.

Gradients mislead here, because the bits react to the rule. So each generation tries mirrored
pairs of changed rules on the same fresh frames, and moves towards those that decode better.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_onebit import limits
from keras_onebit.arrays import real_array
from keras_onebit.sensors import tracker_search as search
from keras_onebit.sensors.counts import Counts
from keras_onebit.sensors.faults import Faults
from keras_onebit.sensors.interpolation import levels_of, taps, weighted_sums
from keras_onebit.sensors.smoother import Smoother
from keras_onebit.sensors.tracker import Tracker, threshold_values
from keras_onebit.sensors.tracker_rule import USUAL, Tables, Trace, run_rule

Draw = Callable[[np.random.Generator, int], np.ndarray]
Decode = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

GENERATIONS = 1200
_PAIRS = 24
_FRAMES = 64
_SMOOTHER_FRAMES = 1024
# The rule does not know the frame's length, so longer frames are fitted on pieces.
_MOST_BITS = 1024
_OPENING_BITS = 32
# A root of each frame's error stands in for decibels: quiet recordings count as well as loud ones.
_POWER = 0.3
_GAIN_SPREAD = 0.2


def fit_tracker(
    draw: Draw,
    length: int,
    bits: int,
    counts: Counts,
    faults: Faults,
    rng: np.random.Generator,
    *,
    generations: int = GENERATIONS,
    tables: Tables | None = None,
    decode: Decode | None = None,
    progress: Callable[[int, float], object] | None = None,
) -> Tracker:
    """The best tracker found, which is the first one if the search did not improve on it.

    Args:
        draw: `draw(rng, count)` gives training frames (count, length) in the user's units.
        generations: The effort. Each tries 48 rules on 64 frames.
        tables: Tables to refine, with smaller moves. Without them, a delta modulator is tuned.
        decode: Takes the received bits with their `thresholds_for` and `steps_for`, and gives the
            frames. Without it, a `Smoother` is fitted as the rule changes.
        progress: Called with the number of generations done, and the last one's NMSE in dB.
    """
    generations = limits.whole_number("generations", generations, 0, limits.MAX_STEPS)
    rate, leaky = bits / length, faults.flip > 0
    spread = max(float(counts.from_values(real_array("frames", draw(rng, 256))).std()), 1.0)

    def on_pieces(comparisons: int) -> _Trial:
        piece = min(length, max(2, round(comparisons / rate)))
        return _Trial(draw, piece, round(piece * rate), counts, spread, faults, decode)

    trial = on_pieces(bits if decode else _MOST_BITS)
    first = tables or trial.best(search.first_guesses(spread, rate, leaky), rng)
    first = Tracker(length, bits, counts, first).tables()
    point, moves = search.to_point(first), search.Moves(rate, leaky)
    # Finding the level fails seldom but badly, so its rows are judged on many short pieces.
    stages = [
        (on_pieces(_OPENING_BITS), moves.opening, 8 * _FRAMES, 1.0),
        (trial, ~moves.opening, _FRAMES, _POWER),
    ]
    if decode:
        stages = [(trial, np.ones_like(moves.opening), _FRAMES, _POWER)]

    for done in range(generations):
        pace = (0.1 if tables else 0.2) * (1 + np.cos(np.pi * done / generations)) / 2
        for judge, free, count, power in stages:
            changes = moves.draw(rng, _PAIRS) * free
            rules = search.to_tables(np.concatenate([point + changes, point - changes]))
            if done % (15 if done < 60 else 60) == 0:
                judge.refit(rules, rng)
            errors = judge.errors(rules, rng, count)
            point = search.within_range(point - pace * _verdicts(errors**power) @ changes)
        if progress:
            progress(done + 1, float(10 * np.log10(errors.mean())))
    return Tracker(length, bits, counts, trial.best([first, search.to_tables(point)], rng))


def _verdicts(losses: np.ndarray) -> np.ndarray:
    """How much worse the first rule of each pair did than its mirror image, as a unit vector."""
    differences = losses[:_PAIRS] - losses[_PAIRS:]
    limit = 4 * differences.std()
    verdicts = differences.clip(-limit, limit).mean(axis=1)
    return verdicts / (np.linalg.norm(verdicts) or 1.0)


@dataclass
class _Trial:
    """Sends frames through stacks of rules, all with the same faults, and decodes them."""

    draw: Draw
    length: int
    bits: int
    counts: Counts
    spread: float
    faults: Faults
    decode: Decode | None
    smoother: Any = None

    def refit(self, rules: Tables, rng: np.random.Generator) -> None:
        """One smoother serves all the rules, each of which shows it frames of its own."""
        if self.decode is None:
            frames = self._frames(rng, _SMOOTHER_FRAMES)
            some = {name: table[:: -(-len(table) // 16)] for name, table in rules.items()}
            self.smoother = Smoother.fit(*self._send(some, frames, len(some["rise"]), rng), frames)

    def errors(self, rules: Tables, rng: np.random.Generator, count: int) -> np.ndarray:
        """Mean squared errors (rules, count), relative to the data's variance."""
        frames = self._frames(rng, count)
        bits, thresholds, steps = self._send(rules, frames, 1, rng)
        if self.decode is None:
            estimates = self.smoother(bits, thresholds, steps)
        else:
            usual = rules["steps"][:, USUAL].repeat(count)[:, None]
            values = self.decode(bits, threshold_values(thresholds, self.counts), steps / usual)
            values = real_array("The decoder's output", values)
            estimates = (values - self.counts.zero) / self.counts.unit
        misses = estimates.T.reshape(self.length, -1, count)
        misses -= np.ascontiguousarray(frames.T, float)[:, None]
        return np.einsum("nrf,nrf->rf", misses, misses) / (self.length * self.spread**2) + 1e-12

    def best(self, candidates: list[dict[str, np.ndarray]], rng: np.random.Generator) -> Tables:
        seed = rng.integers(2**63)

        def loss(tables: Tables) -> float:
            same = np.random.default_rng(seed)
            rules = {name: table[None] for name, table in tables.items()}
            self.refit(rules, same)
            return float(np.mean(self.errors(rules, same, 512) ** _POWER))

        return min(candidates, key=loss)

    def _frames(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Counts, with gains that vary, because the next recording's will."""
        frames = self.draw(rng, count)
        start = rng.integers(frames.shape[1] - self.length + 1)
        frames = frames[:, start : start + self.length].astype(np.float64)
        mean = frames.mean(axis=1, keepdims=True)
        gains = rng.lognormal(0, _GAIN_SPREAD, mean.shape)
        return self.counts.from_values(mean + gains * (frames - mean))

    def _send(
        self, rules: Tables, frames: np.ndarray, shares: int, rng: np.random.Generator
    ) -> Trace:
        """What the decoder gets. The rules share out the frames, or with one share all get all."""
        sums = weighted_sums(frames, *taps(self.length, self.bits))
        noise = None
        if self.faults.noise is not None:
            noise = self.faults.draw_noise(rng, sums.shape) * self.spread
        levels = levels_of(sums, noise).reshape(self.bits, shares, -1)
        trace = run_rule(rules, levels)
        if self.faults.flip:
            trace = run_rule(rules, trace.bits ^ (self.faults.draw_flips(rng, levels.shape) < 0))
        return Trace(*(part.reshape(self.bits, -1).T for part in trace))
