"""Bit files and packets with guarded frames. Every later release must decode them alike."""

import numpy as np

import keras_onebit as ko
from keras_onebit.cli import main
from tests.sars import FIXTURES

CODEC = FIXTURES / "codec-v2"
#: The `recording` has two channels with gaps, in steps of 0.005. The packets hold its `counts`.
EXPECTED = dict(np.load(FIXTURES / "expected-v6.npz"))


def decompressed(name):
    return ko.load_codec(CODEC).decompress((FIXTURES / name).read_bytes())


def test_bit_file_v6():
    restored = decompressed("v6.1bit")
    np.testing.assert_allclose(restored, EXPECTED["restored"], atol=1e-5)
    np.testing.assert_allclose(restored, EXPECTED["recording"], atol=0.1)


def test_bit_file_v6_with_grids():
    np.testing.assert_array_equal(decompressed("v6-lossless.1bit"), EXPECTED["recording"])


def test_packets_v3(tmp_path):
    words = [CODEC, FIXTURES / "v3.packets", "--packets", "-o", tmp_path / "a.npy"]
    assert main(["decode", *map(str, words)]) == 0
    received = np.load(tmp_path / "a.npy")
    np.testing.assert_allclose(received, EXPECTED["received"], atol=1e-3)
    np.testing.assert_allclose(received, EXPECTED["counts"], atol=20)
