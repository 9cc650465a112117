"""What the graph forms of the tracker and of the paced sensor share."""

from abc import abstractmethod
from typing import Any

import tensorflow as tf

from keras_onebit.layers.graphs.counting import CountScale, to_counts
from keras_onebit.layers.graphs.sensor import Effort, Graph, SensorGraph, Tensors
from keras_onebit.layers.scaling import Units
from keras_onebit.sensors.rules import RuleSensor, Tables
from keras_onebit.sensors.sensor import Sensor


class RuleTables(CountScale):
    """The counts' unit and zero, then the tables of a `RuleSensor`. No gradient trains them."""

    def __init__(self, first: Tables) -> None:
        super().__init__(dtype="float32")
        self.tables = {name: self.add_array(name, first[name], trainable=False) for name in first}
        self.built = True

    def write(self, sensor: RuleSensor) -> None:
        self.set_counts(sensor.counts)
        for name, table in sensor.tables().items():
            self.tables[name].assign(table)

    def tensors(self, units: Units) -> Tensors:
        """The tables, and what turns counts into signals."""
        tables = {name: tf.convert_to_tensor(table) for name, table in self.tables.items()}
        return {"tables": tables} | self.to_signals(units)


class RuleGraph(SensorGraph):
    """The graph form of a `RuleSensor`."""

    encoder: RuleTables

    @abstractmethod
    def fire(self, counts: tf.Tensor, tables: Tensors, noise: Any = None) -> tf.Tensor:
        """Whole counts (batch, n) to ±1 (batch, m). `noise` is as `sense` takes it."""

    def sense(self, signals: tf.Tensor, noise: Any = None, training: bool = False) -> tf.Tensor:
        return self.fire(self.encoder.of_signals(signals, self.units), self.encoder.tables, noise)

    def sense_frames(self, frames: tf.Tensor, training: bool) -> tf.Tensor:
        if not tf.executing_eagerly():
            return self.fire(self.encoder.of_frames(frames), self.encoder.tables)
        # No gradient passes through a rule, and NumPy gives the same bits far sooner.
        sensor = self.settings.sensor_row.read(self.settings, {"encoder": self.encoder.arrays()})
        return tf.where(sensor.compare(frames.numpy().astype(float)), 1.0, -1.0)

    def generations(self, usual: int, effort: Effort) -> int:
        is_frozen = "thresholds" in self.settings.freeze or not self.encoder.trainable
        return 0 if is_frozen else round(usual * effort.share)

    def contradicted(self, problem: Any, estimate: tf.Tensor) -> tf.Tensor:
        """None: every bit pattern is a valid output, so a flipped bit cannot be told."""
        return tf.nn.relu(problem.signs[:, :1] - 1)

    def device(self, sensor: Sensor) -> Graph:
        def compare(weights: Tensors, frames: tf.Tensor) -> tf.Tensor:
            return self.fire(to_counts(weights, frames), weights["tables"])

        tables = self.encoder.tensors(self.units)["tables"]
        return Graph(self.encoder.device_weights() | {"tables": tables}, compare)
