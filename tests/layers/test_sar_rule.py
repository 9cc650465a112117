"""The SAR rule as a graph, and the parts of its decoder."""

import numpy as np
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter

from keras_onebit.layers.graphs import sar as graph
from keras_onebit.layers.network.spectral import Spectra
from keras_onebit.models.conversion import to_tflite
from keras_onebit.sensors.sar import frames as layout
from keras_onebit.sensors.sar.running import DECODER_ROWS
from tests import sars
from tests.sars import LENGTH


def in_tensorflow(function, specs, *inputs):
    return tf.function(function, input_signature=specs, autograph=False)(*inputs).numpy()


def in_litert(function, specs, *inputs):
    interpreter = Interpreter(model_content=to_tflite(function, specs))
    for entry, value in zip(interpreter.get_input_details(), inputs, strict=True):
        interpreter.resize_tensor_input(entry["index"], value.shape)
    interpreter.allocate_tensors()
    for entry, value in zip(interpreter.get_input_details(), inputs, strict=True):
        interpreter.set_tensor(entry["index"], value)
    interpreter.invoke()
    return interpreter.get_tensor(interpreter.get_output_details()[0]["index"])


@pytest.mark.slow
@pytest.mark.parametrize("run", [in_tensorflow, in_litert])
@pytest.mark.parametrize("sensor", [sars.trained(), sars.wild(0)], ids=["trained", "wild"])
def test_the_graph_gives_the_hosts_bits_and_trace(run, sensor):
    frames, openings = map(np.concatenate, zip(*map(sars.hard_frames, range(3)), strict=True))
    # The last third is in fractions of a count.
    frames[28:], openings[28:] = np.float32(frames[28:] * 0.77) * 2.0**-20, openings[28:] - 20 * 64
    rows = sensor.encode(frames, openings)
    specs = [tf.TensorSpec((None, LENGTH)), tf.TensorSpec((None,), tf.int32)]
    found = run(lambda *x: graph.encode(sensor.tables, *x), specs, np.float32(frames), openings)
    np.testing.assert_array_equal(found, rows)

    rows = np.concatenate([rows, sars.junk(0, 12, sensor.width)])
    specs = [tf.TensorSpec((None, None), tf.uint8)]
    found = run(lambda x: graph.follow(sensor.tables, x, LENGTH)[0], specs, rows)
    np.testing.assert_array_equal(found, sensor.follow(rows)[:, :DECODER_ROWS])


def test_the_graph_rounds_resolutions_as_the_host_does():
    resolutions = np.float32(
        [2.0**-64, 1, 0.005, *2 ** np.random.default_rng(0).uniform(-64, 64, 99)]
    )
    expected = [layout.opening(layout.code_for(float(each))) for each in resolutions]
    assert graph.openings_for(tf.constant(resolutions)).numpy().tolist() == expected


@pytest.mark.parametrize("hop", [32, 128])
def test_gains_on_the_spectra_keep_one_tone_and_drop_another(hop):
    times = np.arange(1024)
    low, high = np.sin(0.8 * times), np.sin(2.5 * times)
    spectra = Spectra(tf.constant(np.float32(np.diff(low + high, prepend=0))[None]), hop)
    gains = np.tile(np.float32(np.arange(hop) > hop / 2), 1024 // hop + 1)
    assert np.abs(spectra.filtered(tf.constant(gains)).numpy()[0] - high)[hop:-hop].max() < 0.03
