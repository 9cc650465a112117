"""A file of each format that pictures brought. Every later release must open it."""

from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter

import keras_onebit as ko
from tests.photos import psnr

FOLDER = Path(__file__).resolve().parents[1] / "fixtures/pictures"
CODEC, EXPECTED = FOLDER / "codec-v3", dict(np.load(FOLDER / "expected.npz"))
BLOCKS = EXPECTED["grey"].reshape(2, 8, 3, 8).swapaxes(1, 2).reshape(6, 64).astype(np.float32)


@pytest.mark.parametrize(
    "model", [CODEC, pytest.param(CODEC / "model.keras", marks=pytest.mark.slow)]
)
def test_bit_file_v4_with_the_codec_folder_v3_and_with_the_model_v6_alone(model):
    codec = ko.load_codec(model) if model.is_dir() else ko.load_model(model).codec()
    content = (FOLDER / "v4.1bit").read_bytes()
    assert codec.compress(EXPECTED["picture"]) == content
    restored = codec.decompress(content)
    np.testing.assert_allclose(restored.astype(int), EXPECTED["restored"], atol=2)
    assert psnr(EXPECTED["picture"], restored, 65535) > 23


def check_ends(encode, decode):
    bits = np.reshape(encode(signal=tf.constant(BLOCKS))["bits"], (1, 2, 3, 6))
    np.testing.assert_array_equal(bits, EXPECTED["grids"])
    decoded = decode(bits=tf.constant(bits))["signal"]
    np.testing.assert_allclose(decoded, EXPECTED["after_one_layer"], atol=0.01)


@pytest.mark.slow
def test_savedmodel_v3():
    served = tf.saved_model.load(str(FOLDER / "savedmodel-v3")).signatures
    check_ends(served["encode"], served["decode"])


def test_tflite_v3():
    files = {end: FOLDER / f"tflite-v3/{end}r.tflite" for end in ("encode", "decode")}
    check_ends(*(Interpreter(model_path=str(files[e])).get_signature_runner(e) for e in files))
