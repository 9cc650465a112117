"""A file of each format that frames of varying size brought. Every later release must open it."""

import numpy as np
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter

import keras_onebit as ko
from keras_onebit.cli import main
from keras_onebit.training.checkpoint import Checkpoint
from tests import sars
from tests.exporting.compiling import needs, run_program

FOLDER = sars.FIXTURES
CODEC, EXPECTED = FOLDER / "codec-v2", dict(np.load(FOLDER / "expected.npz"))
#: The rows of the same counts with a guard, then those of frames that ended early or have a tighter
#: guard, and what they all decode to.
GUARDED = dict(np.load(FOLDER / "expected-v4.npz"))
INPUTS = {"signal": EXPECTED["counts"], "resolution": np.float32([3, 3])}
each_version = pytest.mark.parametrize(("version", "expected"), [(2, EXPECTED), (4, GUARDED)])


@pytest.mark.parametrize(
    "model", [CODEC, pytest.param(CODEC / "model.keras", marks=pytest.mark.slow)]
)
def test_bit_file_v3_with_the_codec_folder_v2_and_with_the_model_alone(model):
    codec = ko.load_codec(model) if model.is_dir() else ko.load_model(model).codec()
    rows = codec.encode(EXPECTED["counts"], resolution=3)
    np.testing.assert_array_equal(rows, GUARDED["rows"][:2])
    for expected in (EXPECTED, GUARDED):
        np.testing.assert_allclose(codec.decode(expected["rows"]), expected["decoded"], atol=1e-3)
    restored, deviations = (
        codec.decompress((FOLDER / "v3.1bit").read_bytes()),
        EXPECTED["recording"].std(0),
    )
    assert (np.abs(restored - EXPECTED["restored"]) < 1e-4 * deviations).all()
    assert ((restored - EXPECTED["recording"]).std(0) < 0.05 * deviations).all()


def test_frames_with_no_guard():
    codec, expected = ko.load_codec(CODEC), np.load(FOLDER / "unguarded.npz")
    rows = sars.unguarded(codec.sensor().width)
    np.testing.assert_array_equal(codec.sensor().follow(rows).estimate, expected["estimates"])
    np.testing.assert_allclose(codec.decode(rows), expected["decoded"], rtol=1e-6, atol=1e-3)


def test_packets_v2(tmp_path):
    words = [CODEC, FOLDER / "v2.packets", "--packets", "-o", tmp_path / "a.npy"]
    assert main(["decode", *map(str, words)]) == 0
    np.testing.assert_allclose(np.load(tmp_path / "a.npy"), EXPECTED["decoded"].ravel(), atol=1e-3)


@pytest.mark.slow
@each_version
def test_savedmodel(version, expected):
    served = tf.saved_model.load(str(FOLDER / f"savedmodel-v{version}")).signatures
    bits = served["encode"](**tf.nest.map_structure(tf.constant, INPUTS))["bits"]
    np.testing.assert_array_equal(bits, expected["rows"][:2])
    signal = served["decode"](bits=tf.constant(expected["rows"]))["signal"]
    np.testing.assert_allclose(signal, expected["decoded"], atol=1e-3)


@each_version
def test_tflite(version, expected):
    folder = FOLDER / f"tflite-v{version}"
    encode, decode = (
        Interpreter(model_path=str(folder / f"{end}r.tflite")).get_signature_runner(end)
        for end in ("encode", "decode")
    )
    np.testing.assert_array_equal(encode(**INPUTS)["bits"], expected["rows"][:2])
    signal = decode(bits=expected["rows"])["signal"]
    np.testing.assert_allclose(signal, expected["decoded"], atol=1e-3)


@needs("cc")
def test_c_v2(tmp_path):
    body = """
    static uint8_t packet[ONEBIT_PACKET_BYTES];
    onebit_state state;
    int32_t sample;
    for (onebit_label label = {70000, 7, 0, 1}; label.number < 70002; label.number++) {
      uint32_t bytes = 0;
      onebit_start(&state, onebit_resolution(48), packet + ONEBIT_FRAME_AT);
      while (!bytes && fread(&sample, 4, 1, stdin)) bytes = onebit_push(&state, sample);
      fwrite(packet, onebit_packet_v2(&label, bytes, packet), 1, stdout);
    }"""
    compiler = ["cc", "-DONEBIT_MOST_BITS=32", f"-I{FOLDER / 'c-v2'}"]
    given = EXPECTED["counts"].astype(np.int32).tobytes()
    sent = run_program(tmp_path, compiler, '#include "onebit_encoder.c"', body, given)
    assert sent == (FOLDER / "v2.packets").read_bytes()


@needs("cc")
def test_c_v4(tmp_path):
    start = """#include "onebit_encoder.c"
    static void send(const uint8_t *packet, uint32_t bytes) { fwrite(packet, bytes, 1, stdout); }"""
    body = """
    static uint8_t packet[2000];
    static onebit_settings settings = {packet, sizeof packet, send, 0, ONEBIT_FIXED(3), 0, 7, 0, 1};
    static onebit_state state;
    onebit_start(&state, &settings);
    for (int32_t sample; fread(&sample, 4, 1, stdin);) onebit_push(&state, sample);"""
    given = EXPECTED["counts"].astype(np.int32).tobytes()
    sent = run_program(tmp_path, ["cc", f"-I{FOLDER / 'c-v4'}"], start, body, given)
    (tmp_path / "sent").write_bytes(sent)
    words = [CODEC, tmp_path / "sent", "--packets", "-o", tmp_path / "a.npy"]
    assert main(["decode", *map(str, words)]) == 0
    expected = GUARDED["decoded"][:2].ravel()
    np.testing.assert_allclose(np.load(tmp_path / "a.npy"), expected, atol=1e-3)


def test_checkpoint_v2():
    state = Checkpoint.from_bytes((FOLDER / "checkpoint-v2.npz").read_bytes())
    parts = [[array[0] for array in part] for part in (state.weights, state.best, state.optimizer)]
    assert (parts, state.best_db) == ([[1], [2], [3, 4]], -21.5)
