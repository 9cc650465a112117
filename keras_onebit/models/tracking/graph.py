"""What the graph forms of the tracker and of the paced sensor share."""

from abc import abstractmethod
from typing import Any, cast

import numpy as np
import tensorflow as tf

from keras_onebit.layers.named import FullPrecision
from keras_onebit.layers.network.patches import Patches
from keras_onebit.models.base import Effort, Graph, Tensors
from keras_onebit.models.counting import CountScale, to_counts
from keras_onebit.models.sensor_graph import SensorGraph
from keras_onebit.models.tracking.network import Slots
from keras_onebit.models.tracking.rules import RuleSensor, Tables
from keras_onebit.models.tracking.tracker.rule import MEMORY
from keras_onebit.models.units import Units
from keras_onebit.sensors.matrices import ridge
from keras_onebit.sensors.sensor import FixedRateSensor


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
    coupling = "local"

    def decoder_options(self) -> dict[str, Any]:
        return {"coupling": self.coupling} if self.settings.row.decoder.is_network else {}

    @abstractmethod
    def fire(self, counts: tf.Tensor, tables: Tensors, noise: Any = None) -> tf.Tensor:
        """Whole counts (batch, n) to ±1 (batch, m). `noise` is as `sense` takes it."""

    def sense(self, signals: tf.Tensor, noise: Any = None, training: bool = False) -> tf.Tensor:
        return self.fire(self.encoder.of_signals(signals, self.units), self.encoder.tables, noise)

    def sense_frames(self, frames: tf.Tensor, training: bool) -> tf.Tensor:
        if not tf.executing_eagerly():
            return self.fire(self.encoder.of_frames(frames), self.encoder.tables)
        # No gradient passes through a rule, and NumPy gives the same bits far sooner.
        sensor = cast(RuleSensor, self.settings.family.sensor({"encoder": self.encoder.arrays()}))
        return tf.where(sensor.compare(frames.numpy().astype(float)), 1.0, -1.0)

    def generations(self, usual: int, effort: Effort) -> int:
        is_frozen = "thresholds" in self.settings.freeze or not self.encoder.trainable
        return 0 if is_frozen else round(usual * effort.share)

    def contradicted(self, problem: Any, estimate: tf.Tensor) -> tf.Tensor:
        """None: every bit pattern is a valid output, so a flipped bit cannot be told."""
        return tf.nn.relu(problem.signs[:, :1] - 1)

    def device(self, sensor: FixedRateSensor) -> Graph:
        def compare(weights: Tensors, frames: tf.Tensor) -> tf.Tensor:
            return self.fire(to_counts(weights, frames), weights["tables"])

        tables = self.encoder.tensors(self.units)["tables"]
        return Graph(self.encoder.device_weights() | {"tables": tables}, compare)


class LocalStart(FullPrecision):
    """Each patch of z₀ from the thresholds and the signed steps of it and its two neighbours."""

    def __init__(self, bits: int, length: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._patches = Patches((length,))
        self._slots = Slots(self._patches, bits)
        size, width = self._patches.size, self._slots.width
        nearest = np.eye(6 * width)[2 * width + np.arange(size) * width // size].T
        self.kernel = self.add_array("kernel", nearest, trainable=False)
        # The logarithm of the error is about `law[0] * log(step) + law[1]`.
        self.law = self.add_array("law", np.array([1.0, 0.0]), trainable=False)
        self.built = True

    def tensors(self) -> dict[str, tf.Tensor]:
        return tf.nest.map_structure(tf.convert_to_tensor, {"kernel": self.kernel, "law": self.law})

    def estimate(self, tensors: Any, thresholds: tf.Tensor, moves: tf.Tensor) -> tf.Tensor:
        return self._patches.join(tf.matmul(self._windows(thresholds, moves), tensors["kernel"]))

    def log_deviation(self, tensors: Any, steps: tf.Tensor) -> tf.Tensor:
        return tf.math.log(steps) * tensors["law"][0] + tensors["law"][1]

    def fit(
        self, signs: tf.Tensor, thresholds: tf.Tensor, steps: tf.Tensor, signals: np.ndarray
    ) -> None:
        windows = self._windows(thresholds, signs * steps).numpy().astype(np.float64)
        targets = self._patches.cut(signals).numpy()
        kernel = ridge(windows, targets, 1e-6, 1e-9)
        powers = np.square(targets - windows @ kernel).mean(axis=1) + 1e-20
        logs = np.log(self._slots.fill(steps).numpy()).mean(axis=1)
        errors = np.log(powers / powers.mean()) / 2
        slope = np.clip(np.cov(logs, errors)[0, 1] / (logs.var() + 1e-3), 0, 1)
        self.kernel.assign(kernel)
        self.law.assign([slope, np.mean(errors - slope * logs)])

    def _windows(self, thresholds: tf.Tensor, moves: tf.Tensor) -> tf.Tensor:
        # The first comparisons search for the level. What they found stands in for them.
        bits = thresholds.shape[1]
        first = min(MEMORY, bits - 1)
        level = thresholds[:, first : first + 1]
        thresholds = tf.concat([level] * first + [thresholds[:, first:]], axis=1)
        moves *= (np.arange(bits) >= first).astype(np.float32)
        own = tf.concat([self._slots.fill(thresholds), self._slots.fill(moves)], axis=1)
        own = tf.reshape(own, (-1, self._patches.count, own.shape[1]))
        padded = tf.concat([own[:, :1], own, own[:, -1:]], axis=1)
        windows = tf.concat([padded[:, :-2], own, padded[:, 2:]], axis=2)
        return tf.reshape(windows, (-1, windows.shape[2]))
