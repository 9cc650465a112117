"""Files of named arrays: which are channels, and which give the sample rate."""

import numpy as np
import pytest
import scipy.io

from keras_onebit import OneBitError, OneBitWarning
from keras_onebit.readers import open_recordings
from tests.readers.writing import PAIR, SAVERS, SIGNAL, THREE, one

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.errors.OneBitWarning")


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("timing", [{"Fs": 250.0}, {"t": np.arange(600) / 250}])
def test_variables_are_channels_but_scalars_strings_and_time_are_not(tmp_path, name, timing):
    SAVERS[name](tmp_path / name, {"ecg": SIGNAL, "leads": THREE, "note": "at rest", **timing})
    recording = one(tmp_path / name, 0)
    assert recording.channels == ("ecg", "leads[0]", "leads[1]", "leads[2]")
    assert recording.sample_rate == 250
    np.testing.assert_array_equal(recording.read(), SIGNAL)
    np.testing.assert_array_equal(one(tmp_path / name, "leads[1]").read(), THREE[:, 1])


def test_each_variable_has_the_rate_of_its_own_struct_or_of_times_of_its_length(tmp_path, opened):
    slow = {"v": SIGNAL[:60], "fs": 8}
    timed = {"v": SIGNAL, "w": SIGNAL[:70], "t": np.arange(600) / 50}
    scipy.io.savemat(tmp_path / "a.mat", {"a": slow, "b": {"v": SIGNAL, "fs": 250}, "c": timed})
    recordings, _ = opened(tmp_path / "a.mat", "rates 8 and 250")
    assert [recording.sample_rate for recording in recordings] == [8, 250, 50, None]


def test_unusable_variables_are_named(tmp_path):
    np.savez(tmp_path / "a.npz", iq=SIGNAL * 1j, extra=np.array([{}]), v=SIGNAL)
    with pytest.warns(OneBitWarning, match="pickled"):
        real, unusable = open_recordings([tmp_path / "a.npz"])
    np.testing.assert_array_equal(real.read(), SIGNAL)
    with pytest.raises(OneBitError, match="complex.*--channel"):
        unusable.read()


def test_a_step_count_among_variables_is_kept(tmp_path, opened):
    np.savez(tmp_path / "a.npz", count=np.cumsum(PAIR[0] > 0), level=PAIR[1])
    np.testing.assert_array_equal(opened(tmp_path / "a.npz")[1], [np.cumsum(PAIR[0] > 0), PAIR[1]])
