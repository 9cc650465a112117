"""The graph form of the tracker."""

from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Recipe
from keras_onebit.models.base import Effort, Tensors
from keras_onebit.models.counting import UNTRAINED_UNIT
from keras_onebit.models.tracking.graph import LocalStart, RuleGraph, RuleTables
from keras_onebit.models.tracking.network import LocalProblem, interpolate
from keras_onebit.models.tracking.tracker import graph_rule as tracker_rule
from keras_onebit.models.tracking.tracker.fit import GENERATIONS, fit_tracker
from keras_onebit.models.tracking.tracker.rule import delta_tables
from keras_onebit.models.units import Units
from keras_onebit.sensors.counts import fit_counts
from keras_onebit.settings import Settings
from keras_onebit.signals.sources import Source


class TrackerGraph(RuleGraph):
    def __init__(self, settings: Settings, units: Units, recipe: Recipe) -> None:
        super().__init__(settings, units, recipe)
        self.encoder = RuleTables(delta_tables(0.02 / UNTRAINED_UNIT, 1 / UNTRAINED_UNIT))
        self.start = LocalStart(settings.bits, settings.length, dtype="float32")

    def fire(self, counts: tf.Tensor, tables: Tensors, noise: Any = None) -> tf.Tensor:
        if noise is not None:
            measured = interpolate(counts, self.settings.bits)
            noise = ops.add_noise(measured, noise) - measured
        return tracker_rule.fire(counts, self.settings.bits, tables, noise)

    def fit(
        self, signals: np.ndarray, source: Source, rng: np.random.Generator, effort: Effort
    ) -> None:
        settings = self.settings
        counts = fit_counts(signals * self.units.scale.numpy() + self.units.mean.numpy())
        generations = self.generations(GENERATIONS, effort)
        with effort.bar(generations, "Fitting the tracker") as bar:
            tracker = fit_tracker(
                source.draw,
                settings.length,
                settings.bits,
                counts,
                settings.faults,
                rng,
                generations=generations,
                progress=bar.update,
            )
        self.encoder.write(tracker)

    def fit_start(
        self, signs: np.ndarray, signals: np.ndarray, basis: np.ndarray | None, source: Source
    ) -> None:
        self.start.fit(signs, *self._follow(self.tensors(None), tf.constant(signs)), signals)

    def tensors(self, basis: tf.Tensor | None) -> Tensors:
        settings, tensors = self.settings, self.encoder.tensors(self.units) | self.start.tensors()
        tensors["shift"] = interpolate(tensors["shift"][None], settings.bits)
        if not settings.row.decoder.is_network:
            atoms = tf.eye(settings.length) if basis is None else basis
            tensors["phi"] = tf.transpose(interpolate(atoms, settings.bits))
        return tensors

    def problem_and_start(
        self, tensors: Tensors, signs: tf.Tensor, sparsity: Any
    ) -> tuple[Any, tf.Tensor]:
        thresholds, steps = self._follow(tensors, signs)
        start = self.start.estimate(tensors, thresholds, signs * steps)
        if "phi" not in tensors:
            return LocalProblem(signs, thresholds, self.start.log_deviation(tensors, steps)), start
        if "basis" in tensors:
            start = tf.matmul(start, tensors["basis"], transpose_b=True)
        return Problem(signs, tensors["phi"], thresholds, sparsity), start

    def _follow(self, tensors: Tensors, signs: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        counts, steps = tracker_rule.follow(signs, tensors["tables"])
        return counts * tensors["gain"] + tensors["shift"], steps
