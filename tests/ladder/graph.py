"""The ladder in TensorFlow."""

import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.layers.named import NamedWeights
from keras_onebit.layers.problem import Problem
from keras_onebit.models.base import Graph
from keras_onebit.models.sensor_graph import SensorGraph
from tests.ladder.sensor import repeats


class Held(NamedWeights):
    def __init__(self, *shape):
        super().__init__()
        self.value = self.add_array("value", np.zeros(shape), trainable=False)
        self.built = True


class LadderGraph(SensorGraph):
    def __init__(self, settings, units, recipe):
        super().__init__(settings, units, recipe)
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
