"""The graph form of the tracker."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers import tracking
from keras_onebit.layers.counting import CountScale, to_counts
from keras_onebit.layers.local import LocalProblem, LocalStart
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.scaling import Units
from keras_onebit.layers.sensor_graph import Effort, Graph, Rate, SensorGraph, Tensors
from keras_onebit.sensors.counts import Counts, fit_counts
from keras_onebit.sensors.sensor import Sensor
from keras_onebit.sensors.tracker import Tracker
from keras_onebit.sensors.tracker_fit import GENERATIONS, fit_tracker
from keras_onebit.sensors.tracker_rule import SHAPES, delta_tables
from keras_onebit.settings import Settings
from keras_onebit.signals.sources import Source

_UNTRAINED = Counts(2.0**-12, 0.0)


class TrackerTables(CountScale):
    """The counts' unit and zero, then the rule. Gradients train none of them."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(_UNTRAINED, **kwargs)
        first = delta_tables(0.02 / _UNTRAINED.unit, 1 / _UNTRAINED.unit)
        self.tables = {name: self.add_array(name, first[name], trainable=False) for name in SHAPES}
        self.built = True

    def write(self, tracker: Tracker) -> None:
        self.set_counts(tracker.counts)
        for name, table in tracker.tables().items():
            self.tables[name].assign(table)

    def tensors(self) -> Tensors:
        return {name: tf.convert_to_tensor(table) for name, table in self.tables.items()}


class TrackerGraph(SensorGraph):
    def __init__(self, settings: Settings, units: Units) -> None:
        super().__init__(settings, units)
        self.encoder = TrackerTables(dtype="float32")
        self.start = LocalStart(settings.bits, settings.length, dtype="float32")

    def sense(self, signals: tf.Tensor, noise: Any = None, training: bool = False) -> tf.Tensor:
        counts, bits = self.encoder.of_signals(signals, self.units), self.settings.bits
        if noise is not None:
            measured = tracking.interpolate(counts, bits)
            noise = ops.add_noise(measured, noise) - measured
        return tracking.fire(counts, bits, self.encoder.tensors(), noise)

    def groups(self) -> dict[str, list[keras.Variable]]:
        return {"sensing_matrix": [], "thresholds": []}  # `fit` reads the settings

    def fit(
        self, signals: np.ndarray, source: Source, rng: np.random.Generator, effort: Effort
    ) -> None:
        settings = self.settings
        counts = fit_counts(signals * self.units.scale.numpy() + self.units.mean.numpy())
        generations = round(GENERATIONS * effort.share) * ("thresholds" not in settings.freeze)
        with effort.bar(generations, "Fitting the tracker") as bar:
            tracker = fit_tracker(
                source.draw,
                settings.length,
                settings.bits,
                counts,
                settings.faults,
                rng,
                generations=generations,
                progress=lambda *_: bar.update(),
            )
        self.encoder.write(tracker)

    def fit_start(
        self, signs: np.ndarray, signals: np.ndarray, basis: np.ndarray | None, source: Source
    ) -> None:
        self.start.fit(signs, *self._follow(self.tensors(None), tf.constant(signs)), signals)

    def rates(self, on_data: bool) -> list[Rate]:
        return []

    def tensors(self, basis: tf.Tensor | None) -> Tensors:
        settings, units, (unit, zero) = self.settings, self.units, tf.unstack(self.encoder.counts)
        shift = tf.cast((zero - units.mean) / units.scale, tf.float32)
        tensors = {
            "tables": self.encoder.tensors(),
            "gain": tf.cast(unit / units.scale, tf.float32),
            "shift": tracking.interpolate(shift[None], settings.bits),
            "start_kernel": tf.convert_to_tensor(self.start.kernel),
            "law": tf.convert_to_tensor(self.start.law),
        }
        if not settings.row.decoder.learns_prior:  # the other decoders need Φ as a matrix
            atoms = tf.eye(settings.length) if basis is None else basis
            tensors["phi"] = tf.transpose(tracking.interpolate(atoms, settings.bits))
        return tensors

    def pose(self, tensors: Tensors, signs: tf.Tensor, sparsity: Any) -> tuple[Any, tf.Tensor]:
        thresholds, steps = self._follow(tensors, signs)
        start = self.start.estimate(tensors["start_kernel"], thresholds, signs * steps)
        if "phi" not in tensors:
            log_spread = tf.math.log(steps) * tensors["law"][0] + tensors["law"][1]
            return LocalProblem(signs, thresholds, log_spread), start
        if "basis" in tensors:
            start = tf.matmul(start, tensors["basis"], transpose_b=True)
        return Problem(signs, tensors["phi"], thresholds, sparsity), start

    def _follow(self, tensors: Tensors, signs: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        counts, steps = tracking.follow(signs, tensors["tables"])
        return counts * tensors["gain"] + tensors["shift"], steps

    def device(self, sensor: Sensor) -> Graph:
        def compare(weights: Tensors, frames: tf.Tensor) -> tf.Tensor:
            return tracking.fire(to_counts(weights, frames), self.settings.bits, weights["tables"])

        return Graph(self.encoder.device_weights() | {"tables": self.encoder.tensors()}, compare)
