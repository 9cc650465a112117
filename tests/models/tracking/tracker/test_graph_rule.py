import numpy as np
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter

from keras_onebit.models.conversion import to_tflite
from keras_onebit.models.tracking import network as interpolation
from keras_onebit.models.tracking.tracker import graph_rule as tracker_rule
from keras_onebit.models.tracking.tracker.sensor import Tracker
from keras_onebit.sensors.counts import Counts
from tests.trackers import hard_counts, random_tables


def case(length, bits, kind):
    """Tables, the inputs of `everything`, and its outputs according to NumPy."""
    rng = np.random.default_rng(bits)
    tracker = Tracker(length, bits, Counts(1.0, 0.0), random_tables(rng, kind))
    counts = np.vstack([hard_counts(rng, length) for _ in range(4)]).astype(np.float32)
    noise = rng.normal(0, 30, (len(counts), bits)).astype(np.float32)
    noise[1::2] = 0
    sent = tracker.compare(counts, noise)
    thresholds = np.rint(tracker.thresholds_for(sent))
    expected = np.stack(
        [2 * sent - 1, thresholds, tracker.follow(sent).steps / tracker.tables()["steps"][16]],
        axis=1,
    )
    return tracker.tables(), np.hstack([counts, noise]), expected


def everything(inputs, bits, tables):
    signs = tracker_rule.fire(inputs[:, :-bits], bits, tables, inputs[:, -bits:])
    return tf.stack([signs, *tracker_rule.follow(signs, tables)], axis=1)


def check(got, expected):
    np.testing.assert_array_equal(got[:, :2], expected[:, :2])
    np.testing.assert_allclose(got[:, 2], expected[:, 2], rtol=1e-6)


@pytest.mark.parametrize(("length", "bits"), [(2, 1), (9, 9), (20, 13)])
def test_eager_equals_numpy(length, bits):
    tables, inputs, expected = case(length, bits, "mild")
    check(everything(tf.constant(inputs), bits, tables).numpy(), expected)


@pytest.mark.slow
def test_xla_and_a_saved_model_equal_numpy_for_any_tables(tmp_path):
    cases = [case(10, 24, kind) for kind in ("mild", "wild", "ends")]
    module = tf.Module()
    module.tables = {name: tf.Variable(t.astype(np.float32)) for name, t in cases[0][0].items()}
    spec = [tf.TensorSpec((None, 34))]
    module.run = tf.function(lambda x: everything(x, 24, module.tables), spec, autograph=False)
    tf.saved_model.save(module, str(tmp_path))
    loaded = tf.saved_model.load(str(tmp_path))
    compiled = tf.function(loaded.run, jit_compile=True)
    for tables, inputs, expected in cases:
        for name, table in tables.items():
            loaded.tables[name].assign(table.astype(np.float32))
        check(loaded.run(inputs).numpy(), expected)
        check(compiled(inputs).numpy(), expected)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "bits", "kind"), [(300, 1001, "wild"), (16, 16, "ends")])
def test_litert_equals_numpy_for_any_batch(length, bits, kind):
    tables, inputs, expected = case(length, bits, kind)

    def run(x):
        return everything(x, bits, tables)

    interpreter = Interpreter(model_content=to_tflite(run, [tf.TensorSpec((None, length + bits))]))
    for rows in (1, 32, 3):
        interpreter.resize_tensor_input(0, inputs[:rows].shape)
        interpreter.allocate_tensors()
        interpreter.set_tensor(0, inputs[:rows])
        interpreter.invoke()
        check(interpreter.get_tensor(interpreter.get_output_details()[0]["index"]), expected[:rows])


@pytest.mark.parametrize(("length", "bits"), [(2, 1), (8, 8), (16, 8), (16, 32), (7, 50), (50, 7)])
def test_the_interpolation_and_its_transpose_are_phi(length, bits):
    rng = np.random.default_rng(0)
    phi = Tracker(length, bits, Counts(1.0, 0.0), random_tables(rng, "mild")).fixed_arrays()["phi"]
    np.testing.assert_array_equal(interpolation.interpolate(tf.eye(length), bits), phi.T)
    np.testing.assert_array_equal(interpolation.adjoint(tf.eye(bits), length), phi)
