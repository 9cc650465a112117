"""A sensor and a decoder that are made by the steps of CONTRIBUTING.md, outside the package."""

import hashlib

import numpy as np
import tensorflow as tf

import keras_onebit as ko
from keras_onebit import ops
from keras_onebit.architectures.sensors import Encoder
from keras_onebit.layers.graphs.sensor import Graph, SensorGraph
from keras_onebit.layers.named import NamedWeights
from keras_onebit.layers.problem import Problem
from keras_onebit.sensors.sensor import Sensor
from keras_onebit.signals.ranges import Range


def repeats(length, bits):
    return np.eye(length)[np.arange(bits) % length]


class Ladder(Sensor):
    """A flash converter: every sample meets a few fixed levels."""

    def __init__(self, layout, weights):
        units, self.phi = Range.from_weights(weights["units"]), repeats(layout.length, layout.bits)
        self.levels = weights["encoder"]["value"].astype(float) * units.scale
        self.levels += self.phi @ units.mean

    def compare(self, frames, noise=None):
        return self.measure(frames) + (0 if noise is None else noise) >= self.levels

    def thresholds_for(self, bits):
        return np.tile(self.levels, (len(bits), 1))

    @property
    def fingerprint(self):
        return hashlib.sha256(b"ladder" + self.levels.tobytes()).hexdigest()[:32]


class Held(NamedWeights):
    def __init__(self, *shape):
        super().__init__()
        self.value = self.add_array("value", np.zeros(shape), trainable=False)
        self.built = True


class LadderGraph(SensorGraph):
    def __init__(self, settings, units):
        super().__init__(settings, units)
        self.encoder, self.start = Held(settings.bits), Held(settings.bits, settings.length)
        self.phi = tf.constant(repeats(settings.length, settings.bits), tf.float32)

    def sense(self, signals, noise=None, training=False):
        measured = tf.matmul(tf.cast(signals, tf.float32), self.phi, transpose_b=True)
        return ops.sign(measured - self.encoder.value)

    def fit(self, signals, source, rng, effort):
        rungs = self.settings.bits // self.settings.length
        levels = np.quantile(signals, (np.arange(rungs) + 0.5) / rungs)
        self.encoder.value.assign(levels.repeat(self.settings.length))

    def fit_start(self, signs, signals, basis, source):
        targets = signals if basis is None else signals @ basis.T
        self.start.value.assign(np.linalg.lstsq(signs, targets, rcond=None)[0])

    def tensors(self, basis):
        phi = self.phi if basis is None else tf.matmul(self.phi, basis, transpose_b=True)
        return {"phi": phi, "levels": self.encoder.value + 0, "start": self.start.value + 0}

    def problem_and_start(self, tensors, signs, sparsity):
        problem = Problem(signs, tensors["phi"], tensors["levels"], sparsity)
        return problem, tf.matmul(signs, tensors["start"])

    def device(self, sensor):
        def compare(weights, frames):
            return ops.sign(tf.matmul(frames, self.phi, transpose_b=True) - weights["levels"])

        return Graph({"levels": tf.constant(sensor.levels, tf.float32)}, compare)


class Perceptron(ko.layers.UnrolledLayer):
    """A step along the rows whose bits the estimate gets wrong."""

    def defaults(self, length, statistics):
        size = length**-0.5 if self.direction_only else 1.0
        return {"step_size": size * 0.93 ** np.arange(self.iterations) / statistics.redundancy}

    def iterate(self, problem, state, parameters):
        wrong = problem.signs - tf.tanh(50 * problem.margins(state[0]))
        return (state[0] + parameters["step_size"] * problem.back_project(wrong),)


LADDER = Encoder(Ladder, "tests.toys:LadderGraph")
