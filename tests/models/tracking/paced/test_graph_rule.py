"""The paced sensor's graph against NumPy, and its model."""

import numpy as np
import pytest
import tensorflow as tf

import keras_onebit as ko
from keras_onebit.codec.engine import Engine
from keras_onebit.limits import MAX_LENGTH
from keras_onebit.models.conversion import to_tflite
from keras_onebit.models.tracking.paced import graph_rule as paced_rule
from tests.pacers import paced
from tests.trackers import beats, hard_counts


@pytest.mark.slow
@pytest.mark.parametrize(("length", "bits"), [(50, 123), (128, 33)])
def test_the_graph_equals_numpy_for_any_tables(length, bits):
    rng, clock = np.random.default_rng(0), paced(length, bits, "mild").clock

    @tf.function(autograph=False)
    def run(counts, noise, tables):
        signs = paced_rule.fire(counts, clock, tables, noise)
        return signs, *paced_rule.follow(signs, clock, tables)

    for kind in ("mild", "wild", "ends"):
        sensor, counts = paced(length, bits, kind), hard_counts(rng, length)
        noise = rng.integers(-9, 10, (len(counts), bits)).astype(np.float32)
        tables = {name: tf.constant(table) for name, table in sensor.tables().items()}
        signs, thresholds, steps, times = run(
            *map(tf.constant, (np.float32(counts), noise)), tables
        )
        expected = sensor.follow(sensor.compare(counts, noise))
        np.testing.assert_array_equal(signs > 0, expected.bits)
        np.testing.assert_array_equal(thresholds, expected.thresholds)
        np.testing.assert_array_equal(times, expected.times)
        np.testing.assert_array_equal(steps[:, 12:] * 4, abs(expected.kicks[:, 12:]))


@pytest.mark.parametrize(
    ("length", "bits", "kind"), [(60, 120, "wild"), (MAX_LENGTH, MAX_LENGTH, "mild")]
)
def test_litert_replays_any_bits_as_numpy_does(length, bits, kind):
    """The longest frame's times take all the digits that float32 has left for them."""
    sensor, sent = paced(length, bits, kind), np.random.default_rng(0).random((40, bits)) < 0.5

    def replay(signs):
        return tf.concat(paced_rule.follow(signs, sensor.clock, sensor.tables())[::2], axis=1)

    engine, trace = Engine(to_tflite(replay, [tf.TensorSpec((None, bits))])), sensor.follow(sent)
    np.testing.assert_array_equal(engine(np.float32(2 * sent - 1)), np.hstack(trace[1:3]))


def test_the_decoder_joins_its_values_at_the_comparisons_by_straight_lines():
    model, rng = ko.build_model("lg_net", 50, 70, 1, encoder="paced"), np.random.default_rng(0)
    graph, bits = model.sensor_graph, model.encode(beats(rng, 6, 50))
    signs = np.float32(2.0 * np.unpackbits(bits, axis=1, count=70) - 1)
    problem, _ = graph.problem_and_start(graph.tensors(None), tf.constant(signs), None)
    thresholds = model.thresholds_for(bits)
    thresholds[:, :12] = thresholds[:, 12:13]
    points = zip(model.times_for(bits), thresholds, strict=True)
    expected = model.units.normalise(np.array([np.interp(np.arange(50), *p) for p in points]))
    np.testing.assert_allclose(problem.to_samples(problem.thresholds), expected, atol=1e-5)


def test_each_sensor_says_what_it_has_of_times_and_a_matrix():
    bits = np.zeros((2, 4), np.uint8)
    with pytest.raises(ko.OneBitError, match="times_for"):
        _ = ko.build_model("lg_net", 16, 32, 1, encoder="paced").sensing_matrix
    with pytest.raises(ko.OneBitError, match="no times"):
        ko.build_model("lg_amp", 16, 32, 1).times_for(bits)
    times = ko.build_model("lg_net", 16, 32, 1, encoder="tracker").times_for(bits)
    np.testing.assert_array_equal(times, [np.arange(32) / 2] * 2)
