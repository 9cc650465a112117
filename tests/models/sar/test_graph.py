"""The SAR rule as a graph, and the parts of its decoder."""

import numpy as np
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter

from keras_onebit.models.conversion import to_tflite
from keras_onebit.models.sar import frames as layout
from keras_onebit.models.sar import graph
from keras_onebit.models.sar.running import REPLAY_ROWS
from keras_onebit.models.sar.sensor import corrected
from keras_onebit.models.sar.spectral import Spectra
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


def encoded(run, sensor, frames, openings):
    """The rows, and a last column that is 1 for a full frame."""

    def encode(frames, openings):
        values, is_full = graph.encode(sensor.tables, frames, openings)
        return tf.concat([values, tf.cast(is_full, tf.int32)[:, None]], axis=1)

    specs = [tf.TensorSpec((None, LENGTH)), tf.TensorSpec((None,), tf.int32)]
    return run(encode, specs, np.float32(frames), openings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "sensor"),
    [(in_tensorflow, sars.wild(0)), (in_litert, sars.trained()), (in_litert, sars.wild(1))],
)
def test_the_graph_gives_the_hosts_bits_and_trace(run, sensor):
    frames, openings = map(np.concatenate, zip(*map(sars.hard_frames, range(3)), strict=True))
    # The last third is in fractions of a count.
    frames[28:], openings[28:] = np.float32(frames[28:] * 0.77) * 2.0**-20, openings[28:] - 20 * 64
    rows = sensor.encode(frames, openings)
    found = encoded(run, sensor, frames, openings)
    is_full = found[:, -1] > 0
    np.testing.assert_array_equal(is_full, layout.samples_of(rows) < LENGTH)
    np.testing.assert_array_equal(found[~is_full, :-1], rows[~is_full])

    short = sensor.encode(frames[:14], openings[:14], np.arange(14) * 19)
    rows = np.concatenate([rows, short, sars.other_rows(0, sensor.width)])
    specs = [tf.TensorSpec((None, None), tf.uint8)]

    def follow(rows):
        replay = graph.follow(sensor.tables, rows, LENGTH)
        return tf.concat([replay.trace, tf.cast(replay.is_held, tf.int32)[:, None]], axis=1)

    expected = np.stack(sensor.follow(rows)[:REPLAY_ROWS], axis=1)
    np.testing.assert_array_equal(run(follow, specs, rows), expected)


@pytest.mark.slow
def test_the_graph_writes_the_longest_search():
    sensor, frame, opening = sars.longest_search()
    found = encoded(in_tensorflow, sensor, frame, opening)
    np.testing.assert_array_equal(found[:, :-1], sensor.encode(frame, opening))


def test_the_graph_clips_a_correction_as_the_host_does():
    sensor, (frames, openings) = sars.trained(), sars.hard_frames(0)
    rows = sensor.encode(frames, openings, np.arange(14) * 23)
    rows = np.concatenate([rows, sars.unguarded(sensor.width)])
    trace = sensor.follow(rows)
    correction = np.float32(np.random.default_rng(0).integers(-20, 20, (len(rows), LENGTH)))
    replay = graph.Replay(
        tf.constant(layout.openings_of(rows)), trace.for_decoder(), trace.is_held > 0
    )
    found, expected = graph.corrected(replay, correction), corrected(rows, trace, correction)
    np.testing.assert_allclose(found, expected, rtol=3e-7)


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
