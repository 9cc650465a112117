import numpy as np
import pandas as pd
import pytest

import keras_onebit as ko
from keras_onebit.signals.tracks import as_tracks
from tests import samples

A, B = samples.recording(), samples.recording(seed=1)
TABLE = pd.DataFrame({"time (s)": np.arange(len(A)) / 250, "a": A, "b (mV)": B, "note": "x"})
DATED = pd.DataFrame({"a": A, "b": B}, pd.date_range("2020", periods=len(A), freq="4ms"))


@pytest.mark.parametrize(
    ("data", "channel", "rate"),
    [
        (np.c_[A, B], 1, None),
        (np.array([A, B]), "1", None),
        (B[:, None], None, None),
        (B, 0, None),
        (TABLE["b (mV)"], None, None),
        (TABLE, "b", 250),
        (TABLE, 1, 250),
        (DATED, "b", 250),
        (np.rec.fromarrays([A, B], names="a,b"), "b", None),
    ],
)
def test_a_channel_is_chosen_as_in_a_file(data, channel, rate):
    (track,) = as_tracks(data, 16, channel, "train")
    np.testing.assert_array_equal(track.values, B)
    assert track.sample_rate == rate


def test_a_table_of_frames_is_a_stack():
    (track,) = as_tracks(pd.DataFrame(A.reshape(-1, 16)), 16, None, "train")
    assert track.values.shape == (250, 16)


@pytest.mark.parametrize(("data", "channel"), [(A, 1), (TABLE, "c"), (np.c_[A, B], 2), (None, 0)])
def test_a_channel_that_is_not_there_is_refused(tiny, data, channel):
    for function in (ko.train, ko.evaluate):
        with pytest.raises(ko.OneBitError, match="channel"):
            function(tiny(), data, channel=channel)


@pytest.mark.parametrize("data", [np.c_[A, B], np.array([A, B]), TABLE])
@pytest.mark.parametrize("channel", ["all", None])
def test_every_channel_is_taken_by_default(data, channel):
    tracks = as_tracks(data, 16, channel, "train")
    np.testing.assert_array_equal([track.values for track in tracks], [A, B])
