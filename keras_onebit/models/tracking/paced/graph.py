"""The graph form of the paced sensor."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from keras_onebit.layers.unrolled import Recipe
from keras_onebit.models.base import Effort, Tensors
from keras_onebit.models.counting import UNTRAINED_UNIT
from keras_onebit.models.tracking.graph import LocalStart, RuleGraph, RuleTables
from keras_onebit.models.tracking.network import LocalProblem
from keras_onebit.models.tracking.paced import graph_rule as paced_rule
from keras_onebit.models.tracking.paced import search
from keras_onebit.models.tracking.paced.fit import fit_paced, usual_generations
from keras_onebit.models.tracking.paced.rule import OPENING_COMPARISONS, Clock
from keras_onebit.models.units import Units
from keras_onebit.sensors.counts import HIGHEST, Counts, fit_counts
from keras_onebit.settings import Settings
from keras_onebit.signals.sources import Source

# Of the training data's range, to leave room for a baseline or a gain that it did not have.
_HEADROOM = 4.0
_USUAL_STEP = 0.05

_GAIN_DEVIATION = 0.6
_FAINT, _INVERTED, _SHIFTED, _HUMMING = 0.06, 0.3, 0.3, 0.08  # shares of the frames
_FARTHEST = 0.7  # of the counts' range
_MAINS = (50.0, 60.0)


class _Replay(NamedTuple):
    """A frame's thresholds and steps, in its own units: `count = centre + size * value`."""

    thresholds: tf.Tensor
    steps: tf.Tensor
    times: tf.Tensor
    centre: tf.Tensor
    size: tf.Tensor


