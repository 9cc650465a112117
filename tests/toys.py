"""A decoder that is made by the steps of CONTRIBUTING.md, outside the package."""

import numpy as np
import tensorflow as tf

import keras_onebit as ko


class Perceptron(ko.layers.UnrolledLayer):
    """A step along the rows whose bits the estimate gets wrong."""

    def defaults(self, length, statistics):
        size = length**-0.5 if self.direction_only else 1.0
        return {"step_size": size * 0.93 ** np.arange(self.iterations) / statistics.redundancy}

    def iterate(self, problem, state, parameters):
        wrong = problem.signs - tf.tanh(50 * problem.margins(state[0]))
        return (state[0] + parameters["step_size"] * problem.back_project(wrong),)
