"""Choosing among a file's channels."""

import numpy as np
import pytest
import soundfile

from keras_onebit.readers import open_recordings
from tests.readers.writing import SIGNAL, THREE, one

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.errors.OneBitWarning")


def test_all_gives_each_channel_of_each_source_in_order(tmp_path):
    soundfile.write(tmp_path / "a.wav", THREE[:, :2], 8000, "DOUBLE")
    np.savetxt(tmp_path / "b.csv", THREE, delimiter=",", header="I (mV),II (mV),p (Pa)")
    found = open_recordings([tmp_path], "all")
    assert [(one.source[-5:], one.channel, one.unit) for one in found] == [
        ("a.wav", "0", ""),
        ("a.wav", "1", ""),
        ("b.csv", "I", "mV"),
        ("b.csv", "II", "mV"),
        ("b.csv", "p", "Pa"),
    ]
    assert found[-1].channels == ("I", "II", "p")
    np.testing.assert_array_equal([one.read() for one in found], THREE.T[[0, 1, 0, 1, 2]])


def test_a_channel_named_all_is_taken_alone(tmp_path):
    np.savez(tmp_path / "a.npz", some=THREE[:, 0], All=SIGNAL)
    np.testing.assert_array_equal(one(tmp_path / "a.npz", "all").read(), SIGNAL)