class PacedGraph(RuleGraph):
    """The decoder estimates the signal at the comparisons, and joins those values by lines."""

    coupling = "paced"

    def __init__(self, settings: Settings, units: Units, recipe: Recipe) -> None:
        super().__init__(settings, units, recipe)
        self.clock = Clock(settings.length, settings.bits)
        first = search.first_point(self.clock, _USUAL_STEP / UNTRAINED_UNIT)
        self.encoder = RuleTables(search.SPACE.to_tables(first))
        self.start = LocalStart(settings.bits, settings.bits, dtype="float32")
        self._is_later = (np.arange(settings.bits) >= OPENING_COMPARISONS).astype(np.float32)

    def fire(self, counts: tf.Tensor, tables: Tensors, noise: Any = None) -> tf.Tensor:
        if noise is not None:  # relative to the training data, whatever gain a frame was given
            noise /= self.encoder.tensors(self.units)["gain"]
        return paced_rule.fire(counts, self.clock, tables, noise)

    def draw(self, source: Source, rng: np.random.Generator, count: int) -> tuple[Any, Any]:
        frames, gains = self._varied(source, Counts(*self.encoder.counts.numpy()), rng, count)
        return self.units.normalise(frames), gains**-2.0

    def fit(
        self, signals: np.ndarray, source: Source, rng: np.random.Generator, effort: Effort
    ) -> None:
        scale = float(self.units.scale.numpy())
        counts = fit_counts(signals * scale + self.units.mean.numpy(), _HEADROOM)
        generations = self.generations(usual_generations(self.settings.bits), effort)
        with effort.bar(generations, "Fitting the sensor") as bar:
            sensor = fit_paced(
                lambda rng, count: self._varied(source, counts, rng, count),
                self.clock,
                counts,
                self.settings.faults.noise_power**0.5 * scale / counts.unit,
                rng,
                generations,
                bar.update,
            )
        self.encoder.write(sensor)
        # Within its counts the sensor takes any level, so only beyond them is a warning due.
        reach = np.abs(self.units.normalise(np.array(counts.full_scale())[:, None])).max()
        self.units.peak.assign(reach)
        self.units.loudest.assign(reach)

    def fit_start(
        self, signs: np.ndarray, signals: np.ndarray, basis: np.ndarray | None, source: Source
    ) -> None:
        tensors = self.tensors(None)
        replay = self._replay(tensors, tf.constant(signs))
        targets = self._at_comparisons(tensors, replay, signals)
        self.start.fit(signs * self._is_later, replay.thresholds, replay.steps, targets)

    def targets(self, tensors: Tensors, signs: tf.Tensor, coefficients: np.ndarray) -> np.ndarray:
        return self._at_comparisons(tensors, self._replay(tensors, signs), coefficients)

    def tensors(self, basis: tf.Tensor | None) -> Tensors:
        return self.encoder.tensors(self.units) | self.start.tensors()

    def problem_and_start(
        self, tensors: Tensors, signs: tf.Tensor, sparsity: Any
    ) -> tuple[Any, tf.Tensor]:
        thresholds, steps, times, centre, size = self._replay(tensors, signs)
        start = self.start.estimate(tensors, thresholds, signs * self._is_later * steps)
        log_deviation = self.start.log_deviation(tensors, steps)
        waits = tf.concat([times[:, 1:], times[:, -1:] + 1], axis=1) - times
        hints = (
            log_deviation - tf.reduce_mean(log_deviation, axis=1, keepdims=True),
            tf.math.log(waits * (self.clock.bits / self.clock.total)),
        )
        before, into = self._places(times, waits)

        def to_samples(values: tf.Tensor) -> tf.Tensor:
            values = tf.reshape((centre + size * values) * tensors["gain"], (-1,))
            here, there = (
                tf.gather(values, i) for i in (before, before + tf.cast(into > 0, tf.int32))
            )
            return here + into * (there - here) + tensors["shift"]

        return LocalProblem(signs, thresholds, log_deviation, hints, to_samples), start

    def _varied(self, source: Source, counts: Counts, rng: np.random.Generator, count: int) -> Any:
        rate = source.tracks[0].sample_rate if source.tracks else None
        return varied(source.draw(rng, count), counts, rate, rng)

    def _replay(self, tensors: Tensors, signs: tf.Tensor) -> _Replay:
        """Each frame is centred and scaled by itself, so the decoder sees no level and no gain."""
        counts, steps, times = paced_rule.follow(signs, self.clock, tensors["tables"])
        # What the opening found stands in for its thresholds.
        later = counts[:, OPENING_COMPARISONS:]
        counts = tf.concat([later[:, :1]] * OPENING_COMPARISONS + [later], axis=1)
        centre = tf.reduce_mean(counts, axis=1, keepdims=True)
        counts -= centre
        size = tf.sqrt(tf.reduce_mean(tf.square(counts) + tf.square(steps), axis=1, keepdims=True))
        return _Replay(counts * (1 / size), steps * (1 / size), times, centre, size)

    def _places(self, times: tf.Tensor, waits: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """For each sample: the comparison before it, counted through the whole batch, and the
        share of the way to the next one. Past the last comparison that share is zero.
        """
        length, ticks, count = self.clock.length, self.clock.ticks, tf.shape(times)[0]
        # TFLite cannot search a sorted list. So each comparison marks the next sample instead.
        marked = tf.cast(tf.math.ceil(times * (1 / ticks)), tf.int32)
        marked = tf.reshape(marked + tf.range(count)[:, None] * length, (-1, 1))
        marks = tf.scatter_nd(marked, tf.ones(tf.shape(marked)[:1], tf.int32), [count * length])
        before = tf.reshape(tf.cumsum(marks), (-1, length)) - 1
        slopes = (np.arange(self.clock.bits) < self.clock.bits - 1).astype(np.float32) / waits
        time, slope = (tf.gather(tf.reshape(part, (-1,)), before) for part in (times, slopes))
        return before, (np.arange(length, dtype=np.float32) * ticks - time) * slope

    def _at_comparisons(self, tensors: Tensors, replay: _Replay, signals: np.ndarray) -> np.ndarray:
        levels = self.clock.levels((signals - tensors["shift"].numpy()) / tensors["gain"].numpy())
        counts = np.take_along_axis(levels, replay.times.numpy().astype(int), axis=1)
        return ((counts - replay.centre) / replay.size).numpy()


def varied(
    frames: np.ndarray, counts: Counts, sample_rate: float | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """`frames` (count, n) changed, in the user's units, and the gain of each, (count, 1)."""
    column = len(frames), 1

    def some(share: float) -> np.ndarray:
        return rng.random(column) < share

    levels = frames.mean(axis=1, keepdims=True)
    waves = (frames - levels) * np.where(some(_INVERTED), -1, 1)
    if sample_rate and sample_rate > 2 * max(_MAINS):
        turns = rng.choice(_MAINS, column) / sample_rate * np.arange(frames.shape[1])
        size = some(_HUMMING) * rng.uniform(0, 0.4, column) * waves.std(axis=1, keepdims=True)
        waves += size * np.sin(2 * np.pi * (turns + rng.random(column)))
    gains = rng.lognormal(-0.1, _GAIN_DEVIATION, column) * np.where(some(_FAINT), 0.2, 1)
    levels += some(_SHIFTED) * rng.uniform(-1, 1, column) * (_FARTHEST * HIGHEST * counts.unit)
    return (levels + gains * waves).clip(*counts.full_scale()), gains
